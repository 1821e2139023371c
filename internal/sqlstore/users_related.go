package sqlstore

import (
	"context"
	"fmt"
	"slices"

	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

// Complete adds what the layout's other tables say of a user: roles, and second factors.
func (u *Users) Complete(ctx context.Context, user identity.User) (complete identity.User, err error) {
	if known := u.known(); known != nil && len(known.tables) == 1 && !u.mustAskForFactors(known) {
		return user, nil
	}
	err = u.repeatable(ctx, func(s *engine.Session) error {
		complete = user
		roles, err := u.roles(s, user.ID)
		complete.Roles = tidy(slices.Concat(user.Roles, roles))
		for i := 0; i < len(u.layout.Devices) && err == nil && !complete.SecondFactor; i++ {
			complete.SecondFactor, err = u.hasDevice(s, &u.layout.Devices[i], user.ID)
		}
		if err == nil {
			complete.Factors, err = u.ownFactors(s, user.ID)
		}
		if err != nil || !complete.SecondFactor {
			return err
		}
		theirs, err := u.theirFactors(s, user.ID)
		complete.Factors = append(complete.Factors, theirs...)
		return err
	})
	if err != nil {
		return identity.User{}, err
	}
	return complete, nil
}

func (u *Users) hasDevice(s *engine.Session, devices *layout.Table, id string) (found bool, err error) {
	const maxDevices = 1000
	err = u.read(s, selection{
		table: devices, unowned: true, whole: true, maxRows: maxDevices, where: func(q *engine.Query) string { return sameKey(q, layout.User, id) },
	}, func(r *row) { found = found || r.isDevice() })
	return found, err
}

func (r *row) isDevice() bool { return !r.has(layout.Confirmed) || r.perhaps(layout.Confirmed) }

func (u *Users) roles(s *engine.Session, id string) (names []string, err error) {
	var keys []string
	owned := true
	err = u.read(s, selection{
		table: &u.layout.Members, maxRows: maxRoles, where: func(q *engine.Query) string { return sameKey(q, layout.User, id) },
	}, func(r *row) {
		if owned = r.has(layout.Tenant); r.key(layout.User) == id && r.value(layout.Role) != nil {
			keys = append(keys, r.key(layout.Role))
		}
	})
	if err != nil || keys == nil {
		return nil, err
	}
	if !owned && u.spec.Has(layout.Tenant) {
		if alone, err := u.isOnlyUserWith(s, id); !alone {
			return nil, err
		}
	}
	if u.layout.Roles.Name == "" {
		return keys, nil
	}
	err = u.read(s, selection{
		table: &u.layout.Roles, unowned: true, maxRows: maxRoles, where: func(q *engine.Query) string { return sameKey(q, layout.ID, keys...) },
	}, func(r *row) {
		if slices.Contains(keys, r.key(layout.ID)) {
			names = append(names, r.text(layout.Name))
		}
	})
	return names, err
}

// isOnlyUserWith says whether no other tenant has a user with id. If one has, a row that
// names the id and no tenant may be theirs.
func (u *Users) isOnlyUserWith(s *engine.Session, id string) (bool, error) {
	q, err := u.query(s)
	if err != nil {
		return false, err
	}
	var users int
	statement := fmt.Sprintf("SELECT COUNT(*) FROM %s WHERE %s", q.Name, sameKey(q, layout.ID, id))
	err = s.Each(statement, q.Args, []any{&users}, func() {})
	return users == 1, err
}
