package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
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
	err := w.run(ctx, (*session).atomically, progress)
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
		w = bulkWrite{users: u, changes: changes[:min(w.sent+u.engine.adminSQL().batch, len(changes))], singlyFrom: w.sent}
		again := w.run(ctx, (*session).rehearse, func(int) {})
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

func (w *bulkWrite) run(ctx context.Context, transact func(*session, func(*session) error) error, progress func(int)) error {
	db := w.users.database
	var gone bool
	err := db.patiently(ctx, func(s *session, allow func(time.Duration)) error {
		err := transact(s, func(s *session) error {
			if statement := db.engine.adminSQL().beforeBulk; statement != "" {
				if _, err := s.runner.ExecContext(s.ctx, statement); err != nil {
					return err
				}
			}
			runner := &reusing{Tx: s.runner.(*sql.Tx)}
			defer runner.release()
			s.runner = runner
			for w.sent < len(w.changes) {
				allow(db.timeout)
				batch := w.next()
				found, err := s.write(batch)
				if err != nil {
					return err
				}
				if gone = !found; gone {
					return errUndo
				}
				w.sent += len(batch)
				progress(w.sent)
			}
			allow(min(db.timeout+time.Duration(w.sent)*time.Millisecond, slowStatement))
			return nil
		})
		if err != nil && w.sent > 0 && db.classify(err) == locked {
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
	batch := w.changes[w.sent:max(w.sent+1, min(w.sent+w.users.engine.adminSQL().batch, w.singlyFrom))]
	if end := slices.IndexFunc(batch, func(c Change) bool { return c.insert != batch[0].insert }); end >= 0 {
		return batch[:end]
	}
	return batch
}

// write sends one batch, and says whether every user to update was there.
func (s *session) write(batch []Change) (found bool, err error) {
	q, err := s.query()
	if err != nil {
		return false, err
	}
	rows, keys := make([][]field, len(batch)), make([]string, len(batch))
	for i, c := range batch {
		rows[i], keys[i] = userFields(*c.user), c.key
	}
	if batch[0].insert {
		statement := q.insert(rows...)
		_, err = s.runner.ExecContext(s.ctx, statement, q.args...)
		return true, err
	}
	var sets []string
	for n, f := range rows[0] {
		var cases strings.Builder
		for i, c := range batch {
			if c.columns&(1<<n) != 0 {
				cases.WriteString(" WHEN " + q.arg(c.key) + " THEN " + q.arg(rows[i][n].value))
			}
		}
		if name := q.column(f.column); cases.Len() > 0 {
			sets = append(sets, name+" = CASE "+q.column("IdUser")+cases.String()+" ELSE "+name+" END")
		}
	}
	return s.updateExactly(q, "UPDATE "+q.name+" SET "+strings.Join(sets, ", "), "IdUser", keys...)
}

// updateExactly completes an UPDATE for the rows with keys, and says whether it met one row for each.
func (s *session) updateExactly(q *query, update, column string, keys ...string) (bool, error) {
	where := func(q *query) string {
		marks := make([]string, len(keys))
		for i, key := range keys {
			marks[i] = q.arg(key)
		}
		return " WHERE " + q.column(column) + " IN (" + strings.Join(marks, ", ") + ")"
	}
	update += where(q)
	result, err := s.runner.ExecContext(s.ctx, update, q.args...)
	if err != nil {
		return false, err
	}
	n, err := result.RowsAffected()
	// SQL Server counts nothing with NOCOUNT on, and otherwise counts the rows of triggers too.
	if err == nil && n != int64(len(keys)) && s.db.target.Engine == dsn.SQLServer {
		count := &query{table: q.table, dialect: q.dialect}
		statement := "SELECT COUNT(*) FROM " + q.name + where(count)
		err = s.each(statement, count.args, []any{&n}, func() {})
	}
	return n == int64(len(keys)), err
}
