package identity

import (
	"crypto/rand"
	"fmt"
	"regexp"
	"strings"
)

var guid = regexp.MustCompile(`^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)

// ParseGUID returns a hyphenated GUID in lower case, without any braces.
func ParseGUID(text string) (id string, ok bool) {
	id = strings.ToLower(strings.Trim(text, "{} "))
	return id, guid.MatchString(id)
}

// NewGUID returns a random (version 4) GUID.
func NewGUID() string {
	var b [16]byte
	rand.Read(b[:])
	b[6] = b[6]&0x0f | 0x40
	b[8] = b[8]&0x3f | 0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
