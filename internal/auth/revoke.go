package auth

import (
	"context"
	"errors"
	"log/slog"
	"strconv"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/state"
)

// The keys below are a stored format: state written by one release is read by the next.

// tokenKey comes from the claims, not the text, so that re-encoding a token changes nothing.
func tokenKey(c identity.Claims) state.Key {
	return state.KeyOf("token", identity.Fold(c.CompanyID), c.UserID, c.TokenID,
		strconv.Itoa(int(c.Profile)), strconv.FormatInt(c.ExpiresAt.Unix(), 10))
}

func userKey(company, id string) state.Key { return state.KeyOf("user", identity.Fold(company), id) }

func tenantKey(company string) state.Key { return state.KeyOf("tenant", identity.Fold(company)) }

// accountKey includes the password's stamp: guesses at one password say nothing of the next.
func accountKey(company string, user identity.User) state.Key {
	return state.KeyOf("account", identity.Fold(company), user.ID, strconv.FormatInt(user.PasswordStamp(), 10))
}

func revocationKeys(c identity.Claims) []state.Key {
	return []state.Key{tokenKey(c), userKey(c.CompanyID, c.UserID), tenantKey(c.CompanyID)}
}

const (
	// clockSlack keeps a token's revocation until it has expired on every replica's clock.
	clockSlack = 5 * time.Minute
	// cutoffSlack covers tokens from a server with a longer lifetime than this process knows of.
	cutoffSlack = 30 * 24 * time.Hour
)

// Logout revokes each of tokens that is in force. It reads no tenant's database, so it
// works while one is down. It fails with identity.ErrToken if none was in force, and
// with ErrUnavailable unless all that were are now revoked.
func (s *Service) Logout(ctx context.Context, caller Caller, tokens ...identity.Secret) error {
	result := identity.ErrToken
	for _, token := range tokens {
		c, err := s.opts.Signer.Parse(token)
		if err == nil {
			err = s.revoke(ctx, caller, c)
		}
		switch {
		case err == nil:
			result = nil
		case !errors.Is(err, identity.ErrToken):
			return err
		}
	}
	return result
}

// revoke ends one token or ticket, and audits that as a logout. It fails with
// identity.ErrToken, and audits nothing, if c is not in force.
func (s *Service) revoke(ctx context.Context, caller Caller, c identity.Claims) error {
	ctx = context.WithoutCancel(ctx) // a browser may leave the page without waiting
	err := s.inForce(ctx, c, revocationKeys(c))
	if errors.Is(err, identity.ErrToken) {
		return err
	}
	if err == nil {
		err = s.opts.State.Revoke(ctx, tokenKey(c), c.ExpiresAt, c.ExpiresAt.Add(clockSlack))
	}
	e := newEvent("logout", caller)
	e.tenant, e.user.ID = c.CompanyID, c.UserID
	return s.audit(e, err)
}

// Operator acts on the state from outside a running server, which sees the result
// within a second.
type Operator struct {
	State *state.Store
	// Lifetime is that of the server's tokens.
	Lifetime time.Duration
	// Log takes the audit events.
	Log *slog.Logger
}

// SignOutUser ends every token that a user holds now.
func (o Operator) SignOutUser(ctx context.Context, company string, user identity.User) error {
	return o.audit("user_signout", company, user, revokeUpTo(ctx, o.State, userKey(company, user.ID), time.Now(), o.Lifetime))
}

// SignOutTenant ends every token that a company's users hold now.
func (o Operator) SignOutTenant(ctx context.Context, company string) error {
	return o.audit("tenant_signout", company, identity.User{}, revokeUpTo(ctx, o.State, tenantKey(company), time.Now(), o.Lifetime))
}

// Unlock forgets an account's failures, in every browser. It lifts no address's block.
func (o Operator) Unlock(ctx context.Context, company string, user identity.User) error {
	return o.audit("unlock", company, user, o.State.Update(ctx, accountKey(company, user), func(t state.Tallies) { clear(t) }))
}

func (o Operator) audit(name, company string, user identity.User, err error) error {
	e := newEvent(name, Caller{TraceID: identity.NewTraceID()})
	e.tenant, e.user = company, user
	e.write(o.Log, err)
	return err
}

func revokeUpTo(ctx context.Context, store *state.Store, key state.Key, cutoff time.Time, lifetime time.Duration) error {
	return store.Revoke(ctx, key, cutoff, cutoff.Add(lifetime+cutoffSlack))
}
