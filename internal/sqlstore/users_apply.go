package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

// RowError is the server's refusal of one of the changes given to Apply.
type RowError struct {
	Index int
	Err   error
}

func (e *RowError) Error() string { return e.Err.Error() }
func (e *RowError) Unwrap() error { return e.Err }

// ErrUnknownOutcome is wrapped when the link failed while a transaction was being committed.
var ErrUnknownOutcome = errors.New("the database did not confirm the write, so either all of it was made or none")

// Apply makes all of the changes or none, and tells progress how many are sent. Where
// one change is to blame, the error is a *RowError. It is quickest if inserts are together.
func (u *Users) Apply(ctx context.Context, changes []Change, progress func(sent int)) error {
	w := bulkWrite{users: u, changes: changes, singlyFrom: len(changes)}
	err := w.run(ctx, (*engine.Session).Atomically, progress)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil, errors.Is(err, identity.ErrUnavailable):
		if w.sent == len(changes) {
			return fmt.Errorf("%w: %w", ErrUnknownOutcome, err)
		}
		return err
	case w.sent == len(changes): // a deferred constraint
		return err
	case len(changes) > 1:
		// Go over the same ground again, the refused batch a row at a time.
		w = bulkWrite{users: u, changes: changes[:min(w.sent+u.engine.Admin().SQL().Batch, len(changes))], singlyFrom: w.sent}
		again := w.run(ctx, (*engine.Session).Rehearse, func(int) {})
		if again == nil || ctx.Err() != nil || errors.Is(again, identity.ErrUnavailable) {
			return err
		}
		err = again
	}
	return &RowError{w.sent, err}
}

// bulkWrite is one pass over a list of changes, in one transaction.
type bulkWrite struct {
	users      *Users
	changes    []Change
	singlyFrom int // where batches of one begin
	sent       int
}

func (w *bulkWrite) run(ctx context.Context, transact func(*engine.Session, func(*engine.Session) error) error, progress func(int)) error {
	db := w.users.database
	var gone bool
	err := db.patiently(ctx, func(s *engine.Session, allow func(time.Duration)) error {
		err := transact(s, func(s *engine.Session) error {
			if statement := db.engine.Admin().SQL().BeforeBulk; statement != "" {
				if err := s.Run(statement); err != nil {
					return err
				}
			}
			runner := &reusing{Tx: s.Runner.(*sql.Tx)}
			defer runner.release()
			s.Runner = runner
			for w.sent < len(w.changes) {
				allow(db.timeout)
				batch := w.next()
				found, err := db.write(s, batch)
				if err != nil {
					return err
				}
				if gone = !found; gone {
					return engine.ErrUndo
				}
				w.sent += len(batch)
				progress(w.sent)
			}
			allow(min(db.timeout+time.Duration(w.sent)*time.Millisecond, slowStatement))
			return nil
		})
		if err != nil && w.sent > 0 && db.classify(err) == engine.Locked {
			w.sent = 0
			return errors.New("it stayed locked") // not worth starting over
		}
		return err
	})
	if gone {
		return fmt.Errorf("the user was %w, or this database user may not update it", identity.ErrConflict)
	}
	return err
}

// reusing is a transaction that prepares a statement once for as long as it is repeated.
type reusing struct {
	*sql.Tx
	text      string
	statement *sql.Stmt
}

// release must come before the transaction's end. After it, a pooler has given the
// session to another client, with the statement still in it.
func (r *reusing) release() {
	if r.statement != nil {
		_ = r.statement.Close()
		r.statement = nil
	}
}

func (r *reusing) ExecContext(ctx context.Context, text string, args ...any) (_ sql.Result, err error) {
	if text != r.text {
		r.release()
		r.text = text
		return r.Tx.ExecContext(ctx, text, args...)
	}
	if r.statement == nil {
		if r.statement, err = r.PrepareContext(ctx, text); err != nil {
			return nil, err
		}
	}
	return r.statement.ExecContext(ctx, args...)
}

// next returns the changes for one statement: all inserts, or all updates.
func (w *bulkWrite) next() []Change {
	batch := w.changes[w.sent:max(w.sent+1, min(w.sent+w.users.engine.Admin().SQL().Batch, w.singlyFrom))]
	if end := slices.IndexFunc(batch, func(c Change) bool { return c.insert != batch[0].insert }); end >= 0 {
		return batch[:end]
	}
	return batch
}

// write sends one batch, and says whether every user to update was there.
func (db *database) write(s *engine.Session, batch []Change) (found bool, err error) {
	q, err := db.query(s)
	if err != nil {
		return false, err
	}
	rows, keys := make([][]value, len(batch)), make([]string, len(batch))
	for i, c := range batch {
		rows[i], keys[i] = userFields(*c.user), c.key
	}
	if batch[0].insert {
		statement := insert(q, rows...)
		return true, s.Run(statement, q.Args...)
	}
	var sets []string
	for n, f := range rows[0] {
		var cases strings.Builder
		for i, c := range batch {
			if c.columns&(1<<n) != 0 {
				cases.WriteString(" WHEN " + q.Arg(c.key) + " THEN " + q.Arg(rows[i][n].value))
			}
		}
		if name := q.Column(f.field); cases.Len() > 0 {
			sets = append(sets, name+" = CASE "+q.Column(layout.ID)+cases.String()+" ELSE "+name+" END")
		}
	}
	return updateExactly(s, q, "UPDATE "+q.Name+" SET "+strings.Join(sets, ", "), keys...)
}
