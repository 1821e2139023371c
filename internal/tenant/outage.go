package tenant

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/sqlstore"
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
	probing sync.Map // of identity.Tenant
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

// observe takes a read's outcome as evidence of the database's health. A write's is
// none: it may wait on a lock while reads go on.
func (d *Directory) observe(t identity.Tenant, err error, took time.Duration) {
	now := up
	switch {
	case errors.Is(err, context.Canceled):
		return
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, identity.ErrUnavailable) && took > shortWait:
		now = silent
	case errors.Is(err, identity.ErrUnavailable):
		now = refusing
	}
	was := d.outages.swap(t, now)
	switch {
	case was == up && now != up:
		d.log.Error("tenant database is down", "tenant", t.CompanyID, "error", err)
	case was != up && now == up:
		d.log.Info("tenant database is back", "tenant", t.CompanyID)
	}
	if now == silent && was != silent {
		// Its connections may stay stuck until their deadlines; later requests must not queue behind them.
		d.pools.retire(func(p *pool) bool { return p.tenant == t })
	}
}

func (d *Directory) probe(t identity.Tenant) {
	if _, begun := d.outages.probing.LoadOrStore(t, true); begun {
		return
	}
	d.background.Go(func() {
		defer d.outages.probing.Delete(t)
		ctx, cancel := context.WithTimeout(d.life, d.limits.Timeout)
		defer cancel()
		_ = d.use(ctx, t, func(users *sqlstore.Users) error {
			// Only good news counts: a probe may outlast the outage on a link that died in it.
			if _, err := users.ByID(ctx, identity.NewGUID()); !errors.Is(err, identity.ErrUnavailable) {
				d.observe(t, err, 0)
			}
			return nil
		})
	})
}
