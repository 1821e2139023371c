package visit

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"regexp"
	"strings"
	"testing"
)

var behindProxies = Rules{ProxiesKnown: true, TrustedProxies: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}}

func from(peer string, forwarded ...string) *http.Request {
	return &http.Request{RemoteAddr: peer, Header: http.Header{"X-Forwarded-For": forwarded}}
}

func TestClientAddress(t *testing.T) {
	for _, tc := range []struct {
		rules   Rules
		request *http.Request
		want    string
		known   bool
	}{
		{Rules{}, from("10.0.0.1:1", "192.0.2.1"), "10.0.0.1", false},
		{Rules{ProxiesKnown: true}, from("10.0.0.1:1", "192.0.2.1"), "10.0.0.1", true},
		{behindProxies, from("192.0.2.9:1", "192.0.2.1"), "192.0.2.9", true},
		{behindProxies, from("10.0.0.1:1", "192.0.2.7, 192.0.2.1:443 ,10.0.0.2"), "192.0.2.1", true},
		{behindProxies, from("10.0.0.1:1", "192.0.2.7", "[2001:db8::1]:80", "10.0.0.2:5"), "2001:db8::1", true},
		{behindProxies, from("[::ffff:10.0.0.1]:1", "::ffff:192.0.2.1"), "192.0.2.1", true},
		{behindProxies, from("10.0.0.1:1"), "10.0.0.1", false},
		{behindProxies, from("10.0.0.1:1", "10.0.0.3, 10.0.0.2"), "10.0.0.3", false},
		{behindProxies, from("10.0.0.1:1", "192.0.2.7, unknown"), "10.0.0.1", false},
	} {
		if got, known := tc.rules.client(tc.request); got.String() != tc.want || known != tc.known {
			t.Errorf("%s with %q: got %v, %v", tc.request.RemoteAddr, tc.request.Header, got, known)
		}
	}
}

var hexID = regexp.MustCompile(`^[0-9a-f]{32}$`)

func FuzzForwardedHeaders(f *testing.F) {
	for _, seed := range []string{"", "10.0.0.1", "1.2.3.4:5,[::1]", "fe80::1%a,b", ",,[", "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, sent string) {
		// Nothing that a client sends can displace what the proxy appends.
		if got, known := behindProxies.client(from("10.0.0.1:1", sent+", 192.0.2.1")); got.String() != "192.0.2.1" || !known {
			t.Errorf("got %v, %v", got, known)
		}
		if got, known := behindProxies.client(from("10.0.0.1:1", sent)); !got.IsValid() || got.Zone() != "" || known == behindProxies.trusts(got) {
			t.Errorf("got %v, %v", got, known)
		}
		if id := traceID(http.Header{"Traceparent": {sent}}); !hexID.MatchString(id) {
			t.Errorf("trace id %q", id)
		}
	})
}

func TestTraceparent(t *testing.T) {
	const id = "0af7651916cd43dd8448eb211c80319c"
	for header, taken := range map[string]bool{
		"00-" + id + "-b7ad6b7169203331-01":   true,
		"01-" + id + "-b7ad6b7169203331-01-x": true,
		"00-" + id + "-b7ad6b7169203331-01-x": false,
		"ff-" + id + "-b7ad6b7169203331-01":   false,
		"00-" + id + "-0000000000000000-01":   false,
		id:                                    false,
	} {
		if got := traceID(http.Header{"Traceparent": {header}}); (got == id) != taken {
			t.Errorf("%s gave %s", header, got)
		}
	}
}

func TestTokenIsReadAsThePlatformReadsIt(t *testing.T) {
	for _, tc := range []struct{ cookie, authorization, want string }{
		{"gsm_token=c", "Bearer b", "c"},
		{"gsm_token=", "bearer  b", "b"},
		{"gsm_token=first; GSM_Token=last", "Bearer b", "last"},
		{`x=1,gsm_token="c"`, "Bearer b", "c"},
		{strings.Repeat("x=1; ", 3001) + "gsm_token=c", "Bearer b", "c"},
		{"gsm_token =c; gsm_to\u212Aen=c", "Bearer b", "b"},
		{"other=c", "Basic b", ""},
	} {
		request := &http.Request{Header: http.Header{"Cookie": {tc.cookie}, "Authorization": {tc.authorization}}}
		if got := string(new(Rules).Start(httptest.NewRecorder(), request).Token()); got != tc.want {
			t.Errorf("%.40s: got %q", tc.cookie, got)
		}
	}
}
