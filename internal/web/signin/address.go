package signin

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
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
	if len(url.QueryEscape(address.String())) > maxReturnTo {
		return ""
	}
	return address.String()
}

// Offer adds X-Sign-In to the refusal of a proxy's check, if the request that the proxy
// asks about is a browser's for a page. The value is where to send that browser. It is
// made here because nginx cannot encode one URL into another.
func Offer(reply, check http.Header) {
	uri, mode := check.Get("X-Forwarded-Uri"), check.Get("Sec-Fetch-Mode")
	if uri == "" || check.Get("X-Forwarded-Method") != http.MethodGet || check.Get("Authorization") != "" ||
		!strings.Contains(check.Get("Accept"), "text/html") || mode != "" && mode != "navigate" {
		return
	}
	// Browsers leave a backslash in a query as it is.
	x := exchange{returnTo: localAddress(strings.ReplaceAll(uri, `\`, "%5C"))}
	reply.Set("X-Sign-In", x.link(homePath))
}
