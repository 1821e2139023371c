package tenant

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"gsmauth/internal/identity"
)

// health is what a database's latest read showed.
//
// A request to one that is down is still tried, so that the first after its return
// succeeds. A refusal is quick by nature. Silence is not, so after it a request gets
// shortWait only, and a database too slow ever to answer in that time is found again by
// a probe in the background, which has the whole deadline.
type health int

const (
	up health = iota
	refusing
	silent
)

// outages holds the health of the tenants that are not up.
type outages struct {
	mu      sync.Mutex
	down    map[identity.Tenant]health
	probing map[identity.Tenant]bool
}

func (o *outages) health(t identity.Tenant) health {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.down[t]
}

func (o *outages) swap(t identity.Tenant, now health) (was health) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if was = o.down[t]; now == up {
		delete(o.down, t)
	} else {
		o.down[t] = now
	}
	return was
}

func (o *outages) keep(listed func(identity.Tenant) bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	maps.DeleteFunc(o.down, func(t identity.Tenant, _ health) bool { return !listed(t) })
}

func (o *outages) count() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.down)
}

// judge says what a read that took so long shows of its database, if anything. A write
// shows nothing: it may wait on a lock while reads go on.
func (d *Directory) judge(err error, took time.Duration) (_ health, conclusive bool) {
	switch {
	case !errors.Is(err, identity.ErrUnavailable):
		return up, !errors.Is(err, context.Canceled)
	case errors.Is(err, context.DeadlineExceeded):
		// One that was hurried, or spent its time in the queue, never had a fair chance.
		return silent, took >= d.limits.Timeout/2
	case took > shortWait:
		return silent, true
	}
	return refusing, true
}

// observe runs a read on p and records what it shows.
func (d *Directory) observe(t identity.Tenant, p *pool, read func() error) error {
	start := time.Now()
	err := read()
	now, conclusive := d.judge(err, time.Since(start))
	// A retired pool's calls may be stuck on links that died in an outage that is over.
	if !conclusive || now != up && d.pools.isRetired(p) {
		return err
	}
	was := d.outages.swap(t, now)
	switch {
	case was == up && now != up:
		d.log.Error("tenant database is down", "tenant", t.CompanyID, "error", err)
	case was != up && now == up:
		d.log.Info("tenant database is back", "tenant", t.CompanyID)
	}
	if now == silent && was != silent {
		// Later requests must not queue behind its stuck connections.
		d.pools.retire(func(other *pool) bool { return other == p })
	}
	return err
}

// maxProbes keeps a dead server's many tenants from filling the pools with probes.
const maxProbes = 8

// setProbing says whether a probe of t may begin, or marks its end.
func (o *outages) setProbing(t identity.Tenant, probing bool) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !probing {
		delete(o.probing, t)
	} else if !o.probing[t] && len(o.probing) < maxProbes {
		o.probing[t] = true
		return true
	}
	return false
}

func (d *Directory) probe(t identity.Tenant) {
	if !d.outages.setProbing(t, true) {
		return
	}
	d.background.Go(func() {
		defer d.outages.setProbing(t, false)
		ctx, cancel := context.WithTimeout(d.life, d.limits.Timeout)
		defer cancel()
		_ = d.use(ctx, claim{t, signedIn}, func(p *pool) error {
			// Only good news counts: a probe too may outlast the outage on a dead link.
			if _, err := p.users.Of(t).ByID(ctx, identity.NewGUID()); errors.Is(err, identity.ErrUnavailable) || ctx.Err() != nil {
				return err
			}
			return d.observe(t, p, func() error { return nil })
		})
	})
}
