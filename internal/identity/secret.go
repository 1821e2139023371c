package identity

import (
	"fmt"
	"io"
)

// Secret is text that must not be shown. It formats, logs and marshals as a
// placeholder; convert it to a string at the one place that needs the value.
type Secret string

const hidden = "[secret]"

// Format implements fmt.Formatter for every verb.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, hidden) }

// MarshalText implements encoding.TextMarshaler, which JSON and slog both honour.
func (Secret) MarshalText() ([]byte, error) { return []byte(hidden), nil }
