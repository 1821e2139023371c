// Package tenant takes a company id to that tenant's users. It keeps a copy of the
// registry, shares a bounded number of connections among the tenants, and sees to it
// that one tenant's outage is no other's.
package tenant

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore"
)

// Limits bound a Directory's use of time and connections.
type Limits struct {
	// Timeout bounds each database call, the wait for a connection included.
	Timeout time.Duration
	// StaleLimit is how long the last good copy of the registry serves while it is away.
	StaleLimit time.Duration
	// PoolSize bounds one tenant's connections, MaxServerConnections those to one
	// database server, and MaxConnections all of them.
	PoolSize, MaxServerConnections, MaxConnections int
}

const (
	// pollInterval leaves room within the 5 s in which a changed row must take effect.
	pollInterval = 2 * time.Second
	// overdue is the age at which a copy no longer proves that a company is unknown.
	overdue = 5 * time.Second
	// shortWait is all that a request spends on a database that is known to be silent.
	shortWait = 300 * time.Millisecond
)

// Directory is safe for concurrent use.
type Directory struct {
	layout   *layout.Layout
	registry *sqlstore.Registry
	limits   Limits
	log      *slog.Logger

	view  atomic.Pointer[view]
	nudge chan struct{}

	pools   *pools
	outages outages
	styles  styleCache

	life       context.Context // ends at Close
	stop       context.CancelFunc
	background sync.WaitGroup
}

// view is the outcome of one reading of the registry. Reading it whole makes a lookup
// cost the same with 10 tenants or 10,000, and keeps invented ids away from the database.
type view struct {
	listing                   // from the last good reading
	domains map[string]string // likewise: from a host name to a key
	readAt  time.Time         // when the last good reading began; zero if there was none
	err     error             // why this reading failed
	// restUntil is the earliest time for the next reading. It keeps a flood of unknown
	// ids from spending more than a twentieth of the time on the registry.
	restUntil time.Time
	replaced  chan struct{} // closed when there is a newer view
}

// Open starts reading the registry. It fails only if the registry's options are wrong.
func Open(l *layout.Layout, registry dsn.Target, policy dsn.Policy, limits Limits, log *slog.Logger) (*Directory, error) {
	store, err := sqlstore.OpenRegistry(l, registry, limits.Timeout)
	if err != nil {
		return nil, err
	}
	d := &Directory{
		layout: l, registry: store, limits: limits, log: log, nudge: make(chan struct{}, 1), styles: newStyleCache(),
		outages: outages{down: map[identity.Tenant]health{}, probing: map[identity.Tenant]bool{}},
		pools:   newPools(l, limits, func(row identity.Database) (dsn.Target, error) { return policy.Tenant(registry, row) }),
	}
	d.life, d.stop = context.WithCancel(context.Background())
	d.view.Store(&view{replaced: make(chan struct{})})
	d.background.Go(d.poll)
	return d, nil
}

// Close closes every connection. No call may be under way.
func (d *Directory) Close() error {
	d.stop()
	d.background.Wait()
	d.pools.retire(func(*pool) bool { return true })
	d.pools.closing.Wait()
	d.styles.cache.StopAllGoroutines()
	return d.registry.Close()
}

func (d *Directory) poll() {
	for d.life.Err() == nil {
		next := time.After(pollInterval)
		v := d.read()
		d.pools.retire(func(p *pool) bool { return !v.databases[p.database] || p.expired() })
		d.outages.keep(v.lists)
		select {
		case <-d.life.Done():
		case <-next:
		case <-d.nudge:
			select {
			case <-d.life.Done():
			case <-time.After(time.Until(v.restUntil)):
			}
		}
	}
}

func (d *Directory) read() *view {
	old, start := d.view.Load(), time.Now()
	rows, err := d.registry.Tenants(d.life)
	var domains map[string]string
	if err == nil {
		domains, err = d.registry.Domains(d.life)
	}
	v := &view{listing: old.listing, domains: old.domains, readAt: old.readAt, err: err, replaced: make(chan struct{})}
	rest := 100 * time.Millisecond
	if err == nil {
		v.readAt, rest = start, min(max(rest, 20*time.Since(start)), pollInterval)
		if v.domains = domains; !slices.Equal(rows, old.rows) {
			v.listing = d.list(rows, old)
		}
	}
	v.restUntil = time.Now().Add(rest)
	switch {
	case d.life.Err() != nil:
	case err != nil && old.err == nil:
		d.log.Error("registry cannot be read: known tenants go on from their last good row", "error", err, "for", d.limits.StaleLimit.String())
	case err == nil && old.err != nil:
		d.log.Info("registry is back", "tenants", len(rows))
	}
	select {
	case <-d.nudge: // whoever asked is answered by this view
	default:
	}
	d.view.Store(v)
	close(old.replaced)
	return v
}

