package auth

import (
	"crypto/rand"
	"time"

	"gsmauth/internal/identity"
)

// Step is what a sign-in needs next.
type Step int

// The steps, in the order in which they are taken.
const (
	StepPassword Step = iota
	StepNewPassword
	StepDone
)

// Progress is how far a sign-in has come.
type Progress struct {
	Principal
	Next Step
	// Ticket is the only proof that the caller holds before StepDone. It is no token.
	Ticket identity.Secret
	// Session is set at StepDone.
	Session
}

// Session is what a browser keeps of a sign-in that is done.
type Session struct {
	Token     identity.Secret
	ExpiresAt time.Time
	// Device lets this browser be told from a stranger's at later logins.
	Device          identity.Secret
	DeviceExpiresAt time.Time
}

// proof is what someone has shown in the course of one sign-in.
type proof struct {
	password bool
	// newPassword says that the password is one that they have just chosen.
	newPassword bool
}

// next decides a sign-in's next step, or refuses it.
func next(a account, caller Caller, shown proof) (Step, error) {
	switch {
	case !shown.password:
		return StepPassword, nil
	case a.refusal() != nil:
		return StepPassword, a.refusal()
	case a.User.MustChangePassword && caller.Guided && !shown.newPassword:
		return StepNewPassword, nil
	}
	return StepDone, nil
}

// refusal is why no password gets the user a token, nor keeps one good.
func (a account) refusal() error {
	switch {
	case a.User.Refusal != "":
		return a.User.Refusal
	case !a.User.Active:
		return identity.ErrInactive
	case a.User.SecondFactor:
		return identity.ErrSecondFactor
	}
	return nil
}

const (
	// ticketLifetime is how long a user has between two steps.
	ticketLifetime = 10 * time.Minute
	deviceLifetime = 90 * 24 * time.Hour
)

// advance is where every way of signing in ends, and the only place that issues a token or a ticket.
func (s *Service) advance(a account, caller Caller, shown proof) (p Progress, err error) {
	if p.Next, err = next(a, caller, shown); p.Next == StepPassword {
		return Progress{}, err
	}
	now := time.Now()
	if shown.newPassword {
		now = now.Add(time.Millisecond) // past the one in which the change ended earlier tokens
	}
	if p.Principal = a.principal(); p.Next != StepDone {
		p.Ticket = s.opts.Signer.Seal(ticketPurpose, a.claims(now, ticketLifetime))
		return p, nil
	}
	claims, device := a.claims(now, s.opts.Signer.Lifetime()), a.claims(now, deviceLifetime)
	if id := a.deviceID(s.device(caller)); id != "" {
		device.TokenID = id
	}
	p.Session = Session{ExpiresAt: claims.ExpiresAt, Device: s.opts.Signer.Seal(devicePurpose, device), DeviceExpiresAt: device.ExpiresAt}
	p.Token, err = s.opts.Signer.Sign(claims)
	return p, err
}

func (a account) claims(issued time.Time, lifetime time.Duration) identity.Claims {
	stamp := a.User.PasswordStamp()
	return identity.Claims{
		TokenID: rand.Text(), UserID: a.User.ID, CompanyID: a.CompanyID, Profile: a.User.Profile, Roles: a.User.Roles,
		IssuedAt: issued, ExpiresAt: issued.Add(lifetime).Truncate(time.Second).UTC(), PasswordStamp: &stamp,
	}
}
