package auth

import (
	"context"
	"errors"
	"fmt"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/password"
)

// TicketLifetime is how long a user has between logging in and the forced change.
const TicketLifetime = 10 * time.Minute

// ChangePassword sets the password of a token's holder, ends all of their tokens and
// starts a new session. A wrong old password is identity.ErrCredentials, and counts as
// a guess. It also fails with ErrToken, ErrConflict, ErrUnavailable, a *ThrottledError
// or a *password.PolicyError.
func (s *Service) ChangePassword(ctx context.Context, caller Caller, token, old, next identity.Secret) (Session, error) {
	claims, err := s.opts.Signer.Parse(token)
	if err != nil {
		return Session{}, err
	}
	return s.change(ctx, caller, claims, next, func(ctx context.Context, e *event, a account) (unchanged bool, err error) {
		_, err = s.judge(ctx, e, s.allowances(a, caller), old, a.User.PasswordHash)
		return next == old, err
	})
}

// VerifyForChange is Verify for a request to change the password, whose refusal is audited.
func (s *Service) VerifyForChange(ctx context.Context, caller Caller, token identity.Secret) (Principal, error) {
	e := newEvent("password_change", caller)
	p, err := s.Verify(ctx, token)
	if err == nil {
		return p, nil
	}
	claims, _ := s.opts.Signer.Parse(token) // empty unless it is signed and unexpired
	e.tenant, e.user.ID = claims.CompanyID, claims.UserID
	return Principal{}, s.audit(e, err)
}

// TicketHolder returns whom a ticket from LoginOrTicket stands for, or fails as Verify does.
func (s *Service) TicketHolder(ctx context.Context, ticket identity.Secret) (Principal, error) {
	claims, err := s.opts.Signer.Unseal(ticketPurpose, ticket)
	if err != nil {
		return Principal{}, err
	}
	a, err := s.currentHolder(ctx, claims)
	return a.principal(), err
}

// RedeemTicket is ChangePassword for someone who has just proved the old password.
// The change uses the ticket up.
func (s *Service) RedeemTicket(ctx context.Context, caller Caller, ticket, next identity.Secret) (Session, error) {
	claims, err := s.opts.Signer.Unseal(ticketPurpose, ticket)
	if err != nil {
		return Session{}, err
	}
	return s.change(ctx, caller, claims, next, func(ctx context.Context, _ *event, a account) (unchanged bool, err error) {
		// This comparison is not throttled, so a wrong guess at the old password must not
		// get an answer unless it goes on to use the ticket up.
		if err := s.opts.Policy.Check(next, a.CompanyID, a.User); err != nil {
			return false, err
		}
		if _, err = s.opts.Hasher.Verify(ctx, a.CompanyID, next, a.User.PasswordHash); isWrongPassword(err) {
			return false, nil
		}
		return err == nil, err
	})
}

// DropTicket is Logout for a ticket. It fails only with ErrUnavailable: one that is not
// in force needs no ending.
func (s *Service) DropTicket(ctx context.Context, caller Caller, ticket identity.Secret) error {
	c, err := s.opts.Signer.Unseal(ticketPurpose, ticket)
	if err == nil {
		err = s.revoke(ctx, caller, c)
	}
	if errors.Is(err, identity.ErrToken) {
		return nil
	}
	return err
}

// currentHolder is Verify without its cache.
func (s *Service) currentHolder(ctx context.Context, c identity.Claims) (account, error) {
	if err := s.inForce(ctx, c, revocationKeys(c)); err != nil {
		return account{}, err
	}
	return s.holder(ctx, c)
}

// change sets the password of claims' holder once compare has had its say on the old one.
func (s *Service) change(ctx context.Context, caller Caller, claims identity.Claims, next identity.Secret,
	compare func(context.Context, *event, account) (unchanged bool, err error),
) (_ Session, err error) {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	e := newEvent("password_change", caller)
	e.tenant, e.user.ID = claims.CompanyID, claims.UserID
	defer func() { err = s.audit(e, err) }()

	a, err := s.currentHolder(ctx, claims)
	if err != nil {
		return Session{}, err
	}
	e.tenant, e.user = a.CompanyID, a.User
	unchanged, err := compare(ctx, e, a)
	switch {
	case err != nil:
		return Session{}, err
	case unchanged:
		return Session{}, &password.PolicyError{Reason: password.Unchanged}
	}
	if err := s.opts.Policy.Check(next, a.CompanyID, a.User); err != nil {
		return Session{}, err
	}
	hash, err := s.opts.Hasher.Hash(ctx, a.CompanyID, next)
	if err != nil {
		return Session{}, err
	}
	// From here the change is seen through even if the client leaves.
	if a.User, err = s.store(context.WithoutCancel(ctx), e, a, hash); err != nil {
		return Session{}, err
	}
	return s.issue(a, caller, s.endTokens(context.WithoutCancel(ctx), e, a))
}

// store writes hash and returns the user as the database now has them: its column may
// have rounded the date that the new token's stamp must equal.
func (s *Service) store(ctx context.Context, e *event, a account, hash identity.Secret) (identity.User, error) {
	at := time.Now().Truncate(time.Microsecond)
	if err := s.opts.Directory.ChangePassword(ctx, a.CompanyID, a.User, hash, at); err != nil {
		return identity.User{}, err
	}
	stored, err := s.opts.Directory.UserByID(ctx, a.CompanyID, a.User.ID)
	switch {
	case errors.Is(err, identity.ErrNoUser), err == nil && stored.PasswordHash != hash:
		return identity.User{}, fmt.Errorf("the password was %w", identity.ErrConflict)
	case err != nil:
		s.warn(e, "the changed password could not be read back", err)
		stored = a.User
		stored.PasswordUpdated, stored.MustChangePassword = at, false
	}
	return stored, nil
}

// endTokens revokes a's tokens and returns the earliest time at which a new one is good.
func (s *Service) endTokens(ctx context.Context, e *event, a account) time.Time {
	cutoff := time.Now()
	if err := revokeUpTo(ctx, s.opts.State, userKey(a.CompanyID, a.User.ID), cutoff, s.opts.Signer.Lifetime()); err != nil {
		s.warn(e, "earlier tokens were not ended at once; PasswordUpdateDate ends them within 5 s", err)
	}
	return cutoff.Add(time.Millisecond)
}
