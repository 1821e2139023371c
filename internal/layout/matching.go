package layout

import (
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"gsmauth/internal/identity"
)

// Matching is how a typed name finds its user. A framework's is that of its own login
// form, so that the index which it already has serves.
type Matching string

// The kinds of Matching.
const (
	// AnyCase is identity.Match, on whatever the database offers in any letter case.
	AnyCase Matching = ""
	// UpperCase looks in NormalizedName, as ASP.NET Core Identity does.
	UpperCase Matching = "upper"
	// LowerCase looks for the name as typed, and in lower case.
	LowerCase Matching = "lower"
	// NFKC looks for the name in that normal form. Case counts, unless the column's collation ignores it.
	NFKC Matching = "nfkc"
)

// Field is where names are looked for.
func (m Matching) Field() Field {
	if m == UpperCase {
		return NormalizedName
	}
	return Name
}

// Spellings lists the values to look for.
func (m Matching) Spellings(name string) []string {
	spellings := identity.Forms(name)
	for i, form := range spellings {
		switch m {
		case UpperCase:
			spellings[i] = upper(form, "ı")
			spellings = append(spellings, upper(form, "ıſ")) // .NET without ICU
		case LowerCase:
			spellings = append(spellings, strings.ToLower(form))
		case NFKC:
			spellings = append(spellings, norm.NFKC.String(identity.Trim(form)))
		}
	}
	slices.Sort(spellings)
	return slices.Compact(spellings)
}

func upper(text, except string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune(except, r) {
			return r
		}
		return unicode.ToUpper(r)
	}, text)
}

// Key returns the text that is equal for the names which mean one user. ignoresCase
// says that the column's collation does.
func (m Matching) Key(name string, ignoresCase bool) string {
	if m == NFKC {
		if name = norm.NFKC.String(identity.Trim(name)); !ignoresCase {
			return name
		}
	}
	return identity.Fold(name)
}
