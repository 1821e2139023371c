package sqlstore

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"time"

	"gsmauth/internal/identity"
)

// session is one call's connection and deadline.
type session struct {
	ctx    context.Context
	db     *database
	conn   *sql.Conn
	runner interface { // conn, or a transaction on it
		QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
		ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	}
}

// each calls row after scanning each result row into dest.
func (s *session) each(statement string, args, dest []any, row func()) error {
	rows, err := s.runner.QueryContext(s.ctx, statement, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := rows.Scan(dest...); err != nil {
			return err
		}
		row()
	}
	return rows.Err()
}

// exec returns whether the statement matched any row.
func (s *session) exec(statement string, args ...any) (matched bool, err error) {
	result, err := s.runner.ExecContext(s.ctx, statement, args...)
	if err != nil {
		return false, err
	}
	n, err := result.RowsAffected()
	return n > 0, err
}

// atomically runs work in a transaction.
func (s *session) atomically(work func(*session) error) error {
	tx, err := s.conn.BeginTx(s.ctx, nil)
	if err != nil {
		return err
	}
	inside := *s
	inside.runner = tx
	if err := work(&inside); err != nil {
		_ = tx.Rollback()
		return err
	}
	return tx.Commit()
}

// catalogLifetime bounds how long a change to a table goes unnoticed if it breaks no statement.
const catalogLifetime = time.Minute

// query starts a statement on the database's table.
func (s *session) query() (*query, error) {
	t := s.db.table.Load()
	if t == nil || time.Since(t.readAt) > catalogLifetime {
		var err error
		if t, err = s.describe(); err != nil {
			return nil, err
		}
		s.db.table.Store(t)
	}
	return &query{table: t, dialect: s.db.engine.dialect()}, nil
}

// query gathers a statement's parameters. Only quoted names from the catalog and
// placeholders ever become SQL text. Call arg in the order of the text: MySQL's
// placeholders have no numbers.
type query struct {
	*table
	dialect *dialect
	args    []any
}

// arg adds a parameter and returns its placeholder. NULLs go with a type, which TDS needs.
func (q *query) arg(value any) string {
	switch v := value.(type) {
	case bool:
		value = q.dialect.flag(v)
	case identity.Secret:
		value = sql.NullString{String: string(v), Valid: v != ""}
	case *string:
		if v == nil {
			value = sql.NullString{}
		}
	case time.Time:
		if value = (sql.NullTime{}); !v.IsZero() {
			value = q.dialect.instant(v.UTC().Truncate(time.Microsecond))
		}
	}
	q.args = append(q.args, value)
	if !strings.Contains(q.dialect.placeholder, "%") {
		return q.dialect.placeholder
	}
	return fmt.Sprintf(q.dialect.placeholder, len(q.args))
}

// field is a column, by the contract's name for it, and a value to write there.
type field struct {
	column string
	value  any
}

// set returns an UPDATE statement up to its WHERE.
func (q *query) set(fields ...field) string {
	parts := make([]string, len(fields))
	for i, f := range fields {
		parts[i] = q.column(f.column) + " = " + q.arg(f.value)
	}
	return "UPDATE " + q.name + " SET " + strings.Join(parts, ", ")
}

// insert returns an INSERT statement for rows that all have the same columns.
func (q *query) insert(rows ...[]field) string {
	names, tuples := make([]string, len(rows[0])), make([]string, len(rows))
	for i, f := range rows[0] {
		names[i] = q.column(f.column)
	}
	marks := make([]string, len(names))
	for i, row := range rows {
		for j, f := range row {
			marks[j] = q.arg(f.value)
		}
		tuples[i] = "(" + strings.Join(marks, ", ") + ")"
	}
	return "INSERT INTO " + q.name + " (" + strings.Join(names, ", ") + ") VALUES " + strings.Join(tuples, ", ")
}
