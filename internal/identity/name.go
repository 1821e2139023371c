package identity

import (
	"crypto/rand"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Fold returns the key under which spellings of a company id or username are the
// same name: surrounding space is dropped and letter case ignored. Accents count.
func Fold(name string) string {
	return strings.Map(func(r rune) rune {
		least := r
		for _, c := range Cases(r) {
			least = min(least, c)
		}
		return least
	}, strings.TrimSpace(name))
}

// Cases lists the runes that Fold takes for r, r included. This is Unicode's simple
// case folding, except that nothing beyond ASCII stands for an ASCII letter: the
// Kelvin sign is not a K.
func Cases(r rune) []rune {
	cases := append(make([]rune, 0, 4), r)
	for c := unicode.SimpleFold(r); c != r; c = unicode.SimpleFold(c) {
		if (c < utf8.RuneSelf) == (r < utf8.RuneSelf) {
			cases = append(cases, c)
		}
	}
	return cases
}

// Match picks the candidate that name means: the one spelled exactly so, or else
// the only one that folds to it. Where that leaves several, none matches.
func Match[T any](name string, candidates []T, nameOf func(T) string) (match T, ok bool) {
	name = strings.TrimSpace(name)
	key := Fold(name)
	var exact, loose []T
	for _, c := range candidates {
		switch stored := strings.TrimSpace(nameOf(c)); {
		case stored == name:
			exact = append(exact, c)
		case Fold(stored) == key:
			loose = append(loose, c)
		}
	}
	switch {
	case len(exact) == 1:
		return exact[0], true
	case len(exact) == 0 && len(loose) == 1:
		return loose[0], true
	}
	return match, false
}

// Width is the length of text in UTF-16 code units.
func Width(text string) int {
	n := 0
	for _, r := range text {
		n += utf16.RuneLen(r)
	}
	return n
}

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
