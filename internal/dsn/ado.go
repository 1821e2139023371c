package dsn

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
)

// readADO applies an ADO.NET string by the rules of Microsoft.Data.SqlClient.
func (t *Target) readADO(text string) error {
	settings, err := splitADO(text)
	if err != nil {
		return err
	}
	return t.apply(settings)
}

// splitADO returns a string's settings, or with an error those before the fault.
func splitADO(text string) (settings []setting, _ error) {
	for rest := text; ; {
		rest = strings.TrimLeftFunc(rest, func(r rune) bool { return r == ';' || unicode.IsSpace(r) })
		if rest == "" {
			return settings, nil
		}
		position := len(text) - len(rest) + 1
		key, after, found := strings.Cut(rest, "=")
		if key = strings.TrimSpace(key); !found || !keywordShape.MatchString(key) {
			return settings, fmt.Errorf("expected KEYWORD=VALUE at character %d: put a value that holds ; in quotes, "+
				"or use a URL (sqlserver://, postgres://, mysql://, sqlite:)", position)
		}
		quoted := strings.IndexAny(strings.TrimSpace(after), `'"`) == 0
		value, after, err := cutValue(after)
		if err != nil {
			return settings, fmt.Errorf("the value of %q %w", key, err)
		}
		settings, rest = append(settings, setting{key, value, quoted}), after
	}
}

// keywordShape is narrow because errors quote keywords, and the tail of an unquoted
// password that holds a semicolon arrives as one.
var keywordShape = regexp.MustCompile(`^[A-Za-z][A-Za-z _]{0,39}$`)

// cutValue takes one value off the front of text. In quotes, a doubled quote stands
// for itself; elsewhere a quote is an ordinary character.
func cutValue(text string) (value, rest string, err error) {
	text = strings.TrimLeftFunc(text, unicode.IsSpace)
	if text == "" || text[0] != '\'' && text[0] != '"' {
		value, rest, _ = strings.Cut(text, ";")
		return strings.TrimSpace(value), rest, nil
	}
	quote, rest := text[:1], text[1:]
	var unquoted strings.Builder
	for {
		part, after, closed := strings.Cut(rest, quote)
		if !closed {
			return "", "", errors.New("lacks its closing quote")
		}
		unquoted.WriteString(part)
		var doubled bool
		if rest, doubled = strings.CutPrefix(after, quote); !doubled {
			break
		}
		unquoted.WriteString(quote)
	}
	if rest = strings.TrimLeftFunc(rest, unicode.IsSpace); rest != "" && rest[0] != ';' {
		return "", "", errors.New("goes on after its closing quote")
	}
	return unquoted.String(), rest, nil
}
