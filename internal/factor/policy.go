// Package factor is second factors as arithmetic and formats: codes, recovery codes, passkeys,
// the encryption of seeds, and who must have one. It stores nothing.
package factor

import (
	"slices"

	"gsmauth/internal/identity"
)

// Level is how far a tenant takes second factors. A factor that exists is demanded at any level.
type Level int

// The levels, from the least strict.
const (
	Off Level = iota // nobody can enrol
	Optional
	Required
)

// Levels are their names, in order.
var Levels = []string{"off", "optional", "required"}

// Rule is one tenant's policy.
type Rule struct {
	Level Level
	// With Profiles or Roles, Required is Optional for a user who has none of either.
	Profiles []int32
	Roles    []string
}

// Requires says whether user must have a factor.
func (r Rule) Requires(user identity.User) bool {
	return r.Level == Required && (r.Profiles == nil && r.Roles == nil || slices.Contains(r.Profiles, user.Profile) ||
		slices.ContainsFunc(r.Roles, func(role string) bool { return slices.Contains(user.Roles, role) }))
}

// Policy is an installation's. The zero value is off.
type Policy struct {
	Rule
	// Tenants holds exceptions, by the identity.Fold of a company's id.
	Tenants map[string]Rule
	// CodeAfterPassword lets a client without a box for the code send it at the end of the password.
	CodeAfterPassword bool
	// AlwaysAsk turns off the remembering of browsers.
	AlwaysAsk bool
}

// For returns a company's rule.
func (p Policy) For(company string) Rule {
	if len(p.Tenants) > 0 {
		if rule, listed := p.Tenants[identity.Fold(company)]; listed {
			return rule
		}
	}
	return p.Rule
}

// On says whether any tenant may enrol.
func (p Policy) On() bool {
	on := p.Level != Off
	for _, rule := range p.Tenants {
		on = on || rule.Level != Off
	}
	return on
}
