package sqlstore

import (
	"context"
	"fmt"

	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

// SetDatabase changes where the users are of the tenant whose id is stored as companyID.
func (r *Registry) SetDatabase(ctx context.Context, companyID string, d identity.Database) error {
	return r.update(ctx, companyID, databaseFields(d)...)
}

// SetActive enables or disables the tenant whose id is stored as companyID.
func (r *Registry) SetActive(ctx context.Context, companyID string, active bool) error {
	return r.update(ctx, companyID, value{layout.Active, active})
}

// SetStyles sets, or with nil clears, the theme of the tenant whose id is stored as companyID.
func (r *Registry) SetStyles(ctx context.Context, companyID string, styles *string) error {
	return r.update(ctx, companyID, value{layout.Theme, styles})
}

// Fits fails, naming the column, if the table is too narrow for t.
func (r *Registry) Fits(ctx context.Context, t identity.Tenant) error {
	return r.fits(ctx, append(databaseFields(t.Database), value{layout.ID, t.CompanyID}))
}

func databaseFields(d identity.Database) []value {
	return []value{{layout.Server, d.Server}, {layout.Database, d.Name}, {layout.User, d.User}, {layout.Password, string(d.Password)}}
}

func (r *Registry) update(ctx context.Context, companyID string, fields ...value) error {
	if err := r.fits(ctx, fields); err != nil {
		return err
	}
	alone := true
	err := r.call(ctx, func(s *engine.Session) error {
		return s.Atomically(func(s *engine.Session) error {
			q, err := r.query(s)
			if err != nil {
				return err
			}
			found, err := updateExactly(s, q, set(q, fields...), companyID)
			if alone = found || err != nil; !alone {
				return engine.ErrUndo
			}
			return err
		})
	})
	if !alone {
		return fmt.Errorf("nothing was changed, because the database does not find exactly one row for company %q", companyID)
	}
	return err
}
