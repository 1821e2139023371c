// Package layout describes where an application keeps its tenants and users: which table
// and columns hold what. It is data. The store builds its statements from it, and
// whatever must name a column to an operator looks the name up here.
package layout

import (
	"slices"
	"strings"
)

// Layout is one application's tables. A Table without a Name is one that it does not have.
type Layout struct {
	Name string
	// Guest says that the tables are another application's. gsmauth then adds and edits no
	// row, reads every hash format, and never rehashes.
	Guest bool
	// Hash is the password.Shape that the application writes as it is shipped.
	Hash     string
	Matching Matching
	// Caveats are what the layout takes for granted, because only the application's code says.
	Caveats []Caveat

	// Tenants and Domains are in the registry's database.
	Tenants, Domains Table
	Tenancy          Tenancy

	// The rest are in each tenant's. Members gives users their roles: the ids of rows of
	// Roles or, without that table, names. A row of any of Devices is a second factor.
	Users, Members, Roles Table
	Devices               []Table
	Secrets               Secrets

	// ExpectsFactors, unless nil, says whether a company's users may enrol, so that Factors must be readable if it exists.
	ExpectsFactors func(company string) bool
}

// Caveat applies where its Field has a column.
type Caveat struct {
	Field Field
	Text  string
}

// Known lists the layouts that a settings file may name. The first is the default.
var Known = []*Layout{Platform, identityCore, django, laravel, devise, Custom}

// Clone returns a copy that may be changed.
func (l *Layout) Clone() *Layout {
	clone := *l
	clone.Devices = slices.Clone(l.Devices)
	for _, t := range append(clone.RegistryTables(), clone.UserTables()...) {
		t.Columns = slices.Clone(t.Columns)
	}
	return &clone
}

// RegistryTables lists the tables of the registry's database, Tenants first.
func (l *Layout) RegistryTables() []*Table { return []*Table{&l.Tenants, &l.Domains} }

// UserTables lists the application's tables of a tenant's database, Users first.
func (l *Layout) UserTables() []*Table {
	tables := []*Table{&l.Users, &l.Members, &l.Roles, &l.Secrets.Tokens, &l.Secrets.Clocks, &l.Secrets.Sheets, &l.Secrets.Codes}
	for i := range l.Devices {
		tables = append(tables, &l.Devices[i])
	}
	return tables
}

// DemandsFactor says whether a row of t is a reason to ask for a second factor.
func (l *Layout) DemandsFactor(t *Table) bool {
	for i := range l.Devices {
		if t == &l.Devices[i] {
			return true
		}
	}
	return t == Factors
}

// Table is a table or a view as the application defines it. Names match in any letter case.
type Table struct {
	Name string
	// Alias is another spelling that is in use.
	Alias string
	// Schemas are where to look, best first, on engines that have them; "" is the default
	// one, and so is none. A tenant's own schema takes their place.
	Schemas []string
	Columns []Column
	// Optional says that some of the application's databases lack the table.
	Optional bool
}

// Column says what a column holds.
type Column struct {
	Field Field
	Name  string
	// Alias is another spelling that is in use.
	Alias string
	// Optional says that some of the application's databases lack the column.
	Optional bool

	// The rest is how the column is defined, where gsmauth may create the table.
	Kind                  Kind
	Width                 int
	Nullable, Key, Unique bool
}

// Kind is a column's type, on any engine.
type Kind int

// The kinds of column.
const (
	Text     Kind = iota
	NameText      // text that is looked up without regard to case
	LongText
	GUID
	Integer
	Flag
	Instant
)

func (t *Table) index(field Field) int {
	return slices.IndexFunc(t.Columns, func(c Column) bool { return c.Field == field })
}

// Column returns the column that holds field, or the zero Column.
func (t *Table) Column(field Field) Column {
	if i := t.index(field); i >= 0 {
		return t.Columns[i]
	}
	return Column{}
}

// NameOf returns the name of the column that holds field, or "".
func (t *Table) NameOf(field Field) string { return t.Column(field).Name }

// Has says whether some column holds field.
func (t *Table) Has(field Field) bool { return t.index(field) >= 0 }

// Map says that the column called name holds field, and must exist. With "", none holds it.
func (t *Table) Map(field Field, name string) {
	switch i := t.index(field); {
	case i < 0 && name != "":
		t.Columns = append(t.Columns, Column{Field: field, Name: name})
	case name != "":
		t.Columns[i].Name, t.Columns[i].Alias, t.Columns[i].Optional = name, "", false
	case i >= 0:
		t.Columns = slices.Delete(t.Columns, i, i+1)
	}
}

// Complete fills in what follows from Users: the names that are made from its name, its
// schema, and its column of tenants, which the other tables may have too.
func (l *Layout) Complete() {
	for _, t := range l.UserTables()[1:] {
		if t.Optional {
			t.Name = strings.ReplaceAll(t.Name, usersMark, l.Users.Name)
		}
		if t.Schemas == nil {
			t.Schemas = l.Users.Schemas
		}
		if l.Users.Has(Tenant) && !t.Has(Tenant) {
			t.Columns = append(t.Columns, Column{Field: Tenant, Name: l.Users.NameOf(Tenant), Optional: true})
		}
	}
	if l.Matching == UpperCase && !l.Users.Has(NormalizedName) {
		l.Matching = AnyCase
	}
}

// usersMark stands for the name of Users in that of another table.
const usersMark = "{users}"
