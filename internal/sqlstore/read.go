package sqlstore

import (
	"fmt"
	"slices"
	"strings"

	"gsmauth/internal/identity"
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
	columns []string
	where   func(*query) string // nil is every row
	// maxRows, unless 0, is the most rows that there may be. More is an error that wraps identity.ErrOversized.
	maxRows int
}

func (sel selection) statement(q *query) string {
	values := make([]string, len(sel.columns))
	for i, name := range sel.columns {
		values[i] = q.columns[name].value
	}
	rest := strings.Join(values, ", ") + " FROM " + q.name
	if sel.where != nil {
		rest += " WHERE " + sel.where(q)
	}
	if sel.maxRows == 0 {
		return "SELECT " + rest
	}
	return fmt.Sprintf(q.dialect.first, sel.maxRows+1, rest)
}

// row is one row of a selection. It is good until the next one is read.
type row struct {
	columns []string
	values  []any
	// oversized lists the columns whose value is tooLarge.
	oversized []string
}

func (r *row) value(column string) any { return r.values[slices.Index(r.columns, column)] }

// read visits each row of a selection.
func (s *session) read(sel selection, visit func(*row)) error {
	q, err := s.query()
	if err != nil {
		return err
	}
	r := &row{columns: sel.columns, values: make([]any, len(sel.columns))}
	dest := make([]any, len(r.values))
	for i := range dest {
		dest[i] = &r.values[i]
	}
	rows, statement := 0, sel.statement(q)
	err = s.each(statement, q.args, dest, func() {
		r.oversized = nil
		for i, name := range r.columns {
			if b, ok := r.values[i].([]byte); ok {
				r.values[i] = string(b)
			}
			if text, _ := r.values[i].(string); len(text) > q.columns[name].maxBytes {
				r.values[i], r.oversized = tooLarge, append(r.oversized, name)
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

// text is a value as it is stored, and "" for NULL.
func (r *row) text(column string) string {
	switch v := r.value(column).(type) {
	case nil:
		return ""
	case string:
		return v
	default:
		return fmt.Sprint(v)
	}
}

func (r *row) optional(column string) *string {
	if r.value(column) == nil {
		return nil
	}
	return new(r.text(column))
}

func (r *row) flag(column string) bool {
	var f flag
	_ = f.Scan(r.value(column))
	return bool(f)
}

func (r *row) number(column string) (n number) {
	_ = n.Scan(r.value(column))
	return n
}

func (r *row) instant(column string) (i instant) {
	_ = i.Scan(r.value(column))
	return i
}
