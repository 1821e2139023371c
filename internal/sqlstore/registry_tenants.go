package sqlstore

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

// Tenants returns every tenant, active or not. CompanyID is as stored, untrimmed.
func (r *Registry) Tenants(ctx context.Context) (tenants []identity.Tenant, err error) {
	fields := slices.DeleteFunc(slices.Clone(layout.TenantFields), func(f layout.Field) bool { return f == layout.Theme })
	err = r.repeatable(ctx, func(s *engine.Session) error {
		tenants = nil
		if r.layout.Tenants.Name != "" {
			return r.read(s, selection{fields: fields, maxRows: maxTenants}, func(t *row) { tenants = append(tenants, r.tenant(t)) })
		}
		companies := r.layout.Tenancy.List
		if r.layout.Single() {
			companies = []string{layout.DefaultCompany}
		}
		for _, company := range companies {
			tenants = append(tenants, r.tenant(&row{fields: []layout.Field{layout.ID}, values: []any{company}}))
		}
		_, err := s.Finds("SELECT 1") // readiness goes by this call
		return err
	})
	if l := r.layout; l.Guest && !l.Users.Has(layout.Tenant) && !l.Tenancy.SharedUsers {
		refuseSharers(tenants)
	}
	return tenants, err
}

// refuseSharers gives a Flaw to the tenants that name one place, where nothing would tell their users apart.
func refuseSharers(tenants []identity.Tenant) {
	place := func(t identity.Tenant) identity.Tenant {
		return identity.Tenant{Database: t.Database, Schema: t.Schema}
	}
	occupants := map[identity.Tenant]int{}
	for _, t := range tenants {
		occupants[place(t)]++
	}
	for i, t := range tenants {
		if occupants[place(t)] > 1 {
			tenants[i].Flaw = cmp.Or(t.Flaw, "another tenant has the same table of users, and no tenant column is mapped")
		}
	}
}

func (r *Registry) tenant(t *row) identity.Tenant {
	tenant := identity.Tenant{
		CompanyID: t.text(layout.ID), Active: t.refusal(r.layout.Guest) == "",
		Database: identity.Database{
			Server: t.text(layout.Server), Name: t.text(layout.Database), User: t.text(layout.User), Password: identity.Secret(t.text(layout.Password)),
		},
	}
	if t.oversized != nil {
		tenant.Flaw = "too large to read: " + t.oversizedNames()
	} else if r.layout.Guest {
		if err := r.place(&tenant, t); err != nil {
			tenant.Flaw = err.Error()
		}
	}
	return tenant
}

// place works out where an application keeps a tenant's users. A row that says too little
// never falls back to a place that another tenant's users may be in.
func (r *Registry) place(tenant *identity.Tenant, t *row) error {
	tenancy, d := r.layout.Tenancy, &tenant.Database
	if tenant.Key = t.key(layout.ID); t.has(layout.Key) {
		tenant.Key = t.key(layout.Key)
	}
	named := func(field layout.Field, pattern string) (string, error) {
		name := t.text(field)
		if tenancy.JSONKey != "" && name != "" {
			var object map[string]json.RawMessage
			if name = ""; t.text(field) != "[]" && json.Unmarshal([]byte(t.text(field)), &object) != nil || // PHP writes an empty one so
				object[tenancy.JSONKey] != nil && json.Unmarshal(object[tenancy.JSONKey], &name) != nil {
				return "", errors.New(r.spec.NameOf(field) + " is not a JSON object with text under " + tenancy.JSONKey)
			}
		}
		return cmp.Or(name, layout.Expand(pattern, strings.TrimSpace(tenant.CompanyID), tenant.Key)), nil
	}
	var databaseErr, schemaErr error
	d.Name, databaseErr = named(layout.Database, tenancy.Database)
	tenant.Schema, schemaErr = named(layout.Schema, tenancy.Schema)
	d.Connection, d.Engine = identity.Secret(strings.TrimSpace(t.text(layout.Connection))), tenancy.Engine
	d.Beside = d.Connection == "" && strings.TrimSpace(d.Server) == ""
	if hasSchemas := r.engine.Dialect().HasSchemas; !hasSchemas && d.Beside && tenant.Schema != "" {
		d.Name, tenant.Schema = tenant.Schema, "" // there, a schema is a database
	}
	byColumn := r.layout.Users.Has(layout.Tenant)
	ownPlace := !d.Beside || strings.TrimSpace(d.Name) != "" || tenant.Schema != ""
	switch {
	case databaseErr != nil || schemaErr != nil:
		return cmp.Or(databaseErr, schemaErr)
	case byColumn && tenant.Key == "":
		return errors.New("it has no key")
	case !ownPlace && !byColumn && !tenancy.SharedUsers && !r.layout.Single():
		return errors.New("it names no connection, database or schema")
	}
	return nil
}

// Domains returns the key of the tenant that each host name, in lower case, chooses. A
// name that is given to several chooses "", which is no tenant's.
func (r *Registry) Domains(ctx context.Context) (keys map[string]string, err error) {
	if r.layout.Domains.Name == "" {
		return nil, nil
	}
	err = r.repeatable(ctx, func(s *engine.Session) error {
		keys = map[string]string{}
		return r.read(s, selection{table: &r.layout.Domains, maxRows: maxTenants}, func(d *row) {
			host, key := strings.ToLower(strings.TrimSpace(d.text(layout.Domain))), d.key(layout.Key)
			if other, taken := keys[host]; taken && other != key {
				key = ""
			}
			keys[host] = key
		})
	})
	return keys, err
}

// Catalog lists the tables and views that the database user can see, but the server's own.
// It lists those that need no schema first, and may leave out the last of very many.
func Catalog(ctx context.Context, target dsn.Target, timeout time.Duration) (tables []layout.Found, err error) {
	db, err := open(nil, nil, target, timeout)
	if err != nil {
		return nil, err
	}
	defer db.Close()
	var rows []catalogRow
	err = db.patiently(ctx, func(s *engine.Session, allow func(time.Duration)) (err error) {
		allow(slowStatement)
		rows, err = db.readCatalog(s, func(q *engine.Query) string {
			return "LOWER(" + q.Dialect.CatalogSchema + ") NOT IN ('pg_catalog', 'information_schema', 'sys')"
		})
		return err
	})
	places := map[[2]string]int{}
	for _, r := range rows {
		i, seen := places[[2]string{r.schema, r.table}]
		if !seen {
			i, places[[2]string{r.schema, r.table}] = len(tables), len(tables)
			tables = append(tables, layout.Found{Schema: r.schema, Name: r.table, InDefault: bool(r.isDefault)})
		}
		tables[i].Columns = append(tables[i].Columns, r.column)
	}
	return tables, err
}
