package sqlstore

import (
	"context"
	"fmt"
	"strings"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
)

var tenantsTable = &tableSpec{
	name:    "Tenants",
	schemas: []string{"", "dbo", "db_ms"},
	columns: []columnSpec{
		{name: "CompanyId", kind: nameColumn, width: identity.MaxCompanyID, extra: "PRIMARY KEY"},
		{name: "DbServer", alias: "Server", width: identity.MaxConnection},
		{name: "DatabaseName", alias: "Database", width: identity.MaxConnection},
		{name: "DbUser", width: identity.MaxConnection, nullable: true},
		{name: "DbPassword", width: identity.MaxConnection, nullable: true},
		{name: "IsActive", kind: flagColumn},
		{name: "JsonStyles", kind: longTextColumn, nullable: true, optional: true},
	},
}

// Registry is the Tenants table.
type Registry struct{ *database }

// OpenRegistry returns a pool that connects when first used. Each call gets timeout.
func OpenRegistry(target dsn.Target, timeout time.Duration) (*Registry, error) {
	db, err := open(target, timeout, tenantsTable)
	if err != nil {
		return nil, err
	}
	return &Registry{db}, nil
}

// Tenants returns every row, active or not. CompanyID is as stored, untrimmed.
func (r *Registry) Tenants(ctx context.Context) (tenants []identity.Tenant, err error) {
	all := selection{columns: []string{"CompanyId", "DbServer", "DatabaseName", "DbUser", "DbPassword", "IsActive"}, maxRows: maxTenants}
	err = r.repeatable(ctx, func(s *session) error {
		tenants = nil
		return s.read(all, func(t *row) {
			tenants = append(tenants, identity.Tenant{
				CompanyID: t.text("CompanyId"), Active: t.flag("IsActive"), Oversized: strings.Join(t.oversized, ", "),
				Database: identity.Database{
					Server: t.text("DbServer"), Name: t.text("DatabaseName"), User: t.text("DbUser"), Password: identity.Secret(t.text("DbPassword")),
				},
			})
		})
	})
	return tenants, err
}

// Styles returns the JsonStyles of the tenant whose id is stored as companyID, or nil
// if it, or the column, is absent. Its error wraps identity.ErrOversized if that is too large.
func (r *Registry) Styles(ctx context.Context, companyID string) (styles *string, err error) {
	var oversized bool
	err = r.repeatable(ctx, func(s *session) error {
		if t := r.table.Load(); t != nil && t.column("JsonStyles") == "" {
			r.table.Store(nil) // the column may have been added since
		}
		if q, err := s.query(); err != nil || q.column("JsonStyles") == "" {
			return err
		}
		return s.read(selection{
			columns: []string{"CompanyId", "JsonStyles"}, maxRows: maxCandidates,
			where: func(q *query) string { return q.column("CompanyId") + " = " + q.arg(companyID) },
		}, func(t *row) {
			if strings.TrimSpace(t.text("CompanyId")) == strings.TrimSpace(companyID) {
				styles, oversized = t.optional("JsonStyles"), t.oversized != nil
			}
		})
	})
	if oversized {
		return nil, fmt.Errorf("JsonStyles is %w: it is over %d MiB", identity.ErrOversized, maxThemeBytes>>20)
	}
	return styles, err
}

// Add inserts a tenant, with its theme if styles is not nil.
func (r *Registry) Add(ctx context.Context, t identity.Tenant, styles *string) error {
	return r.call(ctx, func(s *session) error {
		q, err := s.query()
		if err != nil {
			return err
		}
		row := []field{
			{"CompanyId", t.CompanyID}, {"DbServer", t.Database.Server}, {"DatabaseName", t.Database.Name},
			{"DbUser", t.Database.User}, {"DbPassword", string(t.Database.Password)}, {"IsActive", t.Active},
		}
		if styles != nil {
			if q.column("JsonStyles") == "" {
				return &ShapeError{Table: tenantsTable.name, Columns: []string{"JsonStyles"}}
			}
			row = append(row, field{"JsonStyles", *styles})
		}
		statement := q.insert(row)
		_, err = s.exec(statement, q.args...)
		return err
	})
}
