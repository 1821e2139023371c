package sqlstore

import (
	"context"
	"fmt"
	"strings"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

// Registry is a layout's table of tenants.
type Registry struct{ *database }

// OpenRegistry returns a pool that connects when first used. Each call gets timeout.
func OpenRegistry(l *layout.Layout, target dsn.Target, timeout time.Duration) (*Registry, error) {
	db, err := open(target, timeout, &l.Tenants)
	if err != nil {
		return nil, err
	}
	return &Registry{db}, nil
}

// Tenants returns every row, active or not. CompanyID is as stored, untrimmed.
func (r *Registry) Tenants(ctx context.Context) (tenants []identity.Tenant, err error) {
	all := selection{fields: []layout.Field{layout.ID, layout.Server, layout.Database, layout.User, layout.Password, layout.Active}, maxRows: maxTenants}
	err = r.repeatable(ctx, func(s *engine.Session) error {
		tenants = nil
		return r.read(s, all, func(t *row) {
			tenants = append(tenants, identity.Tenant{
				CompanyID: t.text(layout.ID), Active: t.flag(layout.Active), Oversized: t.oversizedNames(),
				Database: identity.Database{
					Server: t.text(layout.Server), Name: t.text(layout.Database), User: t.text(layout.User), Password: identity.Secret(t.text(layout.Password)),
				},
			})
		})
	})
	return tenants, err
}

// Styles returns the theme of the tenant whose id is stored as companyID, or nil
// if it, or the column, is absent. Its error wraps identity.ErrOversized if that is too large.
func (r *Registry) Styles(ctx context.Context, companyID string) (styles *string, err error) {
	var oversized bool
	err = r.repeatable(ctx, func(s *engine.Session) error {
		if t := r.table.Load(); t != nil && t.Column(layout.Theme) == "" {
			r.table.Store(nil) // the column may have been added since
		}
		if q, err := r.query(s); err != nil || q.Column(layout.Theme) == "" {
			return err
		}
		return r.read(s, selection{
			fields: []layout.Field{layout.ID, layout.Theme}, maxRows: maxCandidates,
			where: func(q *engine.Query) string { return q.Column(layout.ID) + " = " + q.Arg(companyID) },
		}, func(t *row) {
			if strings.TrimSpace(t.text(layout.ID)) == strings.TrimSpace(companyID) {
				styles, oversized = t.optional(layout.Theme), t.oversized != nil
			}
		})
	})
	if oversized {
		return nil, fmt.Errorf("%s is %w: it is over %d MiB", r.spec.NameOf(layout.Theme), identity.ErrOversized, maxThemeBytes>>20)
	}
	return styles, err
}

// Add inserts a tenant, with its theme if styles is not nil.
func (r *Registry) Add(ctx context.Context, t identity.Tenant, styles *string) error {
	return r.call(ctx, func(s *engine.Session) error {
		q, err := r.query(s)
		if err != nil {
			return err
		}
		row := []value{
			{layout.ID, t.CompanyID}, {layout.Server, t.Database.Server}, {layout.Database, t.Database.Name},
			{layout.User, t.Database.User}, {layout.Password, string(t.Database.Password)}, {layout.Active, t.Active},
		}
		if styles != nil {
			if q.Column(layout.Theme) == "" {
				return &ShapeError{Table: r.spec.Name, Columns: []string{r.spec.NameOf(layout.Theme)}}
			}
			row = append(row, value{layout.Theme, *styles})
		}
		statement := insert(q, row)
		return s.Run(statement, q.Args...)
	})
}
