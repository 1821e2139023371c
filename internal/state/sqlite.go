package state

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"sync/atomic"
	"time"
)

// noticeTime is how long a server on the same file takes to notice a change to it.
const noticeTime = pingInterval + 200*time.Millisecond

// sqliteFile keeps revocations both in the file and in memory, and mends either from the other.
type sqliteFile struct {
	follower
	seen      revocationIndex
	revokedAt atomic.Pointer[time.Time]
}

func openSQLite(path string, keeper bool) (*Store, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	f := &sqliteFile{}
	f.seen.file, f.seen.limit, f.seen.spans = &f.follower, maxRemembered, map[Key]span{}
	f.seen.renewFilter()
	f.follower = follower{
		path: path, keeper: keeper, salvage: f.seen.learn, news: make(chan error, 8),
		readerTurns: make(chan struct{}, maxReaders), writerTurn: make(chan struct{}, 1),
	}
	// A server may be about to mend the file.
	for deadline := time.Now().Add(2 * noticeTime); ; time.Sleep(reopenPause) {
		if _, err = f.seen.current(); err == nil || time.Now().After(deadline) {
			break
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("no %w (gsmauth serve makes it; run this in the server's folder, or set GSMAUTH_STATE_URL as the server has it)", err)
	}
	if err != nil {
		return nil, errors.Join(err, f.follower.close())
	}
	store := newStore(f)
	store.news = f.news
	return store, nil
}

func transact(db *sql.DB, work func(*sql.Tx) error) error {
	tx, err := db.Begin()
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if err := work(tx); err != nil {
		return err
	}
	return tx.Commit()
}

func (f *sqliteFile) revoke(ctx context.Context, key Key, cutoff, expires int64) error {
	r := revocation{key, span{cutoff, expires}}
	if err := f.seen.store(ctx, map[Key]span{key: r.span}); err != nil {
		return err
	}
	f.seen.learn(r)
	f.revokedAt.Store(new(time.Now()))
	return f.seen.reconcile(ctx, false)
}

func (f *sqliteFile) cutoff(_ context.Context, keys []Key, fresh bool) (latest int64, _ error) {
	filter, err := f.seen.current()
	if err != nil {
		return 0, err
	}
	for i := range keys {
		if !fresh && !filter.mayHold(keys[i]) {
			continue
		}
		s, failure := f.lookUp(keys[i])
		if err = cmp.Or(err, failure); s.expires > time.Now().UnixMilli() {
			latest = max(latest, s.cutoff)
		}
	}
	return latest, err
}

// lookUp asks the file as well as the ledger, which may have had no room for key, and
// which misses a row that an earlier release changes in place.
func (f *sqliteFile) lookUp(key Key) (span, error) {
	var stored span
	err := f.read(func(h *handle) error {
		return ignoreNoRows(h.selectCutoff.QueryRow(key[:]).Scan(&stored.cutoff, &stored.expires))
	})
	remembered, doubt := f.seen.recall(key)
	if remembered.merge(stored) != remembered {
		f.seen.learn(revocation{key, stored})
	}
	if remembered == (span{}) && stored == (span{}) && err == nil {
		// Either the filter is wrong, or the file has just lost what only it knew.
		err = f.seen.refresh(false)
		remembered, doubt = f.seen.recall(key)
	}
	return remembered.merge(stored), cmp.Or(err, doubt)
}

func ignoreNoRows(err error) error {
	if errors.Is(err, sql.ErrNoRows) {
		return nil
	}
	return err
}

func (f *sqliteFile) get(_ context.Context, key Key) (value string, err error) {
	err = f.read(func(h *handle) error { return ignoreNoRows(h.selectTally.QueryRow(key[:]).Scan(&value)) })
	return value, err
}

func (f *sqliteFile) swap(ctx context.Context, key Key, old, next string, expires int64) (bool, error) {
	var changed int64
	err := f.write(ctx, func(h *handle) (err error) {
		var result sql.Result
		switch {
		case old == "":
			result, err = h.insertTally.Exec(key[:], next, expires)
		case next == "":
			result, err = h.deleteTally.Exec(key[:], old)
		default:
			result, err = h.updateTally.Exec(next, expires, key[:], old)
		}
		if err == nil {
			changed, err = result.RowsAffected()
		}
		return err
	})
	return changed == 1, err
}

// probe always takes the write lock, which costs nothing. A thorough one writes what a
// logout and a failed login would, without a flush, and takes it back in the same transaction.
func (f *sqliteFile) probe(ctx context.Context, thorough bool) error {
	if _, err := f.seen.current(); err != nil {
		return err
	}
	if err := f.seen.reconcile(ctx, false); err != nil {
		return unwritable(err)
	}
	key := KeyOf("probe")
	return unwritable(f.write(ctx, func(h *handle) error {
		return transact(h.tallies, func(tx *sql.Tx) (err error) {
			if thorough {
				_, err = tx.Exec(insertRevocation+`; INSERT OR REPLACE INTO tallies VALUES (?1, '{}', ?3);
					DELETE FROM revocations WHERE key = ?1; DELETE FROM tallies WHERE key = ?1`, key[:], 0, 0)
			}
			return err
		})
	}))
}

func (f *sqliteFile) sweep() error {
	ctx := context.Background()
	err := f.write(ctx, func(h *handle) error {
		_, err := h.tallies.Exec("DELETE FROM tallies WHERE expires <= ?1; DELETE FROM revocations WHERE expires <= ?1", time.Now().UnixMilli())
		return err
	})
	if f.seen.prune(); time.Since(f.seen.filter.Load().madeAt) >= filterLifetime {
		f.seen.renewFilter()
	}
	return cmp.Or(err, f.seen.audit(ctx))
}

// close leaves the file with all that this process knows. A command that has revoked
// something first stays until a server has had time to see it, and to remember it from then on.
func (f *sqliteFile) close() error {
	at := f.revokedAt.Load()
	if !f.keeper && at == nil {
		return f.follower.close()
	}
	if !f.keeper {
		time.Sleep(noticeTime - time.Since(*at))
	}
	return errors.Join(f.seen.audit(context.Background()), f.follower.close())
}
