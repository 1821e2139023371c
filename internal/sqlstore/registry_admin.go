package sqlstore

import (
	"context"
	"fmt"

	"gsmauth/internal/identity"
)

// SetDatabase changes where the users are of the tenant whose id is stored as companyID.
func (r *Registry) SetDatabase(ctx context.Context, companyID string, d identity.Database) error {
	return r.update(ctx, companyID, databaseFields(d)...)
}

// SetActive enables or disables the tenant whose id is stored as companyID.
func (r *Registry) SetActive(ctx context.Context, companyID string, active bool) error {
	return r.update(ctx, companyID, field{"IsActive", active})
}

// SetStyles sets, or with nil clears, the theme of the tenant whose id is stored as companyID.
func (r *Registry) SetStyles(ctx context.Context, companyID string, styles *string) error {
	return r.update(ctx, companyID, field{"JsonStyles", styles})
}

// Fits fails, naming the column, if the table is too narrow for t.
func (r *Registry) Fits(ctx context.Context, t identity.Tenant) error {
	return r.fits(ctx, append(databaseFields(t.Database), field{"CompanyId", t.CompanyID}))
}

func databaseFields(d identity.Database) []field {
	return []field{{"DbServer", d.Server}, {"DatabaseName", d.Name}, {"DbUser", d.User}, {"DbPassword", string(d.Password)}}
}

func (r *Registry) fits(ctx context.Context, fields []field) error {
	var c *Constraints
	err := r.call(ctx, func(s *session) error {
		q, err := s.query()
		if err != nil {
			return err
		}
		for _, f := range fields {
			if q.column(f.column) == "" {
				return &ShapeError{Table: tenantsTable.name, Columns: []string{f.column}}
			}
		}
		c, err = s.constraints(q.table)
		return err
	})
	if err != nil {
		return err
	}
	for _, f := range fields {
		if cause := c.refusal(f); cause != "" {
			return fmt.Errorf("%s %s", f.column, cause)
		}
	}
	return nil
}

func (r *Registry) update(ctx context.Context, companyID string, fields ...field) error {
	if err := r.fits(ctx, fields); err != nil {
		return err
	}
	alone := true
	err := r.call(ctx, func(s *session) error {
		return s.atomically(func(s *session) error {
			q, err := s.query()
			if err != nil {
				return err
			}
			found, err := s.updateExactly(q, q.set(fields...), "CompanyId", companyID)
			if alone = found || err != nil; !alone {
				return errUndo
			}
			return err
		})
	})
	if !alone {
		return fmt.Errorf("nothing was changed, because the database does not find exactly one row for company %q", companyID)
	}
	return err
}
