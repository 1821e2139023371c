package detect

import (
	"cmp"
	"slices"
	"strings"

	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
)

// home is how tenants are kept apart, and where one of them has its users.
type home struct {
	guess
	tenant identity.Tenant
	tables []layout.Found
	// byColumn says that the table of users may be shared, with a column of tenants.
	byColumn, sharedUsers bool
}

const tenantColumn = "tenant_id"

func (h home) ownSchema() bool { return h.tenant.Schema != "" }

// findHome tries each way in which applications keep tenants apart, and settles for none.
func (d *detector) findHome(tables []layout.Found) home {
	for _, t := range tables {
		for _, way := range waysOf(t, tables) {
			if h, works := d.try(way); works {
				h.file = append(h.file, domains(tables))
				return h
			}
		}
	}
	if way, found := d.withoutRegistry(tables); found {
		if h, works := d.try(way); works {
			return h
		}
	}
	h := home{tenant: identity.Tenant{Database: registry}, tables: tables}
	h.assume("there are no tenants, so the company is %q and nobody is asked for it", layout.DefaultCompany)
	return h
}

// waysOf lists the ways in which t might be the table of tenants, likeliest first.
func waysOf(t layout.Found, all []layout.Found) (ways []home) {
	name := strings.TrimPrefix(layout.Plain(t.Name), "tbl")
	ofTenants := strings.HasPrefix(name, "tenant") && t.Column(tenantColumn, "user_id") == "" || name == "tenants"
	connection, schema := t.Column("connection_string", "database_url", "dsn"), t.Column("schema_name", "db_schema")
	kindred := slices.Contains([]string{"companies", "accounts", "organizations", "organisations", "clients", "customers", "sites", "teams"}, name)
	if !ofTenants && !kindred && !strings.Contains(name, "tenant") {
		connection = "" // customers may have filled it in, and it would be dialled
	}
	if !ofTenants && !kindred && connection == "" && schema == "" && t.Column("subdomain") == "" {
		return nil
	}
	key := t.Column("id", tenantColumn)
	typed := cmp.Or(t.Column("identifier", "slug", "subdomain", "code"), schema, key)
	add := func(id string, byColumn bool, columns section, more ...entry) *home {
		if id == "" {
			return &home{}
		}
		named := section{column(layout.ID, id)}
		if key != "" && key != id {
			named = append(named, column(layout.Key, key))
		}
		for _, field := range []layout.Field{layout.Active, layout.Disabled, layout.Deleted} {
			if found := t.Column(layout.Usual[field]...); found != "" {
				named = append(named, column(field, found))
			}
		}
		way := home{byColumn: byColumn}
		way.file = section{nested("tenants", append(table(t, false, append(named, columns...)...), more...)...)}
		way.assume("the tenants are the rows of %q, and people type its %q as their company", t.Name, id)
		ways = append(ways, way)
		return &ways[len(ways)-1]
	}
	if connection != "" {
		add(typed, true, section{column(layout.Connection, connection)})
	}
	if data := t.Column("data"); data != "" && ofTenants { // stancl/tenancy
		for _, field := range []layout.Field{layout.Schema, layout.Database} {
			add(key, false, section{column(field, data)}, text("json_key", "tenancy_db_name"), text(string(field)+"_pattern", "tenant"+layout.KeyMark))
		}
	}
	if database := t.Column("database_name", "db_name", "database"); database != "" {
		add(typed, false, section{column(layout.Database, database)})
	}
	for _, name := range []string{"schema_name", "db_schema", "schema", "tenant_name", "tenant", "subdomain", "slug", "identifier", "code", "database", "name"} {
		if found := t.Column(name); found != "" {
			add(cmp.Or(t.Column("identifier", "slug", "subdomain", "code"), found), false, section{column(layout.Schema, found)})
		}
	}
	switch users := layout.Recognise(all); {
	case len(users) == 0:
	case users[0].Has(tenantColumn) && (ofTenants || kindred):
		add(typed, true, nil)
	case schema != "": // django-tenants, with users among its shared applications
		way := add(typed, false, nil, entry{key: "shared_users", value: "true"})
		way.sharedUsers = true
		way.assume("no tenant's schema has users, so every user may sign in to every tenant")
	}
	return ways
}

