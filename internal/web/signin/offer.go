package signin

import (
	"cmp"
	"net/http"
	"strings"

	"gsmauth/internal/auth"
	"gsmauth/internal/web/visit"
)

// Offer returns where to send a browser that a proxy's check has refused for the lack
// of a step: the page's path and query. It is "" unless the request that the proxy asks about loads a page.
// It is made here because nginx cannot encode one URL into another.
func Offer(check *visit.Visit, lacks auth.Step) string {
	header := check.Request.Header
	uri, method, mode := header.Get("X-Forwarded-Uri"), header.Get("X-Forwarded-Method"), header.Get("Sec-Fetch-Mode")
	if uri == "" || method != http.MethodGet && method != http.MethodPost || header.Get("Authorization") != "" ||
		!acceptsHTML(check.Request) || mode != "" && mode != "navigate" {
		return ""
	}
	var more []string
	if method == http.MethodPost {
		// A form's target may answer no GET, so the way back is to the page that has the form.
		uri, more = cmp.Or(cameFrom(check), "/"), []string{"done", notSent}
	}
	x := exchange{returnTo: localAddress(escapeBackslashes(uri))}
	if x.returnTo != "" && check.Shared() {
		// With the host in it, the proxy may send the browser to a sibling's page.
		x.returnTo = cmp.Or(bounded(Origin(check)+x.returnTo), x.returnTo)
	}
	return x.link(stepPaths[lacks], more...)
}

// Origin returns the scheme and host that a proxy says the browser asked for, or "".
func Origin(check *visit.Visit) string {
	origin := "http://" + check.Host()
	if check.Secure() {
		origin = "https://" + check.Host()
	}
	if _, host, path := splitAddress(origin); check.Request.Header.Get("X-Forwarded-Host") == "" || host != check.Host() || path != "/" {
		return ""
	}
	return origin
}

func acceptsHTML(r *http.Request) bool { return strings.Contains(r.Header.Get("Accept"), "text/html") }
