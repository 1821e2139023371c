package password

import (
	"regexp"
	"strings"
)

// unsafeFormats are recognised only so that doctor can say what they are: bare
// hexadecimal, and the markers of Django, Spring Security, LDAP, crypt and phpass.
var unsafeFormats = []struct {
	pattern *regexp.Regexp
	what    string
}{
	{regexp.MustCompile(`^(?i:[[:xdigit:]]{32}$|(unsalted_)?md5\$|\{s?md5\}|\$(1|apr1|P|H)\$)`), "MD5"},
	{regexp.MustCompile(`^(?i:([[:xdigit:]]{40}|[[:xdigit:]]{56}|[[:xdigit:]]{64}|[[:xdigit:]]{96}|[[:xdigit:]]{128})$|(unsalted_)?sha1\$|\{s?sha(-?(1|256|512))?\})`), "single-round SHA"},
	{regexp.MustCompile(`^\{noop\}`), "plain text"},
}

// neverUsable returns an error for a text that is known not to be a hash worth checking.
func neverUsable(text string) error {
	switch {
	case strings.TrimSpace(text) == "":
		return because(ErrUnusable, "it is empty")
	case text[0] == '!':
		return because(ErrUnusable, "it is marked as having no password")
	}
	for _, f := range unsafeFormats {
		if f.pattern.MatchString(text) {
			return because(ErrUnknownFormat, "it is %s", f.what)
		}
	}
	return nil
}
