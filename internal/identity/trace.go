package identity

import (
	"crypto/rand"
	"encoding/hex"
)

// NewTraceID returns a random id in the form that W3C Trace Context uses.
func NewTraceID() string {
	var id [16]byte
	rand.Read(id[:])
	return hex.EncodeToString(id[:])
}
