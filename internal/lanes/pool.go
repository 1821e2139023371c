// Package lanes hashes passwords for many callers at once. It owns the workers
// that hash, the fair and bounded queue before them, and the kernels that
// advance several PBKDF2-HMAC-SHA512 computations in one vector register. Any
// other hash is a Task, of which it knows only the time, memory and threads.
package lanes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"time"

	"gsmauth/internal/identity"
)

var (
	// ErrBusy refuses a request that would wait too long.
	ErrBusy = fmt.Errorf("too many passwords are waiting to be hashed: %w", identity.ErrUnavailable)
	// ErrRequest is wrapped by the error for a request that cannot be computed.
	ErrRequest = errors.New("cannot derive this key")

	errClosed = fmt.Errorf("hashing has been shut down: %w", identity.ErrUnavailable)
)

// Options configure a Pool. The zero value is right for a server.
type Options struct {
	// Kernel is one of [Kernels]; "" and "auto" mean the best of them.
	Kernel string
	// Log is told of a failed self-test. Nil means [slog.Default].
	Log *slog.Logger
	// Workers is how many threads hash. Zero means one per usable CPU.
	Workers int
	// MaxWait is how much work may be queued, as the time that the workers
	// need to get through it. Zero means two seconds.
	MaxWait time.Duration
}

// Stats is a Pool's state at one moment.
type Stats struct {
	Kernel  string
	Workers int
	Lanes   int    // requests that can be hashed at once
	Busy    int    // lanes in use; a Task uses all those of its workers
	Queued  int    // requests waiting for a lane
	Refused uint64 // times that ErrBusy was given
}

// Pool hashes on a fixed number of workers. It is safe for concurrent use.
type Pool struct {
	kernel  kernel
	procs   int // GOMAXPROCS
	workers []*worker
	stopped sync.WaitGroup

	mu      sync.Mutex // guards what follows, and every worker's jobs and task
	queue   queue
	meter   meter
	paces   paces
	memory  memory
	active  int // workers that have jobs
	lent    int // workers that have a task
	refused uint64
	closed  bool
}

// New starts a Pool, which the caller must close. A kernel that fails its
// self-test is logged and replaced by the portable one.
func New(o Options) (*Pool, error) {
	if o.Workers < 0 || o.MaxWait < 0 {
		return nil, errors.New("hash workers and waiting time must not be negative")
	}
	k, err := findKernel(o.Kernel)
	if err != nil {
		return nil, err
	}
	if k, err = trusted(k, cmp.Or(o.Log, slog.Default())); err != nil {
		return nil, err
	}
	return start(k, cmp.Or(o.Workers, usableCPUs()), cmp.Or(o.MaxWait, 2*time.Second)), nil
}

func start(k kernel, workers int, maxWait time.Duration) *Pool {
	p := &Pool{
		kernel: k, procs: runtime.GOMAXPROCS(0),
		meter: newMeter(k, workers, maxWait), paces: paces{}, memory: memory{collect: freeMemory},
	}
	for range workers {
		p.workers = append(p.workers, &worker{wake: sync.NewCond(&p.mu)})
	}
	for _, w := range p.workers {
		p.stopped.Go(func() { p.work(w) })
	}
	return p
}

// Close fails the requests that are unfinished and waits for the workers to stop,
// and so for any Task that has begun.
func (p *Pool) Close() {
	p.mu.Lock()
	p.closed = true
	for p.queue.length > 0 {
		j := p.queue.turns[0].waiting[0]
		p.queue.remove(j)
		j.finish(errClosed)
	}
	for _, w := range p.workers {
		w.wake.Signal()
	}
	p.mu.Unlock()
	p.stopped.Wait()
}

// Stats reports the Pool's size and load.
func (p *Pool) Stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := Stats{
		Kernel:  p.kernel.name,
		Workers: len(p.workers),
		Lanes:   len(p.workers) * p.kernel.width,
		Queued:  p.queue.length,
		Refused: p.refused,
	}
	for _, w := range p.workers {
		if w.task != nil {
			s.Busy += p.kernel.width
		} else {
			s.Busy += len(w.jobs)
		}
	}
	return s
}

// Admit returns ErrBusy if a request of this tenant would be refused now. It
// reserves nothing: it lets a caller shed load before doing other work.
func (p *Pool) Admit(tenant string) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, err := p.admit(tenant)
	return err
}

// Derive returns the key that r describes. Its error is ErrBusy, ctx's error,
// or one that wraps ErrRequest or, after Close, identity.ErrUnavailable.
func (p *Pool) Derive(ctx context.Context, r Request) ([]byte, error) {
	j, err := p.run(ctx, r, nil)
	if err != nil {
		return nil, err
	}
	return j.key, nil
}

// Check reports whether r derives the key want, and fails as Derive does.
// r.KeyLen is ignored. Match or not, it keeps its lane and goes on hashing until
// it has cost as much as r.Floor iterations of r.FloorPRF.
func (p *Pool) Check(ctx context.Context, r Request, want []byte) (bool, error) {
	r.KeyLen = len(want)
	j, err := p.run(ctx, r, want)
	if err != nil {
		return false, err
	}
	return j.matched, nil
}

func (p *Pool) run(ctx context.Context, r Request, want []byte) (*job, error) {
	j, err := newJob(r, want)
	if err != nil {
		return nil, err
	}
	return j, p.await(ctx, j)
}

func (p *Pool) await(ctx context.Context, j *job) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := p.submit(j); err != nil {
		return err
	}
	select {
	case <-j.done:
		return j.err
	case <-ctx.Done():
		p.cancel(j)
		return ctx.Err()
	}
}

func (p *Pool) submit(j *job) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return errClosed
	}
	if j.task != nil {
		j.Floor = p.price(j)
	}
	if !j.Bulk {
		displaced, err := p.admit(j.Tenant)
		if err != nil {
			return err
		}
		if displaced != nil {
			p.refused++
			p.queue.remove(displaced)
			displaced.finish(ErrBusy)
		}
	}
	p.queue.push(j)
	p.dispatch()
	return nil
}

// admit decides from what is already waiting, never from the newcomer's own
// cost, which would tell a stranger about the hash. A full queue still takes a
// tenant that has less than its share, in place of the job that is returned.
func (p *Pool) admit(tenant string) (displaced *job, err error) {
	if p.queue.backlog <= p.meter.budget {
		return nil, nil
	}
	if displaced = p.queue.excess(tenant); displaced == nil && !p.queue.filledByAnother(tenant, p.meter.budget) {
		p.refused++
		return nil, ErrBusy
	}
	return displaced, nil
}

// cancel drops a waiting job now, and a running one at the end of its slice. A
// task that has begun cannot be dropped.
func (p *Pool) cancel(j *job) {
	p.mu.Lock()
	defer p.mu.Unlock()
	j.cancelled = true
	if j.waiting {
		p.queue.remove(j)
		j.finish(context.Canceled)
	}
}
