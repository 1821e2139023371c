package sqlstore

import (
	"database/sql"
	"fmt"
	"slices"
	"strings"
	"time"

	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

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

// described is a table as the catalog had it at some time.
type described struct {
	*engine.Table
	at time.Time
}

// catalogLifetime bounds how long a change to a table goes unnoticed if it breaks no statement.
const catalogLifetime = time.Minute

// query starts a statement on the database's table.
func (db *database) query(s *engine.Session) (*engine.Query, error) {
	known := db.table.Load()
	if known == nil || time.Since(known.at) > catalogLifetime {
		t, err := db.describe(s)
		if err != nil {
			return nil, err
		}
		known = &described{t, time.Now()}
		db.table.Store(known)
	}
	return &engine.Query{Table: known.Table, Dialect: db.engine.Dialect()}, nil
}

type catalogRow struct {
	schema, table, column             string
	isDefault, rowSecurity, fixedSize flag
	collation                         sql.NullString
}

// describe reads the table's real names from the catalog. Errors are no guide: on
// Babelfish a missing table, a missing column and a refusal share one number.
func (db *database) describe(s *engine.Session) (*engine.Table, error) {
	spec, d := db.spec, db.engine.Dialect()
	var rows []catalogRow
	var r catalogRow
	err := s.Each(d.Catalog, []any{strings.ToLower(spec.Name)},
		[]any{&r.schema, &r.isDefault, &r.table, &r.rowSecurity, &r.column, &r.collation, &r.fixedSize}, func() { rows = append(rows, r) })
	if err != nil {
		return nil, err
	}
	if rows = choose(spec, rows, d); len(rows) == 0 {
		return nil, &ShapeError{Table: d.Qualified(spec)}
	}
	t := &engine.Table{
		Spec: spec, Name: d.Quote(rows[0].table), Columns: map[layout.Field]engine.Column{},
		CatalogKey: []any{rows[0].table}, RowSecurity: bool(rows[0].rowSecurity),
	}
	if d.HasSchemas {
		t.Name = d.Quote(rows[0].schema) + "." + t.Name
		t.CatalogKey = []any{rows[0].schema, rows[0].table}
	}
	var missing []string
	for _, c := range spec.Columns {
		i := slices.IndexFunc(rows, func(r catalogRow) bool { return strings.EqualFold(r.column, c.Name) })
		if i < 0 {
			i = slices.IndexFunc(rows, func(r catalogRow) bool { return strings.EqualFold(r.column, c.Alias) })
		}
		switch {
		case i >= 0:
			t.Columns[c.Field] = rows[i].as(c, d)
		case c.Alias != "":
			missing = append(missing, c.Name+" (or "+c.Alias+")")
		case !c.Optional:
			missing = append(missing, c.Name)
		}
	}
	if missing != nil {
		return nil, &ShapeError{Table: d.Qualified(spec), Columns: missing}
	}
	return t, nil
}

// as returns r as a layout's column. A GUID is always read as text, since SQL Server's
// driver hands over its bytes in mixed order.
func (r catalogRow) as(c layout.Column, d *engine.Dialect) engine.Column {
	found := engine.Column{Name: r.column, Quoted: d.Quote(r.column), Collation: r.collation.String, MaxBytes: maxValueBytes}
	if c.Kind == layout.LongText {
		found.MaxBytes = maxThemeBytes
	}
	if found.Value = found.Quoted; !r.fixedSize || c.Kind == layout.GUID {
		found.Value = fmt.Sprintf(d.Bounded, found.Quoted, found.MaxBytes+1)
	}
	return found
}

// choose keeps the rows of one table: that in the best schema and, where several
// there differ only in case, the one with the layout's spelling.
func choose(spec *layout.Table, rows []catalogRow, d *engine.Dialect) []catalogRow {
	for _, schema := range spec.Schemas {
		var best *catalogRow
		for i, r := range rows {
			here := !d.HasSchemas || strings.EqualFold(r.schema, schema) || schema == "" && bool(r.isDefault)
			if here && (best == nil || r.table == spec.Name) {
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
