package sqlstore

import (
	"fmt"
	"slices"
	"strings"

	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

// Whoever writes to a database must not decide how much memory is spent here, so every
// statement limits the size of each value, and the number of rows that are kept.
const (
	maxValueBytes = 4 << 10
	maxThemeBytes = 4 << 20
	// maxCandidates bounds the rows that a database may offer for one name or id.
	maxCandidates = 64
	maxTenants    = 250_000
)

// tooLarge stands in for a value that is over its limit.
const tooLarge = "[too large to read]"

// selection is a SELECT on the database's table.
type selection struct {
	fields []layout.Field             // nil is all of the layout's
	where  func(*engine.Query) string // nil is every row
	// maxRows, unless 0, is the most rows that there may be. More is an error that wraps identity.ErrOversized.
	maxRows int
}

// statement leaves out the fields whose columns this database lacks, and returns the rest.
func (sel selection) statement(q *engine.Query) (statement string, fields []layout.Field) {
	var values []string
	for _, c := range q.Spec.Columns {
		if found, ok := q.Columns[c.Field]; ok && (sel.fields == nil || slices.Contains(sel.fields, c.Field)) {
			fields, values = append(fields, c.Field), append(values, found.Value)
		}
	}
	rest := strings.Join(values, ", ") + " FROM " + q.Name
	if sel.where != nil {
		rest += " WHERE " + sel.where(q)
	}
	if sel.maxRows == 0 {
		return "SELECT " + rest, fields
	}
	return fmt.Sprintf(q.Dialect.First, sel.maxRows+1, rest), fields
}

// read visits each row of a selection.
func (db *database) read(s *engine.Session, sel selection, visit func(*row)) error {
	q, err := db.query(s)
	if err != nil {
		return err
	}
	statement, fields := sel.statement(q)
	r := &row{spec: q.Spec, fields: fields, values: make([]any, len(fields))}
	dest := make([]any, len(fields))
	for i := range dest {
		dest[i] = &r.values[i]
	}
	rows := 0
	err = s.Each(statement, q.Args, dest, func() {
		r.oversized = nil
		for i, field := range fields {
			if b, ok := r.values[i].([]byte); ok {
				r.values[i] = string(b)
			}
			if text, _ := r.values[i].(string); len(text) > q.Columns[field].MaxBytes {
				r.values[i], r.oversized = tooLarge, append(r.oversized, field)
			}
		}
		rows++
		visit(r)
	})
	if err == nil && sel.maxRows > 0 && rows > sel.maxRows {
		return declinedError{fmt.Errorf("the result is %w: it has more than %d rows", identity.ErrOversized, sel.maxRows)}
	}
	return err
}

// row is one row of a selection. It is good until the next one is read.
type row struct {
	spec   *layout.Table
	fields []layout.Field
	values []any
	// oversized lists the fields whose value is tooLarge.
	oversized []layout.Field
}

// value is nil for NULL, and for a field that was not read.
func (r *row) value(field layout.Field) any {
	if i := slices.Index(r.fields, field); i >= 0 {
		return r.values[i]
	}
	return nil
}

// oversizedNames lists the columns whose value is tooLarge.
func (r *row) oversizedNames() string {
	names := make([]string, len(r.oversized))
	for i, field := range r.oversized {
		names[i] = r.spec.NameOf(field)
	}
	return strings.Join(names, ", ")
}

// text is a value as it is stored, and "" for NULL.
func (r *row) text(field layout.Field) string {
	switch v := r.value(field).(type) {
	case nil:
		return ""
	case string:
		return v
	default:
		return fmt.Sprint(v)
	}
}

func (r *row) optional(field layout.Field) *string {
	if r.value(field) == nil {
		return nil
	}
	return new(r.text(field))
}

func (r *row) flag(field layout.Field) bool {
	var f flag
	_ = f.Scan(r.value(field))
	return bool(f)
}

func (r *row) number(field layout.Field) (n number) {
	_ = n.Scan(r.value(field))
	return n
}

func (r *row) instant(field layout.Field) (i instant) {
	_ = i.Scan(r.value(field))
	return i
}
