package tenant

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"
	"sync"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore"
)

const (
	maxIdle = time.Minute
	// maxWaiting bounds the calls of one tenant and rank that wait for a connection.
	maxWaiting = 512
)

// pools shares slots, each the right to one connection, among the databases in use. A
// pool starts with one slot, gains more as calls overlap, and gives all of them back
// when it closes. Only a pool that serves no call is ever closed.
type pools struct {
	layout *layout.Layout
	limits Limits
	locate func(identity.Database) (dsn.Target, error)

	mu      sync.Mutex
	open    map[identity.Database]*pool // tenants in one database share its pool
	idle    list.List                   // of *pool, least recently used first
	total   usage
	servers map[string]usage
	queue   []*waiter
	waiting map[claim]int

	closing sync.WaitGroup
}

// usage counts slots, those of them that serve a call, and idle pools.
type usage struct{ slots, busy, idle int }

type pool struct {
	database  identity.Database
	server    string
	users     *sqlstore.Users
	slots     int
	busy      int
	retired   bool
	idleEntry *list.Element
	idleSince time.Time
}

func (p *pool) expired() bool { return p.busy == 0 && time.Since(p.idleSince) >= maxIdle }

// rank orders the queue, so that a flood of logins, which anyone can send, does not
// keep those who are signed in waiting.
type rank int

const (
	signedIn rank = iota
	anyone
)

// claim is a call's demand for a connection.
type claim struct {
	tenant identity.Tenant
	rank   rank
}

type waiter struct {
	claim
	target  dsn.Target
	server  string
	granted chan struct{}
	pool    *pool
	err     error
	evicted <-chan struct{} // closed once the pool that made room has let go of its connections
}

func newPools(l *layout.Layout, limits Limits, locate func(identity.Database) (dsn.Target, error)) *pools {
	return &pools{
		layout: l, limits: limits, locate: locate,
		open: map[identity.Database]*pool{}, servers: map[string]usage{}, waiting: map[claim]int{},
	}
}

var errNoConnection = fmt.Errorf("database %w: every connection that it may have is busy", identity.ErrUnavailable)

// acquire returns a tenant's pool with one slot reserved until release.
func (ps *pools) acquire(ctx context.Context, c claim) (*pool, error) {
	target, err := ps.locate(c.tenant.Database)
	if c.tenant.Flaw != "" {
		err = errors.New(c.tenant.Flaw)
	}
	if err != nil {
		return nil, fmt.Errorf("database %w: its registry row is unusable: %w", identity.ErrUnavailable, err)
	}
	w := &waiter{claim: c, target: target, server: target.Server(), granted: make(chan struct{})}
	ps.mu.Lock()
	if !ps.grant(w) {
		if ps.waiting[c] >= maxWaiting {
			ps.mu.Unlock()
			return nil, errNoConnection
		}
		place := sort.Search(len(ps.queue), func(i int) bool { return ps.queue[i].rank > c.rank })
		ps.queue = slices.Insert(ps.queue, place, w)
		ps.waiting[c]++
	}
	ps.mu.Unlock()

	select {
	case <-w.granted:
	case <-ctx.Done():
		ps.mu.Lock()
		defer ps.mu.Unlock()
		if i := slices.Index(ps.queue, w); i >= 0 {
			ps.queue = slices.Delete(ps.queue, i, i+1)
			ps.dequeued(w)
			return nil, fmt.Errorf("%w: %w", errNoConnection, ctx.Err())
		}
		return w.pool, w.err
	}
	if w.evicted != nil {
		select {
		case <-w.evicted:
		case <-time.After(shortWait): // another tenant's dead link is not this one's problem
		}
	}
	return w.pool, w.err
}

func (ps *pools) dequeued(w *waiter) {
	if ps.waiting[w.claim]--; ps.waiting[w.claim] == 0 {
		delete(ps.waiting, w.claim)
	}
}

