package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"gsmauth/internal/identity"
)

// errIgnored is an update that met no row, though the row is there and unchanged.
var errIgnored = errors.New("the database ignored the update: row-level security, or a trigger, does not let this database user change the row")

// RecordLogin sets LastSessionDate. The user has just been read, so a refusal is no sign
// that the table has changed, and costs one statement.
func (u *Users) RecordLogin(ctx context.Context, id string, at time.Time) error {
	return u.repeatable(ctx, func(s *session) error {
		q, err := s.query()
		if err != nil {
			return err
		}
		statement := q.set(field{"LastSessionDate", at}) + " WHERE " + sameID(q, id)
		switch matched, err := s.exec(statement, q.args...); {
		case err != nil && u.classify(err) == rejected:
			return declinedError{err}
		case err == nil && !matched && q.rowSecurity:
			return declinedError{errIgnored}
		default:
			return err
		}
	})
}

// Rehash replaces the hash that user was read with by another of the same password.
// It fails with identity.ErrConflict if the stored hash has changed since.
func (u *Users) Rehash(ctx context.Context, user identity.User, hash identity.Secret) error {
	return u.swapHash(ctx, user, field{"PasswordHash", hash})
}

// ChangePassword writes the hash and PasswordUpdateDate and clears
// PasswordChangeRequired, in one statement. It fails with identity.ErrConflict if the
// stored hash is no longer the one that user was read with.
func (u *Users) ChangePassword(ctx context.Context, user identity.User, hash identity.Secret, at time.Time) error {
	return u.swapHash(ctx, user, field{"PasswordHash", hash}, field{"PasswordUpdateDate", at}, field{"PasswordChangeRequired", false})
}

func (u *Users) swapHash(ctx context.Context, user identity.User, fields ...field) error {
	var swapped bool
	err := u.call(ctx, func(s *session) error {
		q, err := s.query()
		if err != nil {
			return err
		}
		// A collation may ignore case here, but two salted hashes never differ in that alone.
		statement := q.set(fields...) + " WHERE " + sameID(q, user.ID) + " AND " + q.column("PasswordHash") + " = " + q.arg(user.PasswordHash)
		if swapped, err = s.exec(statement, q.args...); err != nil || swapped {
			return err
		}
		// With NOCOUNT on, SQL Server reports no rows for an update that happened.
		var stored identity.Secret
		err = s.read(selection{[]string{"PasswordHash"}, func(q *query) string { return sameID(q, user.ID) }, maxCandidates},
			func(r *row) { stored = identity.Secret(r.text("PasswordHash")) })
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

func userFields(u identity.User) []field {
	return []field{
		{"IdUser", u.ID}, {"Username", u.Username}, {"FirstName", u.FirstName}, {"LastName", u.LastName},
		{"FullName", u.FullName}, {"Email", u.Email}, {"Department", u.Department}, {"Location", u.Location},
		{"IdProfile", u.Profile}, {"PasswordChangeRequired", u.MustChangePassword}, {"IsActive", u.Active},
		{"PasswordHash", u.PasswordHash}, {"LastSessionDate", u.LastSession}, {"PasswordUpdateDate", u.PasswordUpdated},
	}
}
