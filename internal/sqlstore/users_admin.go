package sqlstore

import (
	"context"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

// Each visits every user, in no order. The deadline is on the wait for the next row.
func (u *Users) Each(ctx context.Context, visit func(Record)) error {
	return u.patiently(ctx, func(s *engine.Session, allow func(time.Duration)) error {
		return u.read(s, selection{}, func(r *row) {
			visit(u.record(r))
			allow(u.timeout)
		})
	})
}

// Change is a write to one user. It holds the user by pointer, so a value, such as a
// hash, may be filled in until Apply.
type Change struct {
	user    *identity.User
	insert  bool
	key     string
	columns uint16 // a bit for each of userFields
}

// Insert is the change that adds user.
func Insert(user *identity.User) Change { return Change{user: user, insert: true, columns: ^uint16(0)} }

// Update is the change from stored to user, if they differ. It writes only the columns
// that do, and so leaves alone what a login or another service has written meanwhile.
func Update(stored Record, user *identity.User) (change Change, differ bool) {
	change = Change{user: user, key: stored.key}
	old := userFields(stored.User)
	for i, f := range userFields(*user) {
		if !sameValue(f.value, old[i].value) {
			change.columns |= 1 << i
		}
	}
	return change, change.columns != 0
}

// sameValue takes empty text for NULL, since a list cannot tell them apart.
func sameValue(a, b any) bool {
	switch a := a.(type) {
	case *string:
		b := b.(*string)
		if a == nil || b == nil {
			return (a == nil || *a == "") && (b == nil || *b == "")
		}
		return *a == *b
	case time.Time:
		return a.UnixMicro() == b.(time.Time).UnixMicro()
	}
	return a == b
}

func (c Change) fields() []value {
	all := userFields(*c.user)
	written := all[:0]
	for i, f := range all {
		if c.columns&(1<<i) != 0 {
			written = append(written, f)
		}
	}
	return written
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
