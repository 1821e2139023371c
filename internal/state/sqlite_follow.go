package state

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	sqlite3 "modernc.org/sqlite/lib"
)

const (
	// reopenPause spaces the attempts to open a file that is unusable.
	reopenPause = 100 * time.Millisecond
	// damagedSuffix names the latest file that had to be replaced.
	damagedSuffix = ".damaged"
)

var errDisturbed = errors.New("the file was changed from outside")

// follower works on whatever file is at a path now.
type follower struct {
	path string
	// keeper is set in a server, which replaces a file that is missing or damaged.
	keeper  bool
	salvage func(revocation)
	// news is what the log should say. It is dropped if nobody listens.
	news chan error

	readerTurns, writerTurn chan struct{}

	mu       sync.RWMutex // held for reading while the handle is in use
	*handle               // nil while there is no usable file
	cause    error        // why there is none
	failedAt time.Time
	closed   bool
}

func (f *follower) report(news error) {
	select {
	case f.news <- news:
	default:
	}
}

// use does work on the present handle, unless that is disturbed.
func (f *follower) use(work func(*handle) error) error {
	f.mu.RLock()
	if h := f.handle; h == nil || !h.worthKeeping() {
		f.mu.RUnlock()
		f.reopen(h)
		f.mu.RLock()
	}
	defer f.mu.RUnlock()
	if f.handle == nil {
		return f.cause
	}
	err := f.run(work)
	if err != nil && !f.undisturbed() && !errors.Is(err, errDisturbed) {
		return fmt.Errorf("%w: %w", errDisturbed, err)
	}
	return err
}

// inTurn does work again while the file is locked, and twice more if it changes meanwhile.
func (f *follower) inTurn(ctx context.Context, turns chan struct{}, work func(*handle) error) error {
	select {
	case turns <- struct{}{}:
		defer func() { <-turns }()
	case <-ctx.Done():
		return fmt.Errorf("state file %s is locked or slow: %w", f.path, ctx.Err())
	}
	for changes := 0; ; {
		err := f.use(work)
		switch {
		case err == nil || ctx.Err() != nil:
			return err
		case hasCode(err, sqlite3.SQLITE_BUSY):
			time.Sleep(time.Millisecond)
		case changes < 2 && errors.Is(err, errDisturbed):
			changes++
		default:
			return err
		}
	}
}

func (f *follower) read(work func(*handle) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), turnWait)
	defer cancel()
	return f.inTurn(ctx, f.readerTurns, work)
}

func (f *follower) write(ctx context.Context, work func(*handle) error) error {
	ctx, cancel := context.WithTimeout(ctx, turnWait)
	defer cancel()
	return f.inTurn(ctx, f.writerTurn, func(h *handle) error {
		err := work(h)
		if err == nil && h.undisturbed() {
			h.checkpoint()
		}
		return err
	})
}

// reopen replaces the handle old, unless another call has.
func (f *follower) reopen(old *handle) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed || f.handle != old || old == nil && time.Since(f.failedAt) < reopenPause {
		return
	}
	if old != nil {
		if old.disturbed {
			f.report(errDisturbed)
		}
		old.disturbed = true // in case it is, by the time it closes
		_ = old.close()
	}
	h, err := openHandle(f.path, f.salvage)
	if f.keeper && isLoss(err) {
		f.report(fmt.Errorf("a new file takes its place: %w", err))
		if err = replaceSQLite(f.path); err == nil {
			h, err = openHandle(f.path, f.salvage)
		}
	}
	if f.handle = h; err != nil {
		f.cause, f.failedAt = fmt.Errorf("state file %s: %w", f.path, err), time.Now()
	}
}

// isLoss is false for another program's database and for a later release's, which are left alone.
func isLoss(err error) bool {
	return isDamage(err) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, errNotSetUp)
}

// replaceSQLite makes a file with an identity of its own, out of the reach of a copy that is still under way.
func replaceSQLite(path string) error {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	for _, err := range []error{os.Rename(path, path+damagedSuffix), os.Remove(path + "-wal"), os.Remove(path + "-shm")} {
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return createSQLite(path)
}

func (f *follower) close() (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.handle != nil {
		f.undisturbed()
		err = f.handle.close()
	}
	f.handle, f.cause, f.closed = nil, fs.ErrClosed, true
	return err
}
