package identity

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// maxNameBytes has room for the longest name, decomposed and padded.
const maxNameBytes = 1024

// Typeable says whether any user or company could have this name. Its cost is bounded,
// so ask it before anything else here.
func Typeable(name string) bool {
	return len(name) <= maxNameBytes && utf8.ValidString(name) && !strings.ContainsRune(name, 0)
}

// Trim drops from a name's ends the spaces and invisible characters that come along when
// it is pasted. Joiners and emoji tags stay, since they shape what is before them.
func Trim(name string) string {
	return strings.TrimFunc(name, func(r rune) bool {
		return unicode.IsSpace(r) || r >= utf8.RuneSelf && r <= 0xffff && unicode.Is(unicode.Cf, r) && !unicode.Is(unicode.Join_Control, r)
	})
}

// inForm normalises all of a trimmed name but the Kelvin sign, which would become a K.
func inForm(form norm.Form, name string) string {
	const kelvin = "\u212a"
	if name = Trim(name); form.IsNormalString(name) {
		return name
	}
	parts := strings.Split(name, kelvin)
	for i, part := range parts {
		parts[i] = form.String(part)
	}
	return strings.Join(parts, kelvin)
}

// Forms lists the ways in which a database may hold a name, letter case aside: as it was
// typed, composed and decomposed. Most names have one.
func Forms(name string) []string {
	forms := []string{strings.TrimSpace(name), inForm(norm.NFC, name), inForm(norm.NFD, name)}
	slices.Sort(forms)
	return slices.Compact(forms)
}

// Exact says whether two names look the same: they differ at most in padding, and in how
// their accents are encoded.
func Exact(a, b string) bool { return a == b || inForm(norm.NFC, a) == inForm(norm.NFC, b) }

// Fold returns the key under which spellings of a company id or username are the same
// name: those that are Exact but for letter case. Accents count.
func Fold(name string) string { return FoldCase(inForm(norm.NFC, name)) }

// FoldCase drops surrounding space and ignores letter case. Keys in the state store are
// made from it, so it never changes.
func FoldCase(name string) string {
	return strings.Map(func(r rune) rune { return slices.Min(Cases(r)) }, strings.TrimSpace(name))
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

// likenesses are the ways in which two names are the same, closest first.
var likenesses = []func(a, b string) bool{
	func(a, b string) bool { return strings.TrimSpace(a) == strings.TrimSpace(b) },
	Exact,
	func(a, b string) bool { return Fold(a) == Fold(b) },
}

// Match picks the candidate that name means: the one that is closest to it, among those
// that fold to it. Where several are as close, none matches.
func Match[T any](name string, candidates []T, nameOf func(T) string) (match T, ok bool) {
	for _, alike := range likenesses {
		is := func(c T) bool { return alike(nameOf(c), name) }
		if i := slices.IndexFunc(candidates, is); i >= 0 {
			if slices.ContainsFunc(candidates[i+1:], is) {
				break
			}
			return candidates[i], true
		}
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
