package tenant

import (
	"context"
	"errors"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/sqlstore"
)

// sideWriteTimeout bounds a write that a login can do without.
const sideWriteTimeout = time.Second

// UserByName returns a company's user, as sqlstore.Users.ByName does.
func (d *Directory) UserByName(ctx context.Context, company, name string) (identity.User, error) {
	return d.readUser(ctx, company, (*sqlstore.Users).ByName, name)
}

// UserByID returns a company's user, as sqlstore.Users.ByID does.
func (d *Directory) UserByID(ctx context.Context, company, id string) (identity.User, error) {
	return d.readUser(ctx, company, (*sqlstore.Users).ByID, id)
}

// RecordLogin sets a user's LastSessionDate.
func (d *Directory) RecordLogin(ctx context.Context, company, id string, at time.Time) error {
	return d.call(ctx, company, sideWriteTimeout, func(ctx context.Context, _ identity.Tenant, users *sqlstore.Users) error {
		return users.RecordLogin(ctx, id, at)
	})
}

// Rehash is sqlstore.Users.Rehash on a company's database.
func (d *Directory) Rehash(ctx context.Context, company string, user identity.User, hash identity.Secret) error {
	return d.call(ctx, company, sideWriteTimeout, func(ctx context.Context, _ identity.Tenant, users *sqlstore.Users) error {
		return users.Rehash(ctx, user, hash)
	})
}

// ChangePassword is sqlstore.Users.ChangePassword on a company's database.
func (d *Directory) ChangePassword(ctx context.Context, company string, user identity.User, hash identity.Secret, at time.Time) error {
	return d.call(ctx, company, d.limits.Timeout, func(ctx context.Context, _ identity.Tenant, users *sqlstore.Users) error {
		return users.ChangePassword(ctx, user, hash, at)
	})
}

type userQuery func(*sqlstore.Users, context.Context, string) (identity.User, error)

func (d *Directory) readUser(ctx context.Context, company string, query userQuery, key string) (user identity.User, err error) {
	err = d.call(ctx, company, d.limits.Timeout, func(ctx context.Context, t identity.Tenant, users *sqlstore.Users) (err error) {
		start := time.Now()
		user, err = query(users, ctx, key)
		d.observe(t, err, time.Since(start))
		return err
	})
	return user, err
}

// call runs work on a company's database. Once begun, work ignores the caller's
// cancellation, which would cost a connection for each client that hangs up.
func (d *Directory) call(ctx context.Context, company string, timeout time.Duration,
	work func(context.Context, identity.Tenant, *sqlstore.Users) error,
) error {
	t, err := d.find(ctx, company)
	if err != nil {
		return err
	}
	hurry := d.outages.health(t) == silent
	if hurry {
		timeout = min(timeout, shortWait)
	}
	deadline := time.Now().Add(min(timeout, d.limits.Timeout))
	wait, cancelWait := context.WithDeadline(ctx, deadline)
	defer cancelWait()
	run, cancelRun := context.WithDeadline(context.WithoutCancel(ctx), deadline)
	defer cancelRun()
	err = d.use(wait, t, func(users *sqlstore.Users) error { return work(run, t, users) })
	if hurry && errors.Is(err, context.DeadlineExceeded) {
		d.probe(t)
	}
	return err
}

func (d *Directory) use(ctx context.Context, t identity.Tenant, work func(*sqlstore.Users) error) error {
	p, err := d.pools.acquire(ctx, t)
	if err != nil {
		return err
	}
	defer d.pools.release(p)
	return work(p.users)
}
