package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// tableSpec is a table as the platform defines it.
type tableSpec struct {
	name string
	// schemas are where to look, best first, on engines that have them; "" is the default one.
	schemas []string
	columns []columnSpec
}

type columnSpec struct {
	name     string
	alias    string // another spelling that is in use
	kind     columnKind
	width    int
	nullable bool
	optional bool // older tables lack the column
	extra    string
}

type columnKind int

const (
	textColumn columnKind = iota
	nameColumn            // text that is looked up without regard to case
	longTextColumn
	guidColumn
	intColumn
	flagColumn
	instantColumn
)

// table is a table as the database has it.
type table struct {
	name    string // quoted, with its schema
	columns map[string]column
	// catalogKey is the unquoted schema, on engines that have them, and name.
	catalogKey []any
	// rowSecurity says that policies decide which rows this database user sees and may change.
	rowSecurity bool
	readAt      time.Time
}

type column struct {
	quoted, collation string
	// value is the expression that reads the column. If it gives more than maxBytes, the value is too large.
	value    string
	maxBytes int
}

// column returns the quoted name of a column of the spec.
func (t *table) column(name string) string { return t.columns[name].quoted }

// ShapeError says that a table, or some of its columns, are not there.
type ShapeError struct {
	Table   string
	Columns []string // empty if the whole table is missing
}

func (e *ShapeError) Error() string {
	if len(e.Columns) == 0 {
		return fmt.Sprintf("table %s does not exist, or this database user may not read it", e.Table)
	}
	return fmt.Sprintf("table %s lacks the column %s", e.Table, strings.Join(e.Columns, ", "))
}

type catalogRow struct {
	schema, table, column             string
	isDefault, rowSecurity, fixedSize flag
	collation                         sql.NullString
}

// describe reads the table's real names from the catalog. Errors are no guide: on
// Babelfish a missing table, a missing column and a refusal share one number.
func (s *session) describe() (*table, error) {
	spec, d := s.db.spec, s.db.engine.dialect()
	var rows []catalogRow
	var r catalogRow
	err := s.each(d.catalog, []any{strings.ToLower(spec.name)},
		[]any{&r.schema, &r.isDefault, &r.table, &r.rowSecurity, &r.column, &r.collation, &r.fixedSize}, func() { rows = append(rows, r) })
	if err != nil {
		return nil, err
	}
	if rows = spec.choose(rows, d); len(rows) == 0 {
		return nil, &ShapeError{Table: spec.qualified(d)}
	}
	t := &table{
		name: d.quote(rows[0].table), columns: map[string]column{}, catalogKey: []any{rows[0].table},
		rowSecurity: bool(rows[0].rowSecurity), readAt: time.Now(),
	}
	if d.hasSchemas {
		t.name = d.quote(rows[0].schema) + "." + t.name
		t.catalogKey = []any{rows[0].schema, rows[0].table}
	}
	var missing []string
	for _, c := range spec.columns {
		i := slices.IndexFunc(rows, func(r catalogRow) bool { return strings.EqualFold(r.column, c.name) })
		if i < 0 {
			i = slices.IndexFunc(rows, func(r catalogRow) bool { return strings.EqualFold(r.column, c.alias) })
		}
		switch {
		case i >= 0:
			t.columns[c.name] = c.as(rows[i], d)
		case c.alias != "":
			missing = append(missing, c.name+" (or "+c.alias+")")
		case !c.optional:
			missing = append(missing, c.name)
		}
	}
	if missing != nil {
		return nil, &ShapeError{Table: spec.qualified(d), Columns: missing}
	}
	return t, nil
}

// as returns the column as the catalog has it. A GUID is always read as text, since SQL
// Server's driver hands over its bytes in mixed order.
func (c columnSpec) as(r catalogRow, d *dialect) column {
	found := column{quoted: d.quote(r.column), collation: r.collation.String, maxBytes: maxValueBytes}
	if c.kind == longTextColumn {
		found.maxBytes = maxThemeBytes
	}
	if found.value = found.quoted; !r.fixedSize || c.kind == guidColumn {
		found.value = fmt.Sprintf(d.bounded, found.quoted, found.maxBytes+1)
	}
	return found
}

// choose keeps the rows of one table: that in the best schema and, where several
// there differ only in case, the one with the platform's spelling.
func (spec *tableSpec) choose(rows []catalogRow, d *dialect) []catalogRow {
	for _, schema := range spec.schemas {
		var best *catalogRow
		for i, r := range rows {
			here := !d.hasSchemas || strings.EqualFold(r.schema, schema) || schema == "" && bool(r.isDefault)
			if here && (best == nil || r.table == spec.name) {
				best = &rows[i]
			}
		}
		if best != nil {
			chosen := *best
			return slices.DeleteFunc(rows, func(r catalogRow) bool { return r.schema != chosen.schema || r.table != chosen.table })
		}
	}
	return nil
}

// qualified is the name under which the table is created, unquoted.
func (spec *tableSpec) qualified(d *dialect) string {
	if d.hasSchemas && spec.schemas[0] != "" {
		return spec.schemas[0] + "." + spec.name
	}
	return spec.name
}

func (d *dialect) quote(name string) string {
	return d.openQuote + strings.ReplaceAll(name, d.closeQuote, d.closeQuote+d.closeQuote) + d.closeQuote
}

// definition returns the CREATE TABLE statement. types has a format for each kind of
// column, in which {n} stands for the width.
func (spec *tableSpec) definition(d *dialect, types map[columnKind]string) string {
	lines := make([]string, len(spec.columns))
	for i, c := range spec.columns {
		null := " NOT NULL "
		if c.nullable {
			null = " NULL "
		}
		lines[i] = strings.TrimSpace(c.name + " " + strings.Replace(types[c.kind], "{n}", fmt.Sprint(c.width), 1) + null + c.extra)
	}
	return "CREATE TABLE " + spec.qualified(d) + " (\n  " + strings.Join(lines, ",\n  ") + "\n)"
}

// CreateTable makes the table and its indexes, unless it exists: one that does is
// never altered, and is an error if it lacks a column.
func (db *database) CreateTable(ctx context.Context) (created bool, err error) {
	err = db.call(ctx, func(s *session) error {
		var shape *ShapeError
		if _, err := s.describe(); !errors.As(err, &shape) || len(shape.Columns) > 0 {
			return err
		}
		statements, err := db.engine.create(s, db.spec)
		if err != nil {
			return err
		}
		created = true
		db.table.Store(nil)
		return s.atomically(func(s *session) error {
			for _, statement := range statements {
				if _, err := s.runner.ExecContext(s.ctx, statement); err != nil {
					return err
				}
			}
			return nil
		})
	})
	return created && err == nil, err
}
