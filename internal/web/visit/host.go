package visit

import (
	"cmp"
	"errors"
	"net/netip"
	"net/url"
	"strings"
)

// Host is the host that the browser asked for, with any port. X-Forwarded-Host is taken
// from anyone: no page can make a browser send it, so a client misleads only itself.
func (v *Visit) Host() string {
	first, _, _ := strings.Cut(v.Request.Header.Get("X-Forwarded-Host"), ",")
	return cmp.Or(strings.TrimSpace(first), v.Request.Host)
}

func hostname(host string) string { return strings.ToLower((&url.URL{Host: host}).Hostname()) }

// InDomain says whether host, with or without a port, is CookieDomain or under it.
func (v *Visit) InDomain(host string) bool {
	return v.rules.CookieDomain != "" && strings.HasSuffix("."+hostname(host), "."+v.rules.CookieDomain)
}

// Shared says whether the session's cookies are for all of CookieDomain. On a host
// outside it they are not, since the browser would refuse them.
func (v *Visit) Shared() bool { return v.rules.CookieDomain != "" && v.InDomain(v.Host()) }

// GetsToken says whether the browser may send its token to host. Cookies ignore ports.
func (v *Visit) GetsToken(host string) bool {
	return v.InDomain(host) || hostname(host) == hostname(v.Host()) || hostname(host) == hostname(v.Request.Host)
}

// ErrPlainHTTP is why a browser will drop every cookie.
var ErrPlainHTTP = errors.New("the browser came over plain HTTP, and drops the cookies that " +
	"GSMAUTH_SECURE_COOKIES or X-Forwarded-Proto marks Secure: serve HTTPS, or correct that setting")

// DropsCookies says whether a browser on the page at address, from an Origin or a
// Referer, will drop this reply's cookies. Only it knows its scheme for certain.
func (v *Visit) DropsCookies(address string) bool {
	page, err := url.Parse(address)
	if err != nil || page.Scheme != "http" || !v.Secure() {
		return false
	}
	name := hostname(page.Host)
	ip, _ := netip.ParseAddr(name)
	return !ip.IsLoopback() && !strings.HasSuffix("."+name, ".localhost")
}
