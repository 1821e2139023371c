package signin_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"gsmauth/internal/dsn"
	"gsmauth/test/gateway"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

const sharedDomain = "GSMAUTH_COOKIE_DOMAIN=example.test"

var anasForm = url.Values{"username": {"ana"}, "password": {site.Password}}.Encode()

// at names a loopback server as host.
func at(host, address string) string {
	return "http://" + strings.Replace(strings.TrimPrefix(address, "http://"), "127.0.0.1", host, 1)
}

func TestBrowserIsToldWhyItCannotStaySignedIn(t *testing.T) {
	b, d := newTab(t).withoutScripts(), serveDemo(t, "GSMAUTH_SECURE_COOKIES=true", "GSMAUTH_LOG_REQUESTS=false")
	b.open(at("app.test", d.URL) + "/login?company=ACME")
	b.fill("sam", d.password("ACME", "sam"))
	b.shows("needs HTTPS")
	testkit.Eventually(t, "the log names the setting", func() bool {
		lines := d.Lines("request")
		return len(lines) == 1 && lines[0].Level == "WARN" && strings.Contains(lines[0].Error, "GSMAUTH_SECURE_COOKIES")
	})
	b.open(at("app.test", d.URL) + "/login")
	b.fill("ACME")
	b.shows("needs HTTPS")

	b.open(d.URL + "/login?company=ACME") // loopback counts as secure
	b.fill("sam", d.password("ACME", "sam"))
	b.shows("You are signed in")
}

func TestCookiesThatDoNotComeBackAreNamed(t *testing.T) {
	server := acme(t).Serve("GSMAUTH_LOG_REQUESTS=false")
	const html = "Accept: text/html"
	fromThePage := "Referer: " + server.URL + "/login?company=ACME"
	visit(t, server).get("/login", html, fromThePage).has(400, "did not keep", "Company ID")
	visit(t, server).get("/login", html, "Referer: http://elsewhere.test/login").has(200)
	visit(t, server).get("/login", html, "Referer: "+server.URL+"/app").has(200)
	v := visit(t, server)
	v.get("/login/nowhere", html).has(404)
	v.get("/login", html, fromThePage).has(200)

	server.Login("ACME", "ana", site.Password, "X-Forwarded-Proto: https", "Origin: http://app.test")
	testkit.Eventually(t, "the API's login is warned of too", func() bool { return strings.Contains(server.Log(), "GSMAUTH_SECURE_COOKIES") })
}

func TestBrowserSignsInOnceForSiblingHosts(t *testing.T) {
	gateway.Each(t, func(t *testing.T, proxy string) {
		b, d := newTab(t).withoutScripts(), serveDemo(t, sharedDomain)
		address := gateway.Start(t, proxy, strings.TrimPrefix(d.URL, "http://"))
		one, two, outside := at("one.example.test", address), at("two.example.test", address), at("notexample.test", address)
		// As if from before the setting: another company's token, for one host alone.
		_, err := chromedp.Call(b.ctx, network.SetCookie, network.SetCookieParams{
			Name: "gsm_token", Value: d.Login("VERDE", "josé", d.password("VERDE", "josé")).Data.Token, URL: two + "/",
		})
		testkit.Must(t, err)
		b.open(two + "/app")
		b.shows(`"X-Company-Id":["VERDE"]`)

		b.open(one + "/login?company=ACME&return_to=" + url.QueryEscape(two+"/app?a=1"))
		b.fill("sam", d.password("ACME", "sam"))
		b.is("location.href", two+"/app?a=1")
		b.shows(`"X-Company-Id":["ACME"]`)

		b.open(outside + "/app")
		b.fill("ACME")
		b.fill("sam", d.password("ACME", "sam"))
		b.is("location.href", outside+"/app")

		b.open(one + "/login")
		b.click("#sign-out")
		b.open(two + "/app")
		b.shows("Company ID")
		b.fill("ACME")
		b.fill("sam", d.password("ACME", "sam"))
		b.is("location.href", two+"/app")
		if n := strings.Count(b.text(), "gsm_token="); n != 1 {
			t.Errorf("the application got %d tokens", n)
		}
		b.open(one + "/app")
		b.shows(`"X-Company-Id":["ACME"]`)
	})
}

