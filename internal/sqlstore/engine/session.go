package engine

import (
	"context"
	"database/sql"
	"errors"

	"gsmauth/internal/dsn"
)

// Session is one call's connection and deadline.
type Session struct {
	Ctx    context.Context
	Target *dsn.Target
	Conn   *sql.Conn
	// Runner is Conn, or a transaction on it.
	Runner interface {
		QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
		ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	}
}

// Each calls row after scanning each result row into dest.
func (s *Session) Each(statement string, args, dest []any, row func()) error {
	rows, err := s.Runner.QueryContext(s.Ctx, statement, args...)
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

// Finds says whether a query gives any row.
func (s *Session) Finds(statement string, args ...any) (bool, error) {
	rows, err := s.Runner.QueryContext(s.Ctx, statement, args...)
	if err != nil {
		return false, err
	}
	defer rows.Close()
	found := rows.Next()
	return found, rows.Err()
}

// Run runs a statement that gives no rows.
func (s *Session) Run(statement string, args ...any) error {
	_, err := s.Runner.ExecContext(s.Ctx, statement, args...)
	return err
}

// Update is Run that returns how many rows the server says that it met.
func (s *Session) Update(statement string, args ...any) (int64, error) {
	result, err := s.Runner.ExecContext(s.Ctx, statement, args...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

// Atomically runs work in a transaction.
func (s *Session) Atomically(work func(*Session) error) error {
	tx, err := s.Conn.BeginTx(s.Ctx, nil)
	if err != nil {
		return err
	}
	inside := *s
	inside.Runner = tx
	if err := work(&inside); err != nil {
		_ = tx.Rollback()
		return err
	}
	return tx.Commit()
}

// ErrUndo is for work to end a transaction with, when nothing is wrong with the database.
var ErrUndo = errors.New("roll back")

// Rehearse runs work in a transaction that is always rolled back.
func (s *Session) Rehearse(work func(*Session) error) error {
	err := s.Atomically(func(s *Session) error {
		if err := work(s); err != nil {
			return err
		}
		return ErrUndo
	})
	if errors.Is(err, ErrUndo) {
		return nil
	}
	return err
}