// listing is the registry's rows, and the ways to them.
type listing struct {
	rows      []identity.Tenant
	byName    map[string][]identity.Tenant
	databases map[identity.Database]bool // of active tenants
	byKey     map[string][]string        // only where a table of domains refers to keys
}

func (d *Directory) list(rows []identity.Tenant, old *view) listing {
	l := listing{rows, make(map[string][]identity.Tenant, len(rows)), map[identity.Database]bool{}, map[string][]string{}}
	for _, row := range rows {
		name := identity.Fold(row.CompanyID)
		if l.byName[name] = append(l.byName[name], row); row.Active {
			l.databases[row.Database] = true
		}
		if key := cmp.Or(row.Key, row.CompanyID); d.layout.Domains.Name != "" && key != "" {
			l.byKey[key] = append(l.byKey[key], strings.TrimSpace(row.CompanyID))
		}
		if row.Flaw != "" && !old.lists(row) {
			d.log.Error("a registry row is unusable", "tenant", row.CompanyID, "error", row.Flaw)
		}
	}
	return l
}

func (v *view) find(company string) (identity.Tenant, bool) {
	return identity.Match(company, v.byName[identity.Fold(company)], func(t identity.Tenant) string { return t.CompanyID })
}

func (v *view) lists(t identity.Tenant) bool {
	return slices.Contains(v.byName[identity.Fold(t.CompanyID)], t)
}

func (v *view) current() bool { return v.err == nil && time.Since(v.readAt) < overdue }

// Find returns the registry's spelling of an active company. It fails with
// identity.ErrNoTenant only if the registry says so.
func (d *Directory) Find(ctx context.Context, company string) (string, error) {
	t, err := d.find(ctx, company)
	return strings.TrimSpace(t.CompanyID), err
}

// Twinned says whether the registry has several ids that fold as company does.
func (d *Directory) Twinned(company string) bool {
	return len(d.view.Load().byName[identity.Fold(company)]) > 1
}

func (d *Directory) find(ctx context.Context, company string) (identity.Tenant, error) {
	if !identity.Typeable(company) {
		return identity.Tenant{}, identity.ErrNoTenant
	}
	v := d.view.Load()
	t, found := v.find(company)
	if !t.Active || !d.usable(v) {
		v = d.reread(ctx, v)
		t, found = v.find(company)
	}
	switch {
	case found && d.usable(v) && t.Active:
		return t, nil
	case found && d.usable(v), v.current():
		return identity.Tenant{}, identity.ErrNoTenant
	case v.err != nil:
		return identity.Tenant{}, fmt.Errorf("registry %w: %w", identity.ErrUnavailable, v.err)
	}
	return identity.Tenant{}, fmt.Errorf("registry %w: it is slow to answer", identity.ErrUnavailable)
}

func (d *Directory) usable(v *view) bool {
	return v.current() || time.Since(v.readAt) < d.limits.StaleLimit
}

// reread returns a newer view than v if one can be had soon, so that a tenant works as
// soon as it is added, and a registry as soon as it is back.
func (d *Directory) reread(ctx context.Context, v *view) *view {
	patience := shortWait
	switch {
	case v.err == nil && time.Now().Before(v.restUntil):
		return v
	case v.err == nil && (v.readAt.IsZero() || v.current()):
		patience = d.limits.Timeout
	}
	select {
	case d.nudge <- struct{}{}:
	default:
	}
	select {
	case <-v.replaced:
	case <-ctx.Done():
	case <-time.After(patience):
		if d.view.Load() == v {
			return &view{listing: v.listing, domains: v.domains, readAt: v.readAt, err: cmp.Or(v.err, context.DeadlineExceeded)}
		}
	}
	return d.view.Load()
}

// Status is the state of a Directory, for readiness and metrics.
type Status struct {
	// Usable says that known tenants can be served, and Current that the registry answers.
	Usable, Current bool
	Tenants         int
	TenantsDown     int
	Pools           int
	// Connections is how many the pools may hold now, and InUse how many serve a call.
	Connections, InUse int
	Waiting            int
}

// Status returns the present state.
func (d *Directory) Status() Status {
	v := d.view.Load()
	s := d.pools.status()
	s.Usable, s.Current, s.Tenants, s.TenantsDown = d.usable(v), v.current(), len(v.rows), d.outages.count()
	return s
}
