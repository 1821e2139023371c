package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
	"gsmauth/internal/sqlstore/sqlite"
)

// slowStatement is the time given to one statement that may rightly take long, such as
// CREATE DATABASE or a large COMMIT, once the server has shown that it is alive.
const slowStatement = 2 * time.Minute

var errStalled = fmt.Errorf("database %w: no answer in time: %w", identity.ErrUnavailable, context.DeadlineExceeded)

// patiently is call for work of any length. Its deadline is the usual one until work
// moves it with allow, so a large table has the time it needs and a dead server does not.
func (db *database) patiently(ctx context.Context, work func(s *engine.Session, allow func(time.Duration)) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(db.timeout, func() { cancel(errStalled) })
	defer watchdog.Stop()
	err := db.attempt(ctx, func(s *engine.Session) error {
		return work(s, func(d time.Duration) { watchdog.Reset(d) })
	})
	if err != nil && errors.Is(context.Cause(ctx), errStalled) {
		return errStalled
	}
	return db.explain(ctx, err)
}

// CreateDatabase makes the database, unless it exists.
func (db *database) CreateDatabase(ctx context.Context) (created bool, err error) {
	if db.target.Engine == dsn.SQLite {
		return sqlite.CreateFile(ctx, db.target.Database)
	}
	reach := func() error { return db.call(ctx, func(*engine.Session) error { return nil }) }
	if db.target.Database == "" {
		return false, reach()
	}
	// The server is asked first: after a login to a missing database, PgBouncer tries no other for a while.
	home := db.target
	home.Database = db.engine.Admin().SQL().Home
	server, err := open(nil, nil, home, db.timeout)
	if err != nil {
		return false, err
	}
	defer server.Close()
	var reached bool
	err = server.patiently(ctx, func(s *engine.Session, allow func(time.Duration)) error {
		reached = true
		statement, err := db.engine.Admin().NewDatabase(s, db.target.Database)
		if created = statement != ""; err != nil || !created {
			return err
		}
		allow(slowStatement)
		return s.Run(statement)
	})
	if created && err == nil {
		return true, nil
	}
	// A user may be able to enter the database, and yet not the server's own, or not see it listed there.
	if direct := reach(); direct == nil || err == nil || !reached {
		return false, direct
	}
	return false, fmt.Errorf("database %q cannot be created: %w", db.target.Database, err)
}

// CreateTable makes the table and its indexes, unless it exists: one that does is
// never altered, and is an error if it lacks a column.
func (db *database) CreateTable(ctx context.Context) (created bool, err error) {
	err = db.call(ctx, func(s *engine.Session) error {
		var shape *ShapeError
		if _, err := db.describe(s); !errors.As(err, &shape) || len(shape.Columns) > 0 {
			return err
		}
		if !engine.Plain(db.spec) {
			return declinedError{fmt.Errorf("table %q has names that need quotes: create it yourself", db.spec.Name)}
		}
		statements, err := db.engine.Admin().NewTable(s, db.spec)
		if err != nil {
			return err
		}
		created = true
		db.forget()
		return s.Atomically(func(s *engine.Session) error {
			for _, statement := range statements {
				if err := s.Run(statement); err != nil {
					return err
				}
			}
			return nil
		})
	})
	return created && err == nil, err
}

// Probe fails unless each table is there, has its columns and may be read.
func (db *database) Probe(ctx context.Context) error {
	return db.call(ctx, func(s *engine.Session) error {
		for _, spec := range db.specs {
			if err := db.read(s, selection{
				table: spec, whole: db.layout.DemandsFactor(spec), where: func(*engine.Query) string { return "1 = 0" },
			}, func(*row) {}); err != nil {
				return err
			}
		}
		return nil
	})
}

// Engine is the kind of database.
func (db *database) Engine() dsn.Engine { return db.target.Engine }

// Exposed says whether the connection crosses a network unencrypted.
func (db *database) Exposed(ctx context.Context) (exposed bool, err error) {
	err = db.call(ctx, func(s *engine.Session) (err error) {
		exposed, err = db.engine.Admin().Exposed(s)
		return err
	})
	return exposed, err
}

// RowSecurity says whether PostgreSQL's row-level security decides which of the table's
// rows this database user sees and may change.
func (db *database) RowSecurity(ctx context.Context) (on bool, err error) {
	err = db.call(ctx, func(s *engine.Session) error {
		q, err := db.query(s)
		on = err == nil && q.RowSecurity
		return err
	})
	return on, err
}

// Writable says whether the database user may write what logins and password changes
// write. It changes nothing.
func (u *Users) Writable(ctx context.Context) (writable bool, err error) {
	err = u.call(ctx, func(s *engine.Session) error {
		q, err := u.query(s)
		if err != nil {
			return err
		}
		var columns []engine.Column
		for field, column := range q.Columns {
			if field.Written() {
				columns = append(columns, column)
			}
		}
		writable, err = u.engine.Admin().Writable(s, q.Table, columns)
		return err
	})
	return writable, err
}

// NameIndex says what the lookup of a username lacks.
func (u *Users) NameIndex(ctx context.Context) (advice engine.IndexAdvice, err error) {
	err = u.call(ctx, func(s *engine.Session) error {
		q, err := u.query(s)
		if err == nil {
			advice, err = u.engine.Admin().NameIndex(s, q, q.Columns[u.layout.Matching.Field()], u.layout.Matching == layout.AnyCase)
		}
		return err
	})
	return advice, err
}
