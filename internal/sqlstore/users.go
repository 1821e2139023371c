package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/text/unicode/norm"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

// Users is one tenant's users.
type Users struct{ *database }

// OpenUsers returns a pool that connects when first used. Each call gets timeout. Where
// tenants share the database, take Of one of them.
func OpenUsers(l *layout.Layout, target dsn.Target, timeout time.Duration) (*Users, error) {
	db, err := open(l, append(l.UserTables(), layout.Factors), target, timeout)
	if err != nil {
		return nil, err
	}
	return &Users{db}, nil
}

// OpenTenant is OpenUsers for one tenant of a registry.
func OpenTenant(l *layout.Layout, policy dsn.Policy, registry dsn.Target, t identity.Tenant, timeout time.Duration) (*Users, error) {
	if t.Flaw != "" {
		return nil, errors.New(t.Flaw)
	}
	target, err := policy.Tenant(registry, t.Database)
	if err != nil {
		return nil, err
	}
	users, err := OpenUsers(l, target, timeout)
	if err != nil {
		return nil, err
	}
	return users.Of(t), nil
}

// Of returns the users of a tenant in the same database, on the same connections.
func (u *Users) Of(t identity.Tenant) *Users {
	return &Users{&database{link: u.link, company: t.CompanyID, schema: t.Schema, key: t.Key}}
}

// ByName returns the user that name means, or an error that wraps identity.ErrNoUser. It
// sends the same statements whether or not there is one, and so leaves out what Complete adds.
func (u *Users) ByName(ctx context.Context, name string) (identity.User, error) {
	rows, key, err := u.named(ctx, name)
	if err != nil && !errors.Is(err, identity.ErrNoUser) {
		return identity.User{}, err
	}
	// A deleted user's name may have been taken again.
	rows = slices.DeleteFunc(rows, func(r Record) bool { return r.Refusal == identity.Deleted })
	user := identity.User{}
	if row, ok := closest(name, rows); ok {
		user, err = row.checked()
	} else if err == nil {
		err = u.noUser()
	}
	if err != nil {
		return user, &identity.UnknownNameError{Key: key, Err: err}
	}
	return user, nil
}

// closest picks among rows that all have name's key.
func closest(name string, rows []Record) (Record, bool) {
	if len(rows) == 1 {
		return rows[0], true
	}
	return identity.Match(name, rows, func(r Record) string { return r.Username })
}

// Named returns every user whose name is the same as name, by the layout's matching.
func (u *Users) Named(ctx context.Context, name string) ([]Record, error) {
	rows, _, err := u.named(ctx, name)
	return rows, err
}

func (u *Users) named(ctx context.Context, name string) (rows []Record, key string, err error) {
	if !identity.Typeable(name) {
		return nil, "", nil
	}
	matching, ignoresCase := u.layout.Matching, false
	where := func(q *engine.Query) string {
		ignoresCase = q.Columns[layout.Name].IgnoresCase()
		return u.sameName(q, matching.Spellings(name))
	}
	rows, err = u.find(ctx, where)
	if composed := norm.NFC.String(identity.Trim(name)); errors.Is(err, errUntranslatable) && len(identity.Forms(name)) > 1 {
		// A code page has no combining accents, and may still hold the composed form.
		rows, err = u.find(ctx, func(q *engine.Query) string {
			return u.sameName(q, slices.DeleteFunc(matching.Spellings(composed), func(s string) bool { return !norm.NFC.IsNormalString(s) }))
		})
	}
	if errors.Is(err, errUntranslatable) {
		err = nil // a name that the database cannot hold is not in it
	}
	key = matching.Key(name, ignoresCase)
	return slices.DeleteFunc(rows, func(r Record) bool { return matching.Key(r.Username, ignoresCase) != key }), key, err
}

func (u *Users) sameName(q *engine.Query, spellings []string) string {
	column := q.Columns[u.layout.Matching.Field()]
	if u.layout.Matching == layout.AnyCase {
		return u.engine.SameName(q, column, spellings...)
	}
	return column.Quoted + " IN " + q.List(spellings)
}

func (u *Users) noUser() error {
	if known := u.known(); known != nil && known.tables[u.spec].RowSecurity {
		return fmt.Errorf("%w, or row-level security hides the row from this database user", identity.ErrNoUser)
	}
	return identity.ErrNoUser
}

// ByID returns the user with an id, complete, or an error that wraps identity.ErrNoUser.
func (u *Users) ByID(ctx context.Context, id string) (identity.User, error) {
	id, ok := u.parseID(id)
	if !ok {
		return identity.User{}, identity.ErrNoUser
	}
	rows, err := u.find(ctx, func(q *engine.Query) string { return sameKey(q, layout.ID, id) })
	if err != nil && !errors.Is(err, errUntranslatable) {
		return identity.User{}, err
	}
	if rows = slices.DeleteFunc(rows, func(r Record) bool { return r.ID != id }); len(rows) != 1 {
		return identity.User{}, u.noUser()
	}
	user, err := rows[0].checked()
	if err != nil {
		return user, err
	}
	return u.Complete(ctx, user)
}

var errUntranslatable = errors.New("the column cannot hold such a value")

func (u *Users) find(ctx context.Context, where func(*engine.Query) string) (rows []Record, err error) {
	err = u.repeatable(ctx, func(s *engine.Session) error {
		rows = nil
		err := u.read(s, selection{where: where, maxRows: maxCandidates, sign: u.factorsSign}, func(r *row) {
			if rows = append(rows, u.record(r)); r.sign {
				u.forget()
			}
		})
		if err != nil && u.classify(err) == engine.Untranslatable {
			return declinedError{errUntranslatable}
		}
		return err
	})
	if errors.Is(err, identity.ErrOversized) {
		return nil, fmt.Errorf("%w: %w", identity.ErrNoUser, err)
	}
	return rows, err
}

// sampleSize is enough to tell a tenant's usual hash from the odd ones.
const sampleSize = 200

// Hashes returns a sample of the hashes: those of the newest users, where ids count up.
func (u *Users) Hashes(ctx context.Context) (hashes []identity.Secret, err error) {
	err = u.repeatable(ctx, func(s *engine.Session) error {
		hashes = nil
		return u.read(s, selection{fields: []layout.Field{layout.Hash}, maxRows: sampleSize, newest: true}, func(r *row) {
			hashes = append(hashes, identity.Secret(r.text(layout.Hash)))
		})
	})
	return hashes, err
}
