package auth

import (
	"context"
	"errors"
	"fmt"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/password"
)

// Credentials are what someone typed.
type Credentials struct {
	Company, Username string
	Password          identity.Secret
}

// Login proves a password and starts a session, even for a user who must change it.
// It fails with identity.ErrCredentials, ErrInactive, ErrUnavailable or a *ThrottledError.
func (s *Service) Login(ctx context.Context, caller Caller, c Credentials) (Session, error) {
	a, err := s.login(ctx, caller, c)
	if err != nil {
		return Session{}, err
	}
	return s.issue(a, caller, time.Now())
}

// LoginOrTicket is Login, except that a user who must change the password gets no
// token: only a Principal, and a ticket for RedeemTicket that lasts TicketLifetime.
func (s *Service) LoginOrTicket(ctx context.Context, caller Caller, c Credentials) (_ Session, ticket identity.Secret, _ error) {
	a, err := s.login(ctx, caller, c)
	if err != nil {
		return Session{}, "", err
	}
	if a.User.MustChangePassword {
		return Session{Principal: a.principal()}, s.opts.Signer.Seal(ticketPurpose, a.claims(time.Now(), TicketLifetime)), nil
	}
	session, err := s.issue(a, caller, time.Now())
	return session, "", err
}

func (s *Service) login(ctx context.Context, caller Caller, c Credentials) (a account, err error) {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	e := newEvent("login", caller)
	defer func() { err = s.audit(e, err) }()

	if a.CompanyID, err = s.opts.Directory.Find(ctx, c.Company); errors.Is(err, identity.ErrNoTenant) {
		return a, s.refuseCompany(ctx, caller, e)
	} else if err != nil {
		return a, err
	}
	e.tenant = a.CompanyID
	if err := s.opts.Hasher.Admit(a.CompanyID); err != nil {
		return a, err
	}
	a.User, err = s.opts.Directory.UserByName(ctx, a.CompanyID, c.Username)
	if errors.Is(err, identity.ErrNoUser) {
		return a, s.refuseName(ctx, caller, e, c, err)
	} else if err != nil {
		return a, err
	}
	e.user = a.User
	weak, err := s.judge(ctx, e, s.allowances(a, caller), c.Password, a.User.PasswordHash)
	if err != nil {
		return a, err
	}
	if !a.User.Active {
		return a, identity.ErrInactive
	}
	s.recordLogin(ctx, e, a, c.Password, weak)
	return a, nil
}

// refuseCompany does no hashing: tenant resolve tells anyone which companies exist.
func (s *Service) refuseCompany(ctx context.Context, caller Caller, e *event) error {
	pass, err := s.throttle.enter(ctx, s.addressAllowance(caller))
	if err != nil {
		return err
	}
	e.blockedFor = pass.settle(ctx, failed)
	return identity.ErrNoTenant
}

// refuseName does all the work of a wrong password, so that nothing tells the two apart.
func (s *Service) refuseName(ctx context.Context, caller Caller, e *event, c Credentials, cause error) error {
	digest := s.opts.Signer.Tag(namePurpose, []byte(e.tenant+"\x00"+identity.Fold(c.Username)))
	e.nameDigest = digest
	_, err := s.judge(ctx, e, append(unknownNameAllowance(digest), s.addressAllowance(caller)...), c.Password, "")
	if err == nil || isWrongPassword(err) {
		return cause
	}
	return err
}

func (s *Service) allowances(a account, caller Caller) []allowance {
	key := accountKey(a.CompanyID, a.User)
	if device := s.deviceID(a, caller); device != "" {
		return []allowance{{ofDevice, key, device}}
	}
	return append([]allowance{{key: key}}, s.addressAllowance(caller)...)
}

// judge checks a password if the allowances have room, and counts the result. The
// room is claimed before hashing, so that parallel guesses cannot outrun the count.
func (s *Service) judge(ctx context.Context, e *event, allowances []allowance, guess, stored identity.Secret) (weak bool, err error) {
	pass, err := s.throttle.enter(ctx, allowances)
	if err != nil {
		return false, err
	}
	result := unjudged
	defer func() { e.blockedFor = pass.settle(ctx, result) }()
	switch weak, err = s.opts.Hasher.Verify(ctx, e.tenant, guess, stored); {
	case err == nil:
		result = succeeded
	case isWrongPassword(err):
		result = failed
	}
	return weak, err
}

func isWrongPassword(err error) bool {
	return errors.Is(err, password.ErrMismatch) || errors.Is(err, password.ErrUnusable)
}

// recordLogin does the writes that a login may go without.
func (s *Service) recordLogin(ctx context.Context, e *event, a account, plain identity.Secret, weak bool) {
	if err := s.opts.Directory.RecordLogin(ctx, a.CompanyID, a.User.ID, time.Now()); err != nil {
		// An upgrade could not be written either, so its hash is not worth computing.
		s.warn(e, "LastSessionDate was not written", err)
		return
	}
	if !weak || !s.opts.UpgradeHashes {
		return
	}
	hash, err := s.opts.Hasher.Upgrade(ctx, a.CompanyID, plain, a.User.PasswordHash)
	if err == nil {
		err = s.opts.Directory.Rehash(ctx, a.CompanyID, a.User, hash)
	}
	if e.upgraded = err == nil; err != nil && !errors.Is(err, identity.ErrConflict) {
		s.warn(e, "a weak hash was not upgraded", err)
	}
}

// public hides from the caller the true reason for a refusal, which the audit event has.
func public(err error) error {
	switch {
	case err == nil, errors.Is(err, identity.ErrToken):
	case isWrongPassword(err), errors.Is(err, identity.ErrNoTenant), errors.Is(err, identity.ErrNoUser):
		return identity.ErrCredentials
	case errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, identity.ErrUnavailable):
		return fmt.Errorf("%w: %w", identity.ErrUnavailable, err)
	}
	return err
}
