// Package layout describes where an application keeps its tenants and users: which table
// and columns hold what. It is data. The store builds its statements from it, and
// whatever must name a column to an operator looks the name up here.
package layout

import "slices"

// Layout is one application's tables.
type Layout struct {
	Name string
	// Tenants is in the registry's database, and Users in each tenant's.
	Tenants, Users Table
}

// Table is a table as the application defines it. Names match in any letter case.
type Table struct {
	Name string
	// Schemas are where to look, best first, on engines that have them; "" is the default one.
	Schemas []string
	Columns []Column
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

// Column returns the column that holds field, or the zero Column.
func (t *Table) Column(field Field) Column {
	if i := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Field == field }); i >= 0 {
		return t.Columns[i]
	}
	return Column{}
}

// NameOf returns the name of the column that holds field, or "".
func (t *Table) NameOf(field Field) string { return t.Column(field).Name }
