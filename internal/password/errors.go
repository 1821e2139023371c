package password

import (
	"errors"
	"fmt"
)

var (
	// ErrMismatch means that the password is wrong.
	ErrMismatch = errors.New("wrong password")
	// ErrUnusable is wrapped for a hash that no password matches. The words after
	// its own give the cause. They are from a fixed set, so that hashes can be
	// counted by them, and quote nothing of the text: it may be a password that
	// someone stored as it was.
	ErrUnusable = errors.New("unusable password hash")
	// ErrUnknownFormat is the ErrUnusable of a text in no format that is read.
	ErrUnknownFormat = fmt.Errorf("%w", ErrUnusable)
	// ErrTooCostly is the ErrUnusable of a hash over a ceiling on time or memory.
	ErrTooCostly = fmt.Errorf("%w", ErrUnusable)
	// ErrUnfit is wrapped, with the limit, for a new password that the
	// application's format cannot hold whole.
	ErrUnfit = errors.New("the password cannot be stored")
)

// because adds a cause to one of the errors above.
func because(kind error, cause string, args ...any) error {
	return fmt.Errorf("%w: %s", kind, fmt.Sprintf(cause, args...))
}