func TestOnlyTheSessionIsSharedAndOnlyInsideTheDomain(t *testing.T) {
	server := acme(t).Serve(sharedDomain)
	for host, want := range map[string]string{
		"a.example.test:8443": "gsm_token gsm_signed_in", "EXAMPLE.test": "gsm_token gsm_signed_in", "notexample.test": "", "example.test.other.test": "",
	} {
		var shared []string
		for _, line := range server.Do(http.MethodPost, "/login?company=ACME", anasForm, formType, "X-Forwarded-Host: "+host).Header["Set-Cookie"] {
			if c, err := http.ParseSetCookie(line); err == nil && c.Value != "" && c.Domain == "example.test" {
				shared = append(shared, c.Name)
				if c.MaxAge <= 0 {
					t.Errorf("%s has no Max-Age", c.Name)
				}
			}
		}
		if got := strings.Join(shared, " "); got != want {
			t.Errorf("%s shares %q", host, got)
		}
	}
}

func TestReturnAddressesStayInsideTheDomain(t *testing.T) {
	s := acme(t)
	server, plain := s.Serve(sharedDomain), s.Serve()
	signIn := func(server *site.Server, host, to string) page {
		return page{server.Do(http.MethodPost, "/login?company=ACME&return_to="+url.QueryEscape(to), anasForm, formType, "X-Forwarded-Proto: https", "X-Forwarded-Host: "+host), t}
	}
	for to, want := range map[string]string{
		"https://b.example.test/x?y=1#z": "https://b.example.test/x?y=1#z", "HTTPS://C.B.Example.Test:8443": "https://C.B.Example.Test:8443/",
		"https://example.test?a": "https://example.test/?a", "http://a.example.test/x": "/x", "/x": "/x",
	} {
		signIn(server, "a.example.test", to).leadsTo(want)
	}
	for _, to := range []string{
		"https://notexample.test/", "https://example.test.other.test/", "https://b.example.test@other.test/", "https://other.test@b.example.test/",
		`https://other.test\.example.test/`, "https://other.test#.example.test/", "https://other.test?.example.test/", "https://other.test%2F.example.test/",
		"https://other.test\uff0f.example.test/", "https://b.example.test:1@other.test/", "https://.example.test/", "https://b.example.test./",
		"https://a.example.test//other.test", "//b.example.test/", "https:b.example.test", "javascript://b.example.test/%0Aalert(1)",
		"http://b.example.test/", "https://b.example.test/\r\nA: b", "https://" + strings.Repeat("b.", 3000) + "example.test/",
	} {
		signIn(server, "a.example.test", to).leadsTo("/login")
	}
	signIn(server, "other.test", "https://b.example.test/").leadsTo("/login")
	signIn(plain, "a.example.test", "https://b.example.test/").leadsTo("/login")
}

func TestNoLogoIsLoadedFromAHostThatSharesTheToken(t *testing.T) {
	s := site.New(t)
	for company, host := range map[string]string{"SIBLING": "CDN.Example.test:8443", "APEX": "example.test", "FRONT": "front.test", "OUTSIDE": "notexample.test"} {
		s.Register(company, s.NewTenant(dsn.SQLite).Row(), new(`{"meta":{"logo":"https://`+host+`/a.png?b&c"}}`))
	}
	v := visit(t, s.Serve(sharedDomain))
	for _, company := range []string{"SIBLING", "APEX", "FRONT"} {
		if p := v.get("/login?company="+company, "X-Forwarded-Host: front.test").has(200).lacks("<img"); strings.Contains(p.Header.Get("Content-Security-Policy"), ".test") {
			t.Errorf("%s: the policy lets the logo in", company)
		}
	}
	v.get("/login?company=FRONT").has(200, "<img")
	v.get("/login?company=OUTSIDE").has(200, `src="https://notexample.test/a.png?b&amp;c"`)
}
