package tenant

import (
	"context"
	"errors"
	"strings"
	"time"

	"gsmauth/internal/identity"
)

// sideWriteTimeout bounds a write that a login can do without.
const sideWriteTimeout = time.Second

// UserByName returns a company's user, as sqlstore.Users.ByName does.
func (d *Directory) UserByName(ctx context.Context, company, name string) (user identity.User, err error) {
	err = d.call(ctx, company, anyone, d.limits.Timeout, func(ctx context.Context, p *pool) error {
		return d.observe(p, func() (err error) { user, err = p.users.ByName(ctx, name); return err })
	})
	if user.Oversized != "" {
		d.log.Warn("a value is too large to read, and is left out", "tenant", company, "user", user.Username, "columns", user.Oversized)
	}
	return user, err
}

// UserByID returns a company's user, as sqlstore.Users.ByID does.
func (d *Directory) UserByID(ctx context.Context, company, id string) (user identity.User, err error) {
	err = d.call(ctx, company, signedIn, d.limits.Timeout, func(ctx context.Context, p *pool) error {
		return d.observe(p, func() (err error) { user, err = p.users.ByID(ctx, id); return err })
	})
	return user, err
}

// RecordLogin writes the time of a user's login.
func (d *Directory) RecordLogin(ctx context.Context, company, id string, at time.Time) error {
	return d.call(ctx, company, anyone, sideWriteTimeout, func(ctx context.Context, p *pool) error {
		return p.users.RecordLogin(ctx, id, at)
	})
}

// Rehash is sqlstore.Users.Rehash on a company's database.
func (d *Directory) Rehash(ctx context.Context, company string, user identity.User, hash identity.Secret) error {
	return d.call(ctx, company, anyone, sideWriteTimeout, func(ctx context.Context, p *pool) error {
		return p.users.Rehash(ctx, user, hash)
	})
}

// ChangePassword is sqlstore.Users.ChangePassword on a company's database.
func (d *Directory) ChangePassword(ctx context.Context, company string, user identity.User, hash identity.Secret, at time.Time) error {
	return d.call(ctx, company, signedIn, d.limits.Timeout, func(ctx context.Context, p *pool) error {
		return p.users.ChangePassword(ctx, user, hash, at)
	})
}

// call runs work on the database of a company, spelt as Find gave it. Once begun, work
// ignores the caller's cancellation, which would cost a connection for each client that hangs up.
func (d *Directory) call(ctx context.Context, company string, rank rank, timeout time.Duration, work func(context.Context, *pool) error) error {
	t, err := d.find(ctx, company)
	if err != nil {
		return err
	}
	if strings.TrimSpace(t.CompanyID) != company { // it has gone since Find, and this is its twin
		return identity.ErrNoTenant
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
	err = d.use(wait, claim{t, rank}, func(p *pool) error { return work(run, p) })
	if hurry && errors.Is(err, context.DeadlineExceeded) {
		d.probe(t)
	}
	return err
}

func (d *Directory) use(ctx context.Context, c claim, work func(*pool) error) error {
	p, err := d.pools.acquire(ctx, c)
	if err != nil {
		return err
	}
	defer d.pools.release(p)
	return work(p)
}
