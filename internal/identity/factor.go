package identity

import (
	"errors"
	"slices"
	"time"
)

// Factor is a second factor, or a means of getting by without it.
type Factor struct {
	ID, UserID string
	Kind       FactorKind
	Name       string
	// Data is what Kind says.
	Data Secret
	// Counter is the time step, or the count of signatures, of the latest use.
	Counter       int64
	Created, Used time.Time
	// Clock is set for DjangoAuthenticator.
	Clock Clock
}

// Clock is how an authenticator makes its codes. Step and Start are in seconds, Tolerance and Drift in steps.
type Clock struct{ Step, Start, Digits, Tolerance, Drift int64 }

// FactorKind is a stored format.
type FactorKind string

// The kinds in gsmauth's own table.
const (
	// Authenticator has an encrypted seed. So has Pending, which is one that is not confirmed yet.
	Authenticator FactorKind = "totp"
	Pending       FactorKind = "pending"
	// RecoveryCode has a hash.
	RecoveryCode FactorKind = "recovery"
	// Passkey has a credential's id and public key.
	Passkey FactorKind = "passkey"
	// UnknownFactor is a row that a later release wrote. It is demanded, and cannot be checked.
	UnknownFactor FactorKind = "unknown"
)

// The kinds in an application's tables. Seeds are in base32, and codes in plain text.
const (
	IdentityAuthenticator FactorKind = "identity-totp"
	IdentityCode          FactorKind = "identity-recovery"
	DjangoAuthenticator   FactorKind = "django-totp"
	DjangoCode            FactorKind = "django-static"
)

// Groups of kinds.
var (
	Authenticators = []FactorKind{Authenticator, IdentityAuthenticator, DjangoAuthenticator}
	RecoveryCodes  = []FactorKind{RecoveryCode, IdentityCode, DjangoCode}
	Checkable      = slices.Concat(Authenticators, RecoveryCodes, []FactorKind{Passkey})
)

// Factors are one user's.
type Factors []Factor

// Of returns those of some kinds.
func (all Factors) Of(kinds ...FactorKind) (some Factors) {
	for _, f := range all {
		if slices.Contains(kinds, f.Kind) {
			some = append(some, f)
		}
	}
	return some
}

// WithID returns the one that has id, or none.
func (all Factors) WithID(id string) Factors {
	if i := slices.IndexFunc(all, func(f Factor) bool { return f.ID == id }); i >= 0 {
		return Factors{all[i]}
	}
	return nil
}

// Enrolled says whether a password alone must not sign the user in.
func (u User) Enrolled() bool { return u.SecondFactor || len(u.Factors) > len(u.Factors.Of(Pending)) }

// FactorEdit is a change to a user's own factors, which is made whole or not at all.
type FactorEdit struct {
	// Take is removed, and must still be there. Drop is removed if it is.
	Take, Drop, Add Factors
}

// The refusals that concern a second factor. All but ErrPasskey are given only to someone who knew the password.
var (
	ErrCodeRequired = errors.New("a second factor is required")
	ErrEnrolment    = errors.New("a second factor must be enrolled first")
	ErrCode         = errors.New("the code is wrong, or was used already")
	ErrPasskey      = errors.New("the passkey was not accepted")
)

// FactorRefusal is why a user's factors cannot be changed as asked.
type FactorRefusal string

// Replies and audit events carry these words.
const (
	FactorsOff     FactorRefusal = "second_factor_off"
	FactorRequired FactorRefusal = "last_factor"
	TooManyFactors FactorRefusal = "too_many_factors"
	NoSuchFactor   FactorRefusal = "no_such_factor"
	BadFactorName  FactorRefusal = "invalid_name"
)

func (r FactorRefusal) Error() string { return "the factors cannot be changed: " + string(r) }

// MaxFactorName is the Width of a factor's name.
const MaxFactorName = 60
