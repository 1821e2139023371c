package signin

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"gsmauth/internal/web/visit"
)

// maxReturnTo, measured once encoded, keeps the page's URL within a proxy's usual 8 KiB.
const maxReturnTo = 6000

// dotSegment finds what a browser would resolve, perhaps to a path that starts with //.
var dotSegment = regexp.MustCompile(`(?i)^[^?#]*/(\.|%2e){1,2}([/?#]|$)`)

// localAddress returns text, fit for a Location header, if it is a path on this host
// with an optional query. Otherwise it returns "".
func localAddress(text string) string {
	if len(text) > maxReturnTo || !strings.HasPrefix(text, "/") || strings.HasPrefix(text, "//") || strings.Contains(text, `\`) ||
		!utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) || dotSegment.MatchString(text) {
		return ""
	}
	var address strings.Builder
	for _, b := range []byte(text) {
		if b == ' ' || b >= utf8.RuneSelf {
			fmt.Fprintf(&address, "%%%02X", b)
		} else {
			address.WriteByte(b)
		}
	}
	return bounded(address.String())
}

func bounded(address string) string {
	if len(url.QueryEscape(address)) > maxReturnTo {
		return ""
	}
	return address
}

// escapeBackslashes is for an address from a browser, which leaves those in a query as they are.
func escapeBackslashes(address string) string { return strings.ReplaceAll(address, `\`, "%5C") }

// absolute admits only hosts that every browser reads alike: no user name, no escapes.
var absolute = regexp.MustCompile(`^([Hh][Tt][Tt][Pp][Ss]?)://((?:[\w-]+(?:\.[\w-]+)*|\[[\dA-Fa-f:.]+\])(?::\d{1,5})?)(?:/|([?#])|$)`)

// splitAddress parts an http or https URL. path is a localAddress, or "" if text is refused.
func splitAddress(text string) (scheme, host, path string) {
	m := absolute.FindStringSubmatch(text)
	if m == nil {
		return "", "", ""
	}
	return strings.ToLower(m[1]), m[2], localAddress("/" + m[3] + text[len(m[0]):])
}

// returnAddress is localAddress, but where the session is shared it also takes a URL to
// which the token will be sent.
func returnAddress(v *visit.Visit, text string) string {
	scheme, host, path := splitAddress(text)
	switch {
	case path == "" || !v.Shared() || !v.InDomain(host):
		return localAddress(text)
	case strings.EqualFold(host, v.Host()):
		return path // the browser knows best which scheme it came by
	case scheme == "http" && v.Secure():
		return ""
	}
	return bounded(scheme + "://" + host + path)
}

// cameFrom returns the Referer as a localAddress if it is on this host, and otherwise "".
func cameFrom(v *visit.Visit) string {
	if _, host, path := splitAddress(escapeBackslashes(v.Request.Referer())); strings.EqualFold(host, v.Host()) {
		return path
	}
	return ""
}
