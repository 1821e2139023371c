package admin

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"gsmauth/internal/identity"
)

// cleanText returns typed text as an import would store it.
func cleanText(what, text string, width int) (string, error) {
	if !utf8.ValidString(text) {
		return "", fmt.Errorf("%s is not valid UTF-8", what)
	}
	text = norm.NFC.String(strings.TrimSpace(text))
	if strings.ContainsFunc(text, unicode.IsControl) {
		return "", fmt.Errorf("%s has a control character", what)
	}
	if n := identity.Width(text); n > width {
		return "", fmt.Errorf("%s has %d characters, and the column holds %d", what, n, width)
	}
	return text, nil
}

// cleanName is cleanText for what someone must type to sign in.
func cleanName(what, name string, width int) (string, error) {
	name, err := cleanText(what, identity.Trim(name), width)
	if err == nil && name == "" {
		return "", fmt.Errorf("%s is empty", what)
	}
	for _, r := range name {
		if !unicode.IsPrint(r) && !unicode.Is(unicode.Join_Control, r) {
			return "", fmt.Errorf("%s has the invisible character %U", what, r)
		}
	}
	return name, err
}

// pick is identity.Match among candidates that all fold to name.
func pick[T any](name string, alike []T, nameOf func(T) string) (T, error) {
	match, ok := identity.Match(name, alike, nameOf)
	if ok {
		return match, nil
	}
	names := make([]string, len(alike))
	for i, candidate := range alike {
		names[i] = strconv.Quote(nameOf(candidate))
	}
	slices.Sort(names)
	return match, fmt.Errorf("%q could mean %s: spell it exactly as one of them", name, strings.Join(names, " or "))
}

func compareNames(a, b string) int {
	return cmp.Or(strings.Compare(strings.ToLower(a), strings.ToLower(b)), strings.Compare(a, b))
}
