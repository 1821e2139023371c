package sqlstore

import (
	"context"
	"database/sql"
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
	err = r.repeatable(ctx, func(s *session) error {
		q, err := s.query()
		if err != nil {
			return err
		}
		tenants = nil
		var id, server, name, user, password sql.NullString
		var active flag
		return s.each("SELECT "+q.list("CompanyId", "DbServer", "DatabaseName", "DbUser", "DbPassword", "IsActive")+" FROM "+q.name,
			nil, []any{&id, &server, &name, &user, &password, &active}, func() {
				tenants = append(tenants, identity.Tenant{CompanyID: id.String, Active: bool(active), Database: identity.Database{
					Server: server.String, Name: name.String, User: user.String, Password: identity.Secret(password.String),
				}})
			})
	})
	return tenants, err
}

// Styles returns the JsonStyles of the tenant whose id is stored as companyID, or nil
// if it, or the column, is absent.
func (r *Registry) Styles(ctx context.Context, companyID string) (styles *string, err error) {
	err = r.repeatable(ctx, func(s *session) error {
		if t := r.table.Load(); t != nil && t.column("JsonStyles") == "" {
			r.table.Store(nil) // the column may have been added since
		}
		q, err := s.query()
		if err != nil || q.column("JsonStyles") == "" {
			return err
		}
		var id string
		var stored *string
		statement := "SELECT " + q.list("CompanyId", "JsonStyles") + " FROM " + q.name + " WHERE " + q.column("CompanyId") + " = " + q.arg(companyID)
		return s.each(statement, q.args, []any{&id, &stored}, func() {
			if strings.TrimSpace(id) == strings.TrimSpace(companyID) {
				styles = stored
			}
		})
	})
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
