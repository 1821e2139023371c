package sqlstore

import (
	"slices"
	"strings"

	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

// value is what to write in the column that holds a field.
type value struct {
	field layout.Field
	value any
}

// present leaves out the values whose columns the table lacks.
func present(q *engine.Query, values ...value) []value {
	return slices.DeleteFunc(values, func(v value) bool { return q.Column(v.field) == "" })
}

// set returns an UPDATE statement up to its WHERE.
func set(q *engine.Query, values ...value) string {
	parts := make([]string, len(values))
	for i, v := range values {
		parts[i] = q.Column(v.field) + " = " + q.Arg(v.value)
	}
	return "UPDATE " + q.Name + " SET " + strings.Join(parts, ", ")
}

// insert returns an INSERT statement for rows that all have the same fields.
func insert(q *engine.Query, rows ...[]value) string {
	names, tuples := make([]string, len(rows[0])), make([]string, len(rows))
	for i, v := range rows[0] {
		names[i] = q.Column(v.field)
	}
	marks := make([]string, len(names))
	for i, row := range rows {
		for j, v := range row {
			marks[j] = q.Arg(v.value)
		}
		tuples[i] = "(" + strings.Join(marks, ", ") + ")"
	}
	return "INSERT INTO " + q.Name + " (" + strings.Join(names, ", ") + ") VALUES " + strings.Join(tuples, ", ")
}

// updateExactly completes an UPDATE for the rows with ids, and says whether it met one row for each.
func updateExactly(s *engine.Session, q *engine.Query, update string, ids ...string) (bool, error) {
	update += " WHERE " + q.Column(layout.ID) + " IN " + q.List(ids)
	n, err := s.Update(update, q.Args...)
	if err == nil && n != int64(len(ids)) && q.Dialect.Miscounts {
		count := q.Next()
		statement := "SELECT COUNT(*) FROM " + q.Name + " WHERE " + count.Column(layout.ID) + " IN " + count.List(ids)
		err = s.Each(statement, count.Args, []any{&n}, func() {})
	}
	return n == int64(len(ids)), err
}
