package doctor

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"gsmauth/internal/config"
	"gsmauth/internal/factor"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore"
)

// policyTenants reports a misspelt company, whose real one would go without its policy.
func (s *Section) policyTenants(cfg config.Config, tenants []identity.Tenant) {
	unmatched := maps.Clone(cfg.SecondFactor.Tenants)
	for _, t := range tenants {
		delete(unmatched, identity.Fold(t.CompanyID))
	}
	for _, company := range slices.Sorted(maps.Keys(unmatched)) {
		s.warn(fmt.Sprintf("second_factor names %q, which is no tenant", company), "correct it in "+config.FileSetting+"'s file")
	}
}

// factors says nothing of a tenant that has neither the policy nor the table.
func (s *Section) factors(ctx context.Context, users *sqlstore.Users, cfg config.Config, company string) error {
	level, table := cfg.SecondFactor.For(company).Level, layout.Factors.Name
	exists, writable, err := users.FactorsWritable(ctx)
	if err != nil || !exists && level == factor.Off {
		return err
	}
	enrolled, err := users.Enrolled(ctx)
	switch {
	case err != nil:
		s.fail("second factors cannot be read, so nobody signs in: "+err.Error(), "grant this database user SELECT, INSERT, UPDATE and DELETE on "+table+
			"; if it does not exist, gsmauth init --print-sql gives the statement")
		return nil
	case !exists:
		s.ok(table + " will be made at the first enrolment; if this database user may not, use gsmauth init --print-sql")
	case !writable:
		s.fail(table+" is read-only here, so no code can be used", "grant this database user INSERT, UPDATE and DELETE on it")
	}
	unopened, previous := map[string]bool{}, 0
	if err := users.EachFactor(ctx, func(f identity.Factor) {
		if f.Kind != identity.Authenticator {
			return
		}
		if _, current, err := cfg.DataKeys.Decrypt(f); err != nil {
			unopened[f.UserID] = true
		} else if !current {
			previous++
		}
	}); err != nil {
		return err
	}
	var with int
	var without, shutOut sample
	if err := users.Each(ctx, func(r sqlstore.Record) {
		switch {
		case !r.Active:
		case unopened[r.ID]:
			shutOut.add(r.Username, "authenticator")
			fallthrough
		case r.SecondFactor, enrolled[r.ID]:
			with++
		default:
			without.add(r.Username, fmt.Sprint("profile ", r.Profile))
		}
	}); err != nil {
		return err
	}
	s.ok(fmt.Sprintf("second factors are %s; %s with one", factor.Levels[level], count(with, "active user")))
	if text := count(without.total, "active user") + " with no second factor: " + some(without.kept, without.total); without.total > 0 && level == factor.Required {
		s.warn(text, "have those who need one enrol on the sign-in page soon, since whoever knows their password can do it first; gsmauth user list shows them all")
	} else if without.total > 0 {
		s.ok(text)
	}
	if shutOut.total > 0 {
		s.fail(count(shutOut.total, "active user")+" with a seed that no data key opens: "+some(shutOut.kept, shutOut.total),
			"set "+config.DataKeySetting+" to the key that they enrolled under, or use gsmauth user factors --reset")
	}
	if previous > 0 {
		s.warn(count(previous, "seed")+" under the previous data key", "run gsmauth key reencrypt")
	}
	return nil
}
