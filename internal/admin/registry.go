// Package admin holds the rules for an operator's changes to tenants and users. It
// matches names as the server does, checks a change before making it, and words each
// refusal for the operator. It neither reads a terminal nor prints.
package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"gsmauth/internal/config"
	"gsmauth/internal/identity"
	"gsmauth/internal/sqlstore"
)

// Registry is an installation's tenants.
type Registry struct {
	cfg   config.Config
	store *sqlstore.Registry
}

// Open does not connect. The caller must close the Registry.
func Open(cfg config.Config) (*Registry, error) {
	if err := cfg.AdminErr(); err != nil {
		return nil, err
	}
	store, err := sqlstore.OpenRegistry(cfg.Layout, cfg.Registry, cfg.Database.Timeout)
	if err != nil {
		return nil, fmt.Errorf("DB_MASTER_URL: %w", err)
	}
	return &Registry{cfg, store}, nil
}

// Close closes the connections.
func (r *Registry) Close() error { return r.store.Close() }

// Created says what a command had to make.
type Created struct{ Database, Table, Row bool }

type creator interface {
	CreateDatabase(context.Context) (bool, error)
	CreateTable(context.Context) (bool, error)
}

// settling is how long a new database may stay out of reach. After a login to it has
// failed, PgBouncer by default tries no other for 15 s.
const settling = 20 * time.Second

func create(ctx context.Context, store creator) (made Created, err error) {
	if made.Database, err = store.CreateDatabase(ctx); err != nil {
		return made, err
	}
	for since := time.Now(); ; time.Sleep(250 * time.Millisecond) {
		made.Table, err = store.CreateTable(ctx)
		if !made.Database || !errors.Is(err, identity.ErrUnavailable) || time.Since(since) > settling {
			return made, err
		}
	}
}

// Init makes the registry's database and table, where they are missing.
func (r *Registry) Init(ctx context.Context) (Created, error) {
	made, err := create(ctx, r.store)
	if err != nil {
		err = fmt.Errorf("registry: %w", err)
	}
	return made, err
}

// Tenants returns every tenant, active or not, in order of id.
func (r *Registry) Tenants(ctx context.Context) ([]identity.Tenant, error) {
	tenants, err := r.store.Tenants(ctx)
	if err != nil {
		return nil, fmt.Errorf("registry: %w%s", err, ifAbsent(err, "gsmauth init makes a registry"))
	}
	slices.SortFunc(tenants, func(a, b identity.Tenant) int { return compareNames(a.CompanyID, b.CompanyID) })
	return tenants, nil
}

// ifAbsent returns advice if err may mean that a database or table has not been made.
func ifAbsent(err error, advice string) string {
	if shape, ok := errors.AsType[*sqlstore.ShapeError](err); ok && len(shape.Columns) == 0 ||
		errors.Is(err, identity.ErrUnavailable) && !errors.Is(err, context.DeadlineExceeded) {
		return "\nif it does not exist yet, " + advice
	}
	return ""
}

// Tenant returns the tenant, active or not, that id means.
func (r *Registry) Tenant(ctx context.Context, id string) (identity.Tenant, error) {
	alike, err := r.named(ctx, id)
	if err != nil {
		return identity.Tenant{}, err
	}
	if len(alike) == 0 {
		return identity.Tenant{}, fmt.Errorf("there is no tenant %q: see gsmauth tenant list", id)
	}
	return pick(id, alike, func(t identity.Tenant) string { return t.CompanyID })
}

func (r *Registry) named(ctx context.Context, id string) ([]identity.Tenant, error) {
	tenants, err := r.Tenants(ctx)
	key := identity.Fold(id)
	return slices.DeleteFunc(tenants, func(t identity.Tenant) bool { return identity.Fold(t.CompanyID) != key }), err
}

// CheckNew says whether AddTenant could take t, whose password is not yet known.
func (r *Registry) CheckNew(t identity.Tenant) error {
	if _, err := cleanName("the company id", t.CompanyID, identity.MaxCompanyID); err != nil {
		return err
	}
	_, err := r.target(r.row(identity.Database{}, t.Database))
	return err
}

// AddTenant registers t once its Users table answers, making that and its database first
// if asked. Adding a tenant again with the same details changes nothing.
func (r *Registry) AddTenant(ctx context.Context, t identity.Tenant, createStore bool) (made Created, err error) {
	if t.CompanyID, err = cleanName("the company id", t.CompanyID, identity.MaxCompanyID); err != nil {
		return made, err
	}
	alike, err := r.named(ctx, t.CompanyID)
	if err != nil {
		return made, err
	}
	t.Database = r.row(identity.Database{}, t.Database)
	for _, other := range alike {
		if strings.TrimSpace(other.CompanyID) != t.CompanyID {
			return made, fmt.Errorf("tenant %q exists, and ids that differ only in case are the same", other.CompanyID)
		}
		if !r.same(other.Database, t.Database) {
			return made, fmt.Errorf("tenant %q exists, with other details: change them with gsmauth tenant update", other.CompanyID)
		}
	}
	if made, err = r.try(ctx, t, createStore); err != nil || len(alike) > 0 {
		return made, err
	}
	if err := r.store.Add(ctx, t, nil); err != nil {
		return made, fmt.Errorf("registry: %w", err)
	}
	made.Row = true
	return made, nil
}

// Move points t at another database, or login, once the Users table there answers.
func (r *Registry) Move(ctx context.Context, t identity.Tenant, to identity.Database, createStore bool) (Created, error) {
	old := t.Database
	t.Database = r.row(old, to)
	made, err := r.try(ctx, t, createStore)
	// A password that is the same as the stored text may have been typed again, because
	// what look like quotes or options there are part of it.
	old.Password = ""
	if retyped := r.row(old, to); err != nil && made == (Created{}) && retyped != t.Database {
		t.Database = retyped
		if again, againErr := r.try(ctx, t, createStore); againErr == nil {
			made, err = again, nil
		}
	}
	if err != nil {
		return made, err
	}
	return made, r.store.SetDatabase(ctx, t.CompanyID, t.Database)
}

func (r *Registry) try(ctx context.Context, t identity.Tenant, createStore bool) (made Created, err error) {
	if err := r.store.Fits(ctx, t); err != nil {
		return made, fmt.Errorf("registry: %w", err)
	}
	store, err := r.connect(t.Database)
	if err != nil {
		return made, err
	}
	defer store.Close()
	if createStore {
		made, err = create(ctx, store)
	}
	if err == nil {
		err = store.Probe(ctx)
	}
	switch {
	case err == nil:
		return made, nil
	case createStore:
		return made, fmt.Errorf("the tenant was not saved: %w", err)
	}
	return made, fmt.Errorf("the tenant was not saved: %w%s", err, ifAbsent(err, "add --create to make the database and its Users table"))
}

// SetActive enables or disables a tenant.
func (r *Registry) SetActive(ctx context.Context, t identity.Tenant, active bool) error {
	return r.store.SetActive(ctx, t.CompanyID, active)
}
