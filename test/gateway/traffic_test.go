package gateway_test

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

func TestAFormPostedWithoutASessionLeadsToThePage(t *testing.T) {
	each(t, func(f *fixture) {
		for referer, want := range map[string]string{
			"http://app.test:8080/orders/2?tab=a%26b": "/orders/2?tab=a%26b", "": "/", "http://elsewhere.test/orders": "/", "http://app.test:8080//elsewhere.test": "/",
		} {
			r := f.send("POST /orders/2/save", strings.Repeat("a=1&", 1000), browser, "Sec-Fetch-Mode: navigate", "Cookie: gsm_token=ended", "Referer: "+referer)
			to, err := url.Parse(r.header.Get("Location"))
			if err != nil || r.status != 303 || to.Path != "/login" || to.Query().Get("return_to") != want {
				f.Fatalf("from %q: got %d to %s", referer, r.status, to)
			}
			if page := f.send("GET "+to.RequestURI(), ""); !strings.Contains(page.body, "the form was not sent") {
				f.Errorf("%s does not say what happened", to)
			}
		}
		f.expect(303, "POST /orders", browser, "Cookie: gsm_token="+f.server.Token("ACME", "new"))
		f.expect(401, "POST /orders", browser, "Sec-Fetch-Mode: cors")
		f.expect(401, "POST /orders", "Accept: */*")
	})
}

func TestAPreflightPassesIfAllowedAndAsNobody(t *testing.T) {
	const origin, asks = "Origin: http://other.test", "Access-Control-Request-Method: PUT"
	each(t, func(f *fixture) {
		f.expect(401, "OPTIONS /report", origin, asks)
		f.start("allow_preflight=true&")
		ana := f.bearer("ana")
		for _, target := range []string{"/report", "/api/application/v1/menu"} {
			h := f.expect(200, "OPTIONS "+target, origin, asks, "X-User-Id: forged", "X-Company-Id: forged", "X-Profile-Id: 1").echo.Header
			if got := fmt.Sprint(h["X-Company-Id"], h["X-Profile-Id"], h["X-User-Id"]); got != "[] [] []" {
				f.Errorf("%s got the identity %s", target, got)
			}
		}
		f.expect(401, "OPTIONS /report", origin, asks, site.Bearer("unchecked"))
		f.expect(401, "OPTIONS /report?allow_preflight=true", origin, asks)
		f.expect(401, "OPTIONS /report", origin)
		f.expect(401, "OPTIONS /report", asks)
		f.expect(401, "GET /report", origin, asks, "X-Forwarded-Method: OPTIONS")
		if got := f.expect(200, "OPTIONS /report", ana).echo.Header.Get("X-User-Id"); got != f.ana.ID {
			f.Errorf("a plain OPTIONS came from %q", got)
		}
	})
}

func TestWebSocket(t *testing.T) {
	each(t, func(f *fixture) {
		f.expect(401, "GET /live", "Connection: Upgrade", "Upgrade: websocket")
		for _, target := range []string{"/live", "/api/operations/v1/live"} {
			request, err := http.NewRequestWithContext(f.Context(), http.MethodGet, "http://"+f.address+target, nil)
			testkit.Must(f, err)
			request.Header = http.Header{"Connection": {"keep-alive, Upgrade"}, "Upgrade": {"websocket"}, "Cookie": {"gsm_token=" + f.server.Token("ACME", "ana")}}
			response, err := f.server.Client.Transport.RoundTrip(request)
			testkit.Must(f, err)
			defer response.Body.Close()
			if response.StatusCode != http.StatusSwitchingProtocols || response.Header.Get("X-Seen-User") != f.ana.ID {
				f.Fatalf("%s gave %d %v", target, response.StatusCode, response.Header)
			}
			_, err = io.WriteString(response.Body.(io.Writer), "ping")
			testkit.Must(f, err)
			if back, err := io.ReadAll(io.LimitReader(response.Body, 4)); string(back) != "ping" {
				f.Errorf("%s sent back %q: %v", target, back, err)
			}
		}
	})
}

func TestOtherCookiesMayBeLarge(t *testing.T) {
	each(t, func(f *fixture) {
		for _, kilobytes := range []int{8, 24} {
			cookies := "Cookie: " + strings.Repeat("other="+strings.Repeat("x", 1024)+"; ", kilobytes)
			f.expect(303, "GET /report", cookies, browser)
			f.expect(200, "GET /report", cookies+"gsm_token="+f.server.Token("ACME", "ana"))
			if r := f.send("POST /api/security/v1/auth/login", site.LoginBody("ACME", "ana", site.Password), site.JSON, cookies); r.status != 200 {
				f.Errorf("a login with %d KB of cookies gave %d", kilobytes, r.status)
			}
		}
	})
}
