package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

// errIgnored is an update that met no row, though the row is there and unchanged.
var errIgnored = errors.New("the database ignored the update: row-level security, or a trigger, does not let this database user change the row")

// RecordLogin writes the time of a login. The user has just been read, so a refusal is no sign
// that the table has changed, and costs one statement.
func (u *Users) RecordLogin(ctx context.Context, id string, at time.Time) error {
	return u.repeatable(ctx, func(s *engine.Session) error {
		q, err := u.query(s)
		if err != nil {
			return err
		}
		statement := set(q, value{layout.LastLogin, at}) + " WHERE " + sameID(q, id)
		switch met, err := s.Update(statement, q.Args...); {
		case err != nil && u.classify(err) == engine.Rejected:
			return declinedError{err}
		case err == nil && met == 0 && q.RowSecurity:
			return declinedError{errIgnored}
		default:
			return err
		}
	})
}

// Rehash replaces the hash that user was read with by another of the same password.
// It fails with identity.ErrConflict if the stored hash has changed since.
func (u *Users) Rehash(ctx context.Context, user identity.User, hash identity.Secret) error {
	return u.swapHash(ctx, user, value{layout.Hash, hash})
}

// ChangePassword writes the hash and its date, and clears the demand for
// a change, in one statement. It fails with identity.ErrConflict if the
// stored hash is no longer the one that user was read with.
func (u *Users) ChangePassword(ctx context.Context, user identity.User, hash identity.Secret, at time.Time) error {
	return u.swapHash(ctx, user, value{layout.Hash, hash}, value{layout.PasswordChanged, at}, value{layout.MustChange, false})
}

func (u *Users) swapHash(ctx context.Context, user identity.User, fields ...value) error {
	var swapped bool
	err := u.call(ctx, func(s *engine.Session) error {
		q, err := u.query(s)
		if err != nil {
			return err
		}
		// A collation may ignore case here, but two salted hashes never differ in that alone.
		statement := set(q, fields...) + " WHERE " + sameID(q, user.ID) + " AND " + q.Column(layout.Hash) + " = " + q.Arg(user.PasswordHash)
		met, err := s.Update(statement, q.Args...)
		if swapped = met > 0; err != nil || swapped {
			return err
		}
		// With NOCOUNT on, SQL Server reports no rows for an update that happened.
		var stored identity.Secret
		err = u.read(s, selection{[]layout.Field{layout.Hash}, func(q *engine.Query) string { return sameID(q, user.ID) }, maxCandidates},
			func(r *row) { stored = identity.Secret(r.text(layout.Hash)) })
		if swapped = stored == fields[0].value; err == nil && stored == user.PasswordHash {
			return declinedError{errIgnored}
		}
		return err
	})
	if err == nil && !swapped {
		return fmt.Errorf("the password was %w", identity.ErrConflict)
	}
	return err
}

// Add inserts all of the users or none.
func (u *Users) Add(ctx context.Context, users ...identity.User) error {
	changes := make([]Change, len(users))
	for i := range users {
		changes[i] = Insert(&users[i])
	}
	return u.Apply(ctx, changes, func(int) {})
}

func userFields(u identity.User) []value {
	return []value{
		{layout.ID, u.ID}, {layout.Name, u.Username}, {layout.FirstName, u.FirstName}, {layout.LastName, u.LastName},
		{layout.FullName, u.FullName}, {layout.Email, u.Email}, {layout.Department, u.Department}, {layout.Location, u.Location},
		{layout.Profile, u.Profile}, {layout.MustChange, u.MustChangePassword}, {layout.Active, u.Active},
		{layout.Hash, u.PasswordHash}, {layout.LastLogin, u.LastSession}, {layout.PasswordChanged, u.PasswordUpdated},
	}
}