// grant settles w if that can be done now.
func (ps *pools) grant(w *waiter) bool {
	p := ps.open[w.tenant.Database]
	switch {
	case p != nil && p.busy < p.slots:
	case p != nil && !ps.mayGrow(p), !ps.makeRoom(w):
		return false
	default:
		if p == nil {
			users, err := sqlstore.OpenUsers(ps.layout, w.target, ps.limits.Timeout)
			if err != nil {
				w.err = fmt.Errorf("database %w: its registry row is unusable: %w", identity.ErrUnavailable, err)
				close(w.granted)
				return true
			}
			p = &pool{database: w.tenant.Database, server: w.server, users: users}
			ps.open[w.tenant.Database] = p
		}
		p.slots++
		p.users.SetPoolSize(p.slots)
		ps.count(p, usage{slots: 1})
	}
	ps.wake(p)
	p.busy++
	ps.count(p, usage{busy: 1})
	w.pool = p
	close(w.granted)
	return true
}

// mayGrow keeps half of each cap for first connections, so that a few tenants whose
// calls hang cannot take them all.
func (ps *pools) mayGrow(p *pool) bool {
	return p.slots < ps.limits.PoolSize &&
		2*ps.total.busy < ps.limits.MaxConnections && 2*ps.servers[p.server].busy < ps.limits.MaxServerConnections
}

// makeRoom sees that one more slot fits on w's server, closing the idle pool that was
// used longest ago if need be.
func (ps *pools) makeRoom(w *waiter) bool {
	server := ps.servers[w.server]
	serverFull := server.slots >= ps.limits.MaxServerConnections
	if !serverFull && ps.total.slots < ps.limits.MaxConnections {
		return true
	}
	if serverFull && server.idle == 0 {
		return false
	}
	for e := ps.idle.Front(); e != nil; e = e.Next() {
		if p := e.Value.(*pool); !serverFull || p.server == w.server {
			delete(ps.open, p.database)
			w.evicted = ps.close(p)
			return true
		}
	}
	return false
}

func (ps *pools) release(p *pool) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p.busy--
	ps.count(p, usage{busy: -1})
	switch {
	case p.busy > 0:
	case p.retired:
		ps.close(p)
	default:
		p.idleEntry, p.idleSince = ps.idle.PushBack(p), time.Now()
		ps.count(p, usage{idle: 1})
	}
	ps.serveQueue()
}

// retire stops handing out the pools that match, and closes each once its calls are done.
func (ps *pools) retire(matches func(*pool) bool) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	for t, p := range ps.open {
		if matches(p) {
			delete(ps.open, t)
			if p.retired = true; p.busy == 0 {
				ps.close(p)
			}
		}
	}
	ps.serveQueue()
}

func (ps *pools) isRetired(p *pool) bool {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	return p.retired
}

func (ps *pools) serveQueue() {
	ps.queue = slices.DeleteFunc(ps.queue, func(w *waiter) bool {
		granted := ps.grant(w)
		if granted {
			ps.dequeued(w)
		}
		return granted
	})
}

// wake takes p off the idle list.
func (ps *pools) wake(p *pool) {
	if p.idleEntry != nil {
		ps.idle.Remove(p.idleEntry)
		p.idleEntry = nil
		ps.count(p, usage{idle: -1})
	}
}

func (ps *pools) close(p *pool) <-chan struct{} {
	ps.wake(p)
	ps.count(p, usage{slots: -p.slots})
	closed := make(chan struct{})
	ps.closing.Go(func() {
		defer close(closed)
		_ = p.users.Close()
	})
	return closed
}

func (ps *pools) count(p *pool, change usage) {
	add := func(u usage) usage { return usage{u.slots + change.slots, u.busy + change.busy, u.idle + change.idle} }
	ps.total = add(ps.total)
	if ps.servers[p.server] = add(ps.servers[p.server]); ps.servers[p.server] == (usage{}) {
		delete(ps.servers, p.server)
	}
}

func (ps *pools) status() Status {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	return Status{Pools: len(ps.open), Connections: ps.total.slots, InUse: ps.total.busy, Waiting: len(ps.queue)}
}
