package identity

import (
	"errors"
	"fmt"
	"time"
)

// The outcomes that callers tell apart, with errors.Is. Any other error is unexpected.
var (
	ErrNoTenant = errors.New("no such active company")
	ErrNoUser   = errors.New("no such user")

	// ErrCredentials stands for every refusal whose true reason a stranger must not learn.
	ErrCredentials = errors.New("invalid credentials")
	// ErrInactive is given only to someone who knew the password.
	ErrInactive = errors.New("user is inactive")
	ErrToken    = errors.New("token is not valid")
	// ErrConflict means that a row changed between reading it and writing it.
	ErrConflict = errors.New("changed by someone else meanwhile")
	// ErrOversized means that a stored value is too large to be read.
	ErrOversized = errors.New("too large")
	// ErrUnavailable means that a database or the state store cannot be reached, or
	// that the service is full. Trying again later may work.
	ErrUnavailable = errors.New("unavailable")
)

// ThrottledError refuses an attempt, unjudged, after too many failures.
type ThrottledError struct{ Wait time.Duration }

func (e *ThrottledError) Error() string {
	return fmt.Sprintf("too many failed attempts: wait %s", e.Wait.Round(time.Second))
}
