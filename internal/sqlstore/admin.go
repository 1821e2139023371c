package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
)

// administration is the part of an engine that only the command line uses.
type administration interface {
	adminSQL() *adminSQL
	// newDatabase returns the statement that makes a database, or "" if it exists.
	newDatabase(s *session, name string) (string, error)
	// exposed says whether the session crosses a network unencrypted.
	exposed(s *session) (bool, error)
	// writable says whether columns may be updated, and changes nothing.
	writable(s *session, t *table, columns []string) (bool, error)
	// nameIndex says what, if anything, sameName lacks to find a name by an index.
	nameIndex(s *session, q *query) (IndexAdvice, error)
}

// adminSQL is the part of administration that is only spelling. Each query takes a table's catalogKey.
type adminSQL struct {
	// home is a database that every server has, or "" if a session needs none.
	home string
	// columns lists name, width, whether NULL is refused, and whether there is a default.
	columns string
	// profiles gives the schema, table and column to which IdProfile refers.
	profiles string
	// irreversible, if not "", gives a row if the table cannot roll a write back.
	irreversible string
	// beforeBulk, if not "", prepares a session for a large write.
	beforeBulk string
	// batch is how many users one statement writes.
	batch int
}

// slowStatement is the time given to one statement that may rightly take long, such as
// CREATE DATABASE or a large COMMIT, once the server has shown that it is alive.
const slowStatement = 2 * time.Minute

var errStalled = fmt.Errorf("database %w: no answer in time: %w", identity.ErrUnavailable, context.DeadlineExceeded)

// patiently is call for work of any length. Its deadline is the usual one until work
// moves it with allow, so a large table has the time it needs and a dead server does not.
func (db *database) patiently(ctx context.Context, work func(s *session, allow func(time.Duration)) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(db.timeout, func() { cancel(errStalled) })
	defer watchdog.Stop()
	err := db.attempt(ctx, func(s *session) error {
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
		return CreateFile(ctx, db.target.Database)
	}
	reach := func() error { return db.call(ctx, func(*session) error { return nil }) }
	if db.target.Database == "" {
		return false, reach()
	}
	// The server is asked first: after a login to a missing database, PgBouncer tries no other for a while.
	home := db.target
	home.Database = db.engine.adminSQL().home
	server, err := open(home, db.timeout, nil)
	if err != nil {
		return false, err
	}
	defer server.Close()
	var reached bool
	err = server.patiently(ctx, func(s *session, allow func(time.Duration)) error {
		reached = true
		statement, err := db.engine.newDatabase(s, db.target.Database)
		if created = statement != ""; err != nil || !created {
			return err
		}
		allow(slowStatement)
		_, err = s.runner.ExecContext(s.ctx, statement)
		return err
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

// Probe fails unless the table is there, has its columns and may be read.
func (db *database) Probe(ctx context.Context) error {
	return db.call(ctx, func(s *session) error {
		q, err := s.query()
		if err != nil {
			return err
		}
		var present []string
		for name := range q.columns {
			present = append(present, name)
		}
		return s.read(selection{columns: present, where: func(*query) string { return "1 = 0" }}, func(*row) {})
	})
}

// Exposed says whether the connection crosses a network unencrypted.
func (db *database) Exposed(ctx context.Context) (exposed bool, err error) {
	err = db.call(ctx, func(s *session) (err error) {
		exposed, err = db.engine.exposed(s)
		return err
	})
	return exposed, err
}

// RowSecurity says whether PostgreSQL's row-level security decides which of the table's
// rows this database user sees and may change.
func (db *database) RowSecurity(ctx context.Context) (on bool, err error) {
	err = db.call(ctx, func(s *session) error {
		q, err := s.query()
		on = err == nil && q.rowSecurity
		return err
	})
	return on, err
}

// Writable says whether the database user may write what logins and password changes
// write. It changes nothing.
func (u *Users) Writable(ctx context.Context) (writable bool, err error) {
	err = u.call(ctx, func(s *session) error {
		q, err := s.query()
		if err == nil {
			writable, err = u.engine.writable(s, q.table, []string{"LastSessionDate", "PasswordHash", "PasswordUpdateDate", "PasswordChangeRequired"})
		}
		return err
	})
	return writable, err
}

// IndexAdvice is how to let logins find a name without reading the whole table. It is
// empty if they can already.
type IndexAdvice struct {
	Statements []string
	Caution    string
}

// NameIndex says what the lookup of a username lacks.
func (u *Users) NameIndex(ctx context.Context) (advice IndexAdvice, err error) {
	err = u.call(ctx, func(s *session) error {
		q, err := s.query()
		if err == nil {
			advice, err = u.engine.nameIndex(s, q)
		}
		return err
	})
	return advice, err
}

// finds says whether a query gives any row.
func (s *session) finds(statement string, args ...any) (bool, error) {
	rows, err := s.runner.QueryContext(s.ctx, statement, args...)
	if err != nil {
		return false, err
	}
	defer rows.Close()
	found := rows.Next()
	return found, rows.Err()
}

var errUndo = errors.New("roll back")

// rehearse runs work in a transaction that is always rolled back.
func (s *session) rehearse(work func(*session) error) error {
	err := s.atomically(func(s *session) error {
		if err := work(s); err != nil {
			return err
		}
		return errUndo
	})
	if errors.Is(err, errUndo) {
		return nil
	}
	return err
}

// triesUpdate is writable by way of an update of no rows that is rolled back.
func triesUpdate(s *session, t *table, columns []string) (bool, error) {
	statement := "UPDATE " + t.name
	for i, name := range columns {
		separator := ", "
		if i == 0 {
			separator = " SET "
		}
		statement += separator + t.column(name) + " = " + t.column(name)
	}
	err := s.rehearse(func(s *session) error {
		_, err := s.runner.ExecContext(s.ctx, statement+" WHERE 1 = 0")
		return err
	})
	if err != nil && s.db.classify(err) == rejected {
		return false, nil
	}
	return err == nil, err
}
