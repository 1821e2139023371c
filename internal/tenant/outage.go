package tenant

import (
	"context"
	"errors"
	"maps"
	"sync"

	"gsmauth/internal/identity"
	"gsmauth/internal/sqlstore"
)

// outages knows which tenants' databases are down.
//
// A request to one of them is still tried, so that the first after its return
// succeeds, but for shortWait only. A database too slow ever to answer in that time is
// found again by a probe in the background, which has the whole deadline.
type outages struct {
	mu      sync.Mutex
	probing map[identity.Tenant]bool // has an entry for each tenant that is down
}

func (o *outages) down(t identity.Tenant) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	_, down := o.probing[t]
	return down
}

// set records whether t is down, and says if that is news.
func (o *outages) set(t identity.Tenant, down bool) (changed bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if _, was := o.probing[t]; was == down {
		return false
	}
	if down {
		o.probing[t] = false
	} else {
		delete(o.probing, t)
	}
	return true
}

// setProbing says whether t is down and was not in that state already.
func (o *outages) setProbing(t identity.Tenant, probing bool) (changed bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	was, down := o.probing[t]
	if down {
		o.probing[t] = probing
	}
	return down && was != probing
}

func (o *outages) keep(listed func(identity.Tenant) bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	maps.DeleteFunc(o.probing, func(t identity.Tenant, _ bool) bool { return !listed(t) })
}

func (o *outages) count() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.probing)
}

// observe takes a read's outcome as evidence of the database's health. A write's is
// none: it may wait on a lock while reads go on.
func (d *Directory) observe(t identity.Tenant, err error) {
	down := errors.Is(err, identity.ErrUnavailable)
	switch {
	case errors.Is(err, context.Canceled) || !d.outages.set(t, down):
	case down:
		d.log.Error("tenant database is down", "tenant", t.CompanyID, "error", err)
		// Its connections may stay stuck until their deadlines; later requests must not queue behind them.
		d.pools.retire(func(p *pool) bool { return p.tenant == t })
	default:
		d.log.Info("tenant database is back", "tenant", t.CompanyID)
	}
}

func (d *Directory) probe(t identity.Tenant) {
	if !d.outages.setProbing(t, true) {
		return
	}
	d.background.Go(func() {
		defer d.outages.setProbing(t, false)
		ctx, cancel := context.WithTimeout(d.life, d.limits.Timeout)
		defer cancel()
		_ = d.use(ctx, t, func(users *sqlstore.Users) error {
			_, err := users.ByID(ctx, identity.NewGUID())
			d.observe(t, err)
			return nil
		})
	})
}
