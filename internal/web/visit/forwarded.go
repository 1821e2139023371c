package visit

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// client walks back from the peer through X-Forwarded-For, whose right end trusted
// proxies wrote and whose left end anyone may have. If that leads to no client, it
// returns the last proxy reached.
func (r *Rules) client(request *http.Request) (address netip.Addr, known bool) {
	address, ok := parseHop(request.RemoteAddr)
	if !ok || !r.trusts(address) {
		return address, ok && r.ProxiesKnown
	}
	hops := strings.Split(strings.Join(request.Header["X-Forwarded-For"], ","), ",")
	for _, text := range slices.Backward(hops) {
		hop, ok := parseHop(text)
		if !ok {
			break
		}
		if address = hop; !r.trusts(hop) {
			return hop, true
		}
	}
	return address, false
}

func (r *Rules) trusts(address netip.Addr) bool {
	return slices.ContainsFunc(r.TrustedProxies, func(p netip.Prefix) bool { return p.Contains(address) })
}

// parseHop takes an address with or without a port and brackets.
func parseHop(text string) (netip.Addr, bool) {
	text = strings.TrimSpace(text)
	withPort, err := netip.ParseAddrPort(text)
	address := withPort.Addr()
	if err != nil {
		address, err = netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"))
	}
	return address.Unmap().WithZone(""), err == nil
}

// Secure says whether the browser is taken to have come over HTTPS. It believes anyone's
// X-Forwarded-Proto, since that can only make a cookie stricter.
func (v *Visit) Secure() bool {
	if v.rules.SecureCookies || v.Request.TLS != nil {
		return true
	}
	for _, line := range v.Request.Header["X-Forwarded-Proto"] {
		for proto := range strings.SplitSeq(line, ",") {
			if strings.EqualFold(strings.TrimSpace(proto), "https") {
				return true
			}
		}
	}
	return false
}
