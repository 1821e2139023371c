package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

// Users is one tenant's table of users.
type Users struct{ *database }

// OpenUsers returns a pool that connects when first used. Each call gets timeout.
func OpenUsers(l *layout.Layout, target dsn.Target, timeout time.Duration) (*Users, error) {
	db, err := open(target, timeout, &l.Users)
	if err != nil {
		return nil, err
	}
	return &Users{db}, nil
}

// ByName returns the user that name means under identity.Match, or an error that
// wraps identity.ErrNoUser. It sends the same statements whether or not there is one.
func (u *Users) ByName(ctx context.Context, name string) (identity.User, error) {
	rows, err := u.candidates(ctx, name)
	if err != nil {
		return identity.User{}, err
	}
	row, ok := identity.Match(name, rows, func(r userRow) string { return r.Username })
	if !ok {
		return identity.User{}, u.noUser()
	}
	return row.checked()
}

// candidates returns the rows that may hold name, in any of its forms.
func (u *Users) candidates(ctx context.Context, name string) ([]userRow, error) {
	if !identity.Typeable(name) || identity.Width(identity.Fold(name)) > identity.MaxLongName {
		return nil, nil
	}
	forms := identity.Forms(name)
	where := func(q *engine.Query) string { return u.engine.SameName(q, q.Columns[layout.Name], forms...) }
	rows, err := u.find(ctx, where)
	if errors.Is(err, errUntranslatable) && len(forms) > 1 {
		// A code page has no combining accents, and may still hold the composed form.
		forms = []string{norm.NFC.String(identity.Trim(name))}
		rows, err = u.find(ctx, where)
	}
	if errors.Is(err, errUntranslatable) {
		return nil, nil // a name that the database cannot hold is not in it
	}
	return rows, err
}

func (u *Users) noUser() error {
	if t := u.table.Load(); t != nil && t.RowSecurity {
		return fmt.Errorf("%w, or row-level security hides the row from this database user", identity.ErrNoUser)
	}
	return identity.ErrNoUser
}

// ByID returns the user with a GUID, or an error that wraps identity.ErrNoUser.
func (u *Users) ByID(ctx context.Context, id string) (identity.User, error) {
	id, ok := identity.ParseGUID(id)
	if !ok {
		return identity.User{}, identity.ErrNoUser
	}
	rows, err := u.find(ctx, func(q *engine.Query) string { return sameID(q, id) })
	if err != nil {
		return identity.User{}, err
	}
	if len(rows) != 1 {
		return identity.User{}, u.noUser()
	}
	return rows[0].checked()
}

// sameID allows for text columns, in which .NET writes GUIDs in upper case.
func sameID(q *engine.Query, id string) string {
	return q.In(layout.ID, id, strings.ToUpper(id))
}

// userRow is a user and what, if anything, makes the row unfit to sign in with.
type userRow struct {
	identity.User
	flaw string
	key  string // the id as stored
}

// checked leaves out the details that were too large to read.
func (r userRow) checked() (identity.User, error) {
	if r.flaw != "" {
		return identity.User{}, fmt.Errorf("%w: the row of %q is ignored because its %s", identity.ErrNoUser, r.Username, r.flaw)
	}
	for _, detail := range []**string{&r.LastName, &r.FullName, &r.Email, &r.Department, &r.Location} {
		if *detail != nil && **detail == tooLarge {
			*detail = nil
		}
	}
	return r.User, nil
}

var errUntranslatable = errors.New("the database's character set cannot hold the text")

func (u *Users) find(ctx context.Context, where func(*engine.Query) string) (rows []userRow, err error) {
	err = u.repeatable(ctx, func(s *engine.Session) error {
		rows = nil
		err := u.read(s, selection{where: where, maxRows: maxCandidates}, func(r *row) { rows = append(rows, toUser(r)) })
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

func toUser(r *row) userRow {
	id, isGUID := identity.ParseGUID(r.text(layout.ID))
	profile, updated := r.number(layout.Profile), r.instant(layout.PasswordChanged)
	user := userRow{key: r.text(layout.ID), User: identity.User{
		ID: id, Username: r.text(layout.Name), FirstName: r.text(layout.FirstName), LastName: r.optional(layout.LastName),
		FullName: r.optional(layout.FullName), Email: r.optional(layout.Email), Department: r.optional(layout.Department), Location: r.optional(layout.Location),
		Profile: profile.value, MustChangePassword: r.flag(layout.MustChange), Active: r.flag(layout.Active),
		PasswordHash: identity.Secret(r.text(layout.Hash)), LastSession: r.instant(layout.LastLogin).value, PasswordUpdated: updated.value,
		Oversized: r.oversizedNames(),
	}}
	vital := slices.IndexFunc(r.oversized, func(field layout.Field) bool {
		return slices.Contains([]layout.Field{layout.ID, layout.Name, layout.Hash, layout.MustChange, layout.Active}, field)
	})
	switch {
	case vital >= 0:
		user.flaw = r.spec.NameOf(r.oversized[vital]) + " is too large to read"
	case !isGUID:
		user.flaw = r.spec.NameOf(layout.ID) + " is not a GUID"
	case !profile.ok:
		user.flaw = r.spec.NameOf(layout.Profile) + " is not a whole number"
	case updated.unreadable:
		user.flaw = r.spec.NameOf(layout.PasswordChanged) + " is not a date"
	}
	return user
}
