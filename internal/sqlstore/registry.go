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
	db, err := open(l, l.RegistryTables(), target, timeout)
	if err != nil {
		return nil, err
	}
	return &Registry{db}, nil
}

// Styles returns the theme of the tenant whose id is stored as companyID, or nil
// if it, or the column, is absent. Its error wraps identity.ErrOversized if that is too large.
func (r *Registry) Styles(ctx context.Context, companyID string) (styles *string, err error) {
	if !r.spec.Has(layout.Theme) {
		return nil, nil
	}
	var oversized bool
	err = r.repeatable(ctx, func(s *engine.Session) error {
		if known := r.known(); known != nil && known.tables[r.spec].Column(layout.Theme) == "" {
			r.forget() // the column may have been added since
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