// withoutRegistry lists the tenants in the file: schemas that each have the same users, or the values of a column.
func (d *detector) withoutRegistry(tables []layout.Found) (way home, found bool) {
	users := layout.Recognise(tables)
	if len(users) == 0 {
		return way, false
	}
	var companies []string
	for _, c := range users {
		if c.Name == users[0].Name && !c.InDefault {
			companies = append(companies, c.Schema)
		}
	}
	var apart entry
	if len(companies) > 1 {
		apart = text("schema_pattern", layout.CompanyMark)
	} else if companies = nil; users[0].Has(tenantColumn) {
		way.byColumn = true
		// Read as if it were a table of tenants, the users' table gives each one's.
		rows, _ := d.tenants(way.trial(section{nested("tenants", table(users[0].Found, false, column(layout.ID, users[0].Column(tenantColumn)))...)}))
		for _, row := range rows {
			companies = append(companies, row.Key)
		}
	}
	slices.Sort(companies)
	companies = slices.DeleteFunc(slices.Compact(companies), func(c string) bool { return c == "" })
	for i, company := range companies {
		companies[i] = scalar(company)
	}
	way.file = section{nested("tenants", entry{key: "list", value: "[" + strings.Join(companies, ", ") + "]"}, apart)}
	way.assume("no table lists the tenants, so the file does: add each new one there")
	return way, len(companies) > 0
}

// trial makes a whole file of a section on tenants, with a table of users that is never read.
func (h home) trial(tenants section) section {
	columns := section{column(layout.ID, "a"), column(layout.Name, "b"), column(layout.Hash, "c")}
	if h.byColumn {
		columns = append(columns, column(layout.Tenant, "d"))
	}
	return append(section{text("layout", "custom"), nested("users", text("table", "t"), nested("columns", columns...))}, tenants...)
}

// try says whether at least half of the first few tenants have users where h would look.
func (d *detector) try(h home) (_ home, works bool) {
	const enough = 4
	tenants, err := d.tenants(h.trial(h.file))
	tenants = slices.DeleteFunc(tenants, func(t identity.Tenant) bool { return t.Flaw != "" || !t.Active })
	if err != nil || len(tenants) == 0 {
		// With no tenant to try, a column of tenants is still reason enough not to mix their users.
		users := layout.Recognise(d.catalogs[registry])
		h.tenant, h.tables = identity.Tenant{Database: registry}, d.catalogs[registry]
		return h, err == nil && h.byColumn && len(users) > 0 && users[0].Has(tenantColumn)
	}
	// django-tenants lists the default schema as a tenant, and its users say nothing of the others'.
	if others := slices.DeleteFunc(slices.Clone(tenants), func(t identity.Tenant) bool {
		return t.Schema != "" && slices.ContainsFunc(d.catalogs[registry], func(f layout.Found) bool { return f.InDefault && f.Schema == t.Schema })
	}); len(others) > 0 {
		tenants = others
	}
	tenants, found := tenants[:min(len(tenants), enough)], 0
	for _, t := range tenants {
		tables, _ := d.catalog(t.Database) // a database that is not there is no match
		tables = slices.DeleteFunc(slices.Clone(tables), func(f layout.Found) bool { return t.Schema != "" && f.Schema != t.Schema })
		users := layout.Recognise(tables)
		if len(users) == 0 || h.byColumn && t.Database == registry && !users[0].Has(tenantColumn) {
			continue
		}
		if found++; found == 1 || h.byColumn && users[0].Has(tenantColumn) {
			h.tenant, h.tables = t, tables
		}
	}
	return h, 2*found >= len(tenants)
}

// domains is empty unless there is a table of them, as django-tenants and stancl/tenancy have.
func domains(tables []layout.Found) entry {
	for _, t := range tables {
		if t.InDefault && t.Has("domain", tenantColumn) {
			return nested("hosts", table(t, false, column(layout.Domain, t.Column("domain")), column(layout.Key, t.Column(tenantColumn)))...)
		}
	}
	return entry{}
}
