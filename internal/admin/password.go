package admin

import (
	"context"
	"errors"
	"fmt"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/lanes"
	"gsmauth/internal/layout"
	"gsmauth/internal/password"
	"gsmauth/internal/sqlstore"
)

// CanForceChange says whether the table has a column by which to demand a new password.
func (u *Users) CanForceChange() bool { return u.cfg.Layout.Users.Has(layout.MustChange) }

// SetPassword applies an edit's Password and MustChangePassword. In another application's
// table it writes what that application would.
func (u *Users) SetPassword(ctx context.Context, stored sqlstore.Record, e Edit) error {
	if !u.cfg.Layout.Guest {
		_, err := u.Update(ctx, stored, e)
		return err
	}
	if *e.MustChangePassword && !e.Generated && !u.CanForceChange() {
		return errors.New("this table has no column by which to demand a change of password")
	}
	plain, err := u.newPassword(e, stored.User)
	if err != nil {
		return err
	}
	sample, err := u.store.Hashes(ctx)
	if err != nil {
		return err
	}
	pool, err := u.openLanes()
	if err != nil {
		return err
	}
	defer pool.Close()
	hasher := password.NewGuest(pool, u.cfg.GuestHashing(func(context.Context, string) ([]identity.Secret, error) { return sample, nil }))
	hash, err := hasher.Hash(ctx, u.CompanyID, plain, stored.PasswordHash)
	if err != nil {
		return err
	}
	return u.store.SetPassword(ctx, stored.User, hash, time.Now(), *e.MustChangePassword)
}

func (u *Users) newPassword(e Edit, user identity.User) (identity.Secret, error) {
	plain, err := e.Password()
	if err == nil && !e.Generated {
		err = u.cfg.Policy.Check(plain, u.CompanyID, user)
	}
	return plain, err
}

func (u *Users) openLanes() (*lanes.Pool, error) {
	pool, err := lanes.New(lanes.Options{Kernel: u.cfg.HashKernel})
	if err != nil {
		return nil, fmt.Errorf("GSMAUTH_HASH_KERNEL: %w", err)
	}
	return pool, nil
}

func (u *Users) hash(ctx context.Context, passwords []identity.Secret, done func()) ([]identity.Secret, error) {
	pool, err := u.openLanes()
	if err != nil {
		return nil, err
	}
	defer pool.Close()
	return password.NewHasher(pool, u.cfg.HashIterations).HashAll(ctx, passwords, done)
}
