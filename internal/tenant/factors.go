package tenant

import (
	"context"

	"gsmauth/internal/factor"
	"gsmauth/internal/identity"
	"gsmauth/internal/sqlstore"
)

// PasskeyOwner is sqlstore.Users.PasskeyOwner on a company's database.
func (d *Directory) PasskeyOwner(ctx context.Context, company, factorID string) (userID string, err error) {
	err = d.lookUp(ctx, company, anyone, func(ctx context.Context, users *sqlstore.Users) (err error) {
		userID, err = users.PasskeyOwner(ctx, factorID)
		return err
	})
	return userID, err
}

// SpendFactor is sqlstore.Users.SpendFactor on a company's database.
func (d *Directory) SpendFactor(ctx context.Context, company string, use factor.Use) error {
	return d.run(ctx, company, signedIn, d.limits.Timeout, func(ctx context.Context, users *sqlstore.Users) error { return users.SpendFactor(ctx, use) })
}

// EditFactors is sqlstore.Users.EditFactors on a company's database.
func (d *Directory) EditFactors(ctx context.Context, company string, edit identity.FactorEdit) error {
	return d.run(ctx, company, signedIn, d.limits.Timeout, func(ctx context.Context, users *sqlstore.Users) error { return users.EditFactors(ctx, edit) })
}

// RenameFactor is sqlstore.Users.RenameFactor on a company's database.
func (d *Directory) RenameFactor(ctx context.Context, company string, f identity.Factor) error {
	return d.run(ctx, company, signedIn, d.limits.Timeout, func(ctx context.Context, users *sqlstore.Users) error { return users.RenameFactor(ctx, f) })
}
