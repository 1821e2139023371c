package admin

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"gsmauth/internal/config"
	"gsmauth/internal/identity"
	"gsmauth/internal/sqlstore"
)

// Enrolled returns a test of whether one of All has a second factor.
func (u *Users) Enrolled(ctx context.Context) (func(*identity.User) bool, error) {
	ids, err := u.store.Enrolled(ctx)
	return func(user *identity.User) bool { return user.SecondFactor || ids[user.ID] }, err
}

// ResetFactors removes every factor that gsmauth holds for a user.
func (u *Users) ResetFactors(ctx context.Context, user identity.User) error {
	return u.store.ResetFactors(ctx, user.ID)
}

// FactorsSQL returns the statement that makes the table of factors for a tenant. With "", it
// connects to nothing, and is for the registry's engine and the layout's schema.
func (r *Registry) FactorsSQL(ctx context.Context, tenant string) (string, error) {
	if tenant == "" {
		var schema string
		if schemas := r.cfg.Layout.Users.Schemas; schemas != nil {
			schema = schemas[0]
		}
		return sqlstore.FactorsSQL(r.cfg.Registry.Engine, schema), nil
	}
	users, err := r.Users(ctx, tenant)
	if err != nil {
		return "", err
	}
	defer users.Close()
	return users.store.FactorsSQL(ctx)
}

// Reencrypt moves every tenant's seeds to the current key. It goes on past a tenant that fails.
func (r *Registry) Reencrypt(ctx context.Context) (done int, _ error) {
	for _, problem := range r.cfg.Problems {
		if strings.HasPrefix(problem.Setting, config.DataKeySetting) {
			return 0, problem
		}
	}
	if r.cfg.DataKeys == nil {
		return 0, errors.New(config.DataKeySetting + " is not set")
	}
	tenants, err := r.Tenants(ctx)
	failures := []error{err}
	for _, t := range tenants {
		n, err := r.reencrypt(ctx, t)
		if done += n; ctx.Err() != nil {
			return done, ctx.Err()
		} else if err != nil {
			failures = append(failures, fmt.Errorf("tenant %q: %w", t.CompanyID, err))
		}
	}
	return done, errors.Join(failures...)
}

func (r *Registry) reencrypt(ctx context.Context, t identity.Tenant) (done int, _ error) {
	store, err := sqlstore.OpenTenant(r.cfg.Layout, r.cfg.SQLServer, r.cfg.Registry, t, r.cfg.Database.Timeout)
	if err != nil {
		return 0, err
	}
	defer store.Close()
	var moved identity.Factors
	var shut int
	if err := store.EachFactor(ctx, func(f identity.Factor) {
		if f.Kind != identity.Authenticator {
			return
		}
		if seed, current, err := r.cfg.DataKeys.Decrypt(f); err != nil {
			shut++
		} else if !current {
			f.Data = r.cfg.DataKeys.Encrypt(f, seed)
			moved = append(moved, f)
		}
	}); err != nil {
		return 0, err
	}
	for _, f := range moved {
		if err := store.RekeyFactor(ctx, f); err == nil {
			done++
		} else if !errors.Is(err, identity.ErrConflict) { // which means that its user has just removed it
			return done, err
		}
	}
	if shut > 0 {
		return done, fmt.Errorf("neither key opens %d of its seeds, which were left as they are: gsmauth doctor names their users", shut)
	}
	return done, nil
}
