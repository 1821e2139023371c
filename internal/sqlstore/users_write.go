package sqlstore

import (
	"context"
	"crypto/rand"
	"encoding/base32"
	"errors"
	"fmt"
	"strings"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

// errIgnored is an update that met no row, though the row is there and unchanged.
var errIgnored = errors.New("the database ignored the update: row-level security, or a trigger, does not let this database user change the row")

// RecordLogin writes the time of a login, where the layout has a column for it. The user
// has just been read, so a refusal is no sign that the table has changed, and costs one statement.
func (u *Users) RecordLogin(ctx context.Context, id string, at time.Time) error {
	if !u.spec.Has(layout.LastLogin) {
		return nil
	}
	return u.repeatable(ctx, func(s *engine.Session) error {
		q, err := u.query(s)
		if err != nil || q.Column(layout.LastLogin) == "" {
			return err
		}
		statement := set(q, value{layout.LastLogin, at}) + u.where(q, func(q *engine.Query) string { return sameKey(q, layout.ID, id) }, false)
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
	return u.swapHash(ctx, user, hash)
}

// ChangePassword writes, in one statement, the hash and whatever else the application
// writes with it, and clears any demand for a change. It fails with identity.ErrConflict
// if the stored hash is no longer the one that user was read with.
func (u *Users) ChangePassword(ctx context.Context, user identity.User, hash identity.Secret, at time.Time) error {
	return u.SetPassword(ctx, user, hash, at, false)
}

// SetPassword is ChangePassword that may demand another change.
func (u *Users) SetPassword(ctx context.Context, user identity.User, hash identity.Secret, at time.Time, mustChange bool) error {
	if u.layout.Guest { // a lenient server would cut the hash, and so lose the password
		if err := u.fits(ctx, []value{{layout.Hash, hash}}); err != nil {
			return err
		}
	}
	stamp := make([]byte, 20)
	rand.Read(stamp)
	return u.swapHash(ctx, user, hash,
		value{layout.MustChange, mustChange}, value{layout.PasswordChanged, at}, value{layout.Updated, at},
		value{layout.SecurityStamp, base32.StdEncoding.EncodeToString(stamp)},
		// Without a new one, a request under way in the application would write every old column back.
		value{layout.ConcurrencyStamp, identity.NewGUID()},
		value{layout.RememberToken, identity.Secret((rand.Text() + rand.Text() + rand.Text())[:60])},
		value{layout.ResetToken, identity.Secret("")}, value{layout.ResetSent, time.Time{}})
}

// swapHash leaves out those of more whose columns the table lacks.
func (u *Users) swapHash(ctx context.Context, user identity.User, hash identity.Secret, more ...value) error {
	var swapped bool
	sameUser := func(q *engine.Query) string { return sameKey(q, layout.ID, user.ID) }
	err := u.call(ctx, func(s *engine.Session) error {
		q, err := u.query(s)
		if err != nil {
			return err
		}
		values := present(q, append([]value{{layout.Hash, hash}}, more...)...)
		statement := set(q, values...) + u.where(q, sameUser, false)
		// A collation may ignore case here, but two salted hashes never differ in that alone.
		if column := q.Column(layout.Hash); user.PasswordHash != "" {
			statement += " AND " + column + " = " + q.Arg(user.PasswordHash)
		} else {
			statement += " AND COALESCE(" + column + ", '') = ''"
		}
		met, err := s.Update(statement, q.Args...)
		if swapped = met > 0; err != nil || swapped {
			return err
		}
		// With NOCOUNT on, SQL Server reports no rows for an update that happened.
		var stored *identity.Secret
		err = u.read(s, selection{fields: []layout.Field{layout.Hash}, where: sameUser, maxRows: maxCandidates},
			func(r *row) { stored = new(identity.Secret(r.text(layout.Hash))) })
		if err != nil || stored == nil {
			return err
		}
		if swapped = strings.TrimRight(string(*stored), " ") == string(hash); *stored == user.PasswordHash {
			return declinedError{errIgnored}
		}
		return nil
	})
	if err == nil && !swapped {
		return fmt.Errorf("the password was %w", identity.ErrConflict)
	}
	return err
}
