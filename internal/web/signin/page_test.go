package signin_test

import (
	"html"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/faultproxy"
	"gsmauth/test/testkit/site"
)

const (
	newPassword = "marble lantern swims uphill"
	formType    = "Content-Type: application/x-www-form-urlencoded"
)

// visitor is a client that keeps its cookies.
type visitor struct {
	*testing.T
	server *site.Server
}

func acme(t *testing.T) *site.Site {
	s := site.New(t)
	s.KeepSecret(newPassword)
	tenant := s.NewTenant(dsn.SQLite)
	s.Register("ACME", tenant.Row(), new(`{"meta":{"name":"Acme Freight","defaultLocale":"en"}}`))
	tenant.AddUser("ana")
	tenant.AddUser("new", func(u *identity.User) { u.MustChangePassword = true })
	tenant.AddUser("gone", func(u *identity.User) { u.Active = false })
	return s
}

func visit(t *testing.T, server *site.Server) visitor {
	own, client := *server, *server.Client
	client.Jar, _ = cookiejar.New(nil)
	own.Client = &client
	return visitor{t, &own}
}

type page struct {
	site.Reply
	t *testing.T
}

func (v visitor) get(path string, headers ...string) page {
	return page{v.server.Do(http.MethodGet, path, "", headers...), v.T}
}

func (v visitor) post(path string, form url.Values) page {
	return page{v.server.Do(http.MethodPost, path, form.Encode(), formType), v.T}
}

func (v visitor) signIn(query, user, password string) page {
	return v.post("/login?company=acme"+query, url.Values{"username": {user}, "password": {password}})
}

var accountField = regexp.MustCompile(`name="account" value="([^"]+)"`)

// changeForm opens the password form, and returns a function that submits it.
func (v visitor) changeForm(query string) func(current, next, repeat string) page {
	v.Helper()
	account := accountField.FindStringSubmatch(v.get("/login/password").has(200, `name="account"`).Body)[1]
	return func(current, next, repeat string) page {
		return v.post("/login/password"+query, url.Values{"account": {account}, "password": {current}, "new_password": {next}, "repeat_password": {repeat}})
	}
}

func (p page) main() string { return p.Body[max(strings.Index(p.Body, "<body>"), 0):] }

func (p page) has(status int, texts ...string) page {
	p.t.Helper()
	if p.Status != status {
		p.t.Fatalf("got %d, want %d:\n%s", p.Status, status, p.main())
	}
	for _, text := range texts {
		if !strings.Contains(p.Body, text) {
			p.t.Fatalf("no %q in:\n%s", text, p.main())
		}
	}
	return p
}

func (p page) lacks(texts ...string) page {
	p.t.Helper()
	for _, text := range texts {
		if strings.Contains(p.Body, text) {
			p.t.Fatalf("%q is in:\n%s", text, p.main())
		}
	}
	return p
}

func (p page) leadsTo(address string) page {
	p.t.Helper()
	if got := p.has(303).Header.Get("Location"); got != address {
		p.t.Fatalf("led to %q, want %q", got, address)
	}
	return p
}

func (p page) givesNoToken() page {
	p.t.Helper()
	if c := p.Cookie("gsm_token"); c != nil && c.Value != "" {
		p.t.Fatal("a token was given")
	}
	return p
}

func TestTheCompanyIsAskedForAndRemembered(t *testing.T) {
	s := acme(t)
	s.AddTenant("Ñandú; 1")
	v := visit(t, s.Serve())
	v.get("/login?return_to=/a%3Fb").has(200, "Company ID", `name="return_to" value="/a?b"`)
	v.get("/login?company=nobody").has(404, "could not find that company", `value="nobody"`)
	v.get("/login?company=nobody&lang=es").has(404, "No encontramos esa empresa")
	v.get("/login?lang=en", "Cookie: gsm_company=closed").has(200, "Company ID").lacks("closed", `role="alert"`)
	v.get("/Login/?company=+acme").has(200, "Acme Freight", ">AF<", `autocomplete="username"`, `autocomplete="current-password"`)
	v.get("/login").has(200, "Acme Freight")
	v.get("/login?company=").has(200, "Company ID", "/login?company=&amp;lang=es")
	v.get("/login?company=" + url.QueryEscape("ñandú; 1")).has(200)
	v.get("/login").has(200, "Use your account at Ñandú; 1.")
}

func TestLanguage(t *testing.T) {
	s := acme(t)
	s.Register("ES", s.NewTenant(dsn.SQLite).Row(), new(`{"meta":{"defaultLocale":"es"}}`))
	server := s.Serve()
	for _, c := range []struct{ query, cookie, browser, want string }{
		{"ES", "", "", "es"}, {"ES", "", "fr, *;q=0.5", "es"}, {"ES", "", "en;q=0", "es"}, {"ES", "", ";;;", "es"}, {"", "", "fr", "en"},
		{"ES", "", "fr, en-GB;q=0.8, es;q=0.7", "en"}, {"ACME", "", "en;q=0.2, es-419", "es"},
		{"ACME", "es", "en", "es"}, {"ES&lang=en", "es", "es", "en"}, {"ES&lang=xx", "yy", "", "es"},
	} {
		visit(t, server).get("/login?company="+c.query, "Cookie: gsm_lang="+c.cookie, "Accept-Language: "+c.browser).has(200, `<html lang="`+c.want+`">`)
	}
}

func TestSignInAndOut(t *testing.T) {
	server := acme(t).Serve()
	v := visit(t, server)
	v.signIn("&return_to=//elsewhere.test", "ana", site.Password).leadsTo("/login")
	v.signIn("&return_to=/%ff", "ana", site.Password).leadsTo("/login")
	token := v.signIn("&return_to="+url.QueryEscape("/a//b?c=%26&d"), " ANA ", site.Password).leadsTo("/a//b?c=%26&d").Cookie("gsm_token").Value
	v.get("/login?company=acme").has(200, "You are signed in", "Test Person", "ana · ACME").lacks(token)
	v.get("/login?company=").has(200, "Company ID")
	// Another site's link comes without the token, but with the session's mark.
	visit(t, server).get("/login?again=1&done=signed-out", "Cookie: gsm_signed_in=1").has(200).lacks("You have signed out.")
	v.get("/login/sign-out").leadsTo("/login")
	if server.Verify(token) != 200 {
		t.Fatal("the token is not good")
	}
	v.post("/login/sign-out", nil).leadsTo("/login?done=signed-out")
	v.get("/login?done=signed-out").has(200, "You have signed out.", "Username")
	v.post("/login/sign-out", nil).leadsTo("/login?done=signed-out")
	if server.Verify(token) != 401 {
		t.Error("the token outlived signing out")
	}
}

func TestFailuresKeepAllButThePassword(t *testing.T) {
	v := visit(t, acme(t).Serve("GSMAUTH_THROTTLE_FAILURES=2", "GSMAUTH_THROTTLE_WAIT=5m"))
	for _, c := range []struct {
		lang, user, password string
		status               int
		text                 string
	}{
		{"en", "ana", "guess-one", 401, "The username or password is not right."},
		{"en", `"><b>nobody`, "guess-one", 401, "The username or password is not right."},
		{"en", "gone", site.Password, 401, "This account is disabled."},
		{"en", "ana", strings.Repeat("x", identity.MaxPasswordBytes+1), 400, "too long"},
		{"en", "", "guess-one", 400, "Fill in every field."},
		{"es", "ana", "guess-two", 401, "no son correctos"},
		{"en", "ana", site.Password, 429, "Try again in 5 minutes."},
		{"es", "ana", site.Password, 429, "en 5 minutos"},
	} {
		p := v.signIn("&return_to=/app&lang="+c.lang, c.user, c.password).givesNoToken()
		p.has(c.status, c.text, "Acme Freight", `value="`+html.EscapeString(c.user)+`"`, "return_to=%2Fapp").lacks(c.password[:9], "<b>")
		if (p.Header.Get("Retry-After") != "") != (c.status == 429) {
			t.Errorf("%d came with Retry-After %q", c.status, p.Header.Get("Retry-After"))
		}
	}
}

func TestOutages(t *testing.T) {
	s := acme(t)
	s.Register("LOST", identity.Database{Name: "missing.db"}, new(`{"meta":{"name":"Lost Ltd"}}`))
	credentials := url.Values{"username": {"ana"}, "password": {site.Password}}
	visit(t, s.Serve()).post("/login?company=LOST", credentials).has(503, "unavailable right now", "Lost Ltd", `value="ana"`).lacks("missing.db")

	v := visit(t, s.Serve("DB_MASTER_URL=sqlite:"+filepath.Join(t.TempDir(), "missing.db")))
	v.get("/login?company=ACME").has(503, "unavailable right now", "Username", "--primary:#")
	v.signIn("&lang=es", "ana", site.Password).has(503, "no está disponible", `value="ana"`).lacks("missing.db")
}

func TestSignOutDoesNotPretend(t *testing.T) {
	redis, err := url.Parse(testkit.Address(t, "redis"))
	testkit.Must(t, err)
	link := faultproxy.New(t, redis.Host)
	redis.Host = link.Address
	v := visit(t, acme(t).Serve("GSMAUTH_STATE_URL="+redis.String()))
	v.signIn("", "ana", site.Password).has(303)
	link.Refuse()
	v.get("/login/password").has(503, "unavailable right now")
	if c := v.post("/login/sign-out", nil).has(503, "could not end the session").Cookie("gsm_token"); c == nil || c.Value != "" {
		t.Error("the cookie was not cleared")
	}
}

func TestBadRequests(t *testing.T) {
	v := visit(t, acme(t).Serve())
	good := url.Values{"username": {"ana"}, "password": {site.Password}}.Encode()
	for _, c := range []struct {
		method, path, body, header string
		status                     int
	}{
		{"POST", "/login?company=ACME", good, "Sec-Fetch-Site: cross-site", 403},
		{"POST", "/login?company=ACME", good, "Sec-Fetch-Site: same-site", 403},
		{"POST", "/login/password", good, "Origin: http://elsewhere.test", 403},
		{"POST", "/login/sign-out", "", "Origin: null", 403},
		{"POST", "/login?company=ACME", good + "%ff", "Accept: */*", 400},
		{"POST", "/login?company=ACME", good + "%zz", "Accept: */*", 400},
		{"POST", "/login?company=ACME&" + good, "", "Accept: */*", 400},
		{"POST", "/login", good, "Accept: */*", 400},
		{"POST", "/login?company=ACME", good + "&pad=" + strings.Repeat("x", 32<<10), "Accept: */*", 413},
		{"GET", "/login?company=%ff", "", "Accept: */*", 400},
		{"GET", "/login/nowhere", "", "Accept: */*", 404},
		{"PUT", "/login?company=ACME", good, "Accept: */*", 405},
	} {
		page{v.server.Do(c.method, c.path, c.body, formType, c.header), t}.has(c.status, `role="alert"`).givesNoToken()
	}
}

func TestNoLogoIsLoadedWithTheVisitorsToken(t *testing.T) {
	s := site.New(t)
	for company, logo := range map[string]string{"PATH": "/orders/7/approve", "HOST": "https://127.0.0.1:8443/orders/7/approve", "DATA": "data:image/png;base64,AAAA"} {
		s.Register(company, s.NewTenant(dsn.SQLite).Row(), new(`{"meta":{"initials":"XY","logo":"`+logo+`"}}`))
	}
	v := visit(t, s.Serve())
	v.get("/login?company=PATH").has(200, ">XY<").lacks("<img")
	v.get("/login?company=HOST").has(200, ">XY<").lacks("<img")
	v.get("/login?company=DATA").has(200, `src="data:image/png;base64,AAAA"`)
}

func TestAThemeAddsNothing(t *testing.T) {
	s := site.New(t)
	s.Register("BROKEN", s.NewTenant(dsn.SQLite).Row(), new(`{"light":`))
	s.Register("HOSTILE", s.NewTenant(dsn.SQLite).Row(), new(`{
		"light": {"--primary": "red}</style><script>alert(1)</script>", "--card": "url(https://elsewhere.test/)", "--x:url(a);--y": "#fff"},
		"meta": {"name": "<script>%s</script>", "initials": "<b>", "logo": "javascript:alert(1)", "tagline": {"en": "<img src=x>"}}}`))
	v := visit(t, s.Serve())
	v.get("/login?company=broken").has(200, "Use your account at BROKEN.", "--primary:#")
	p := v.get("/login?company=hostile").has(200, "at &lt;script&gt;%s&lt;/script&gt;.").lacks("<script", "<b>", "<img", "url(", "alert(1)")
	nonce := regexp.MustCompile(`<style nonce="(\w{26})">`).FindStringSubmatch(p.Body)[1]
	want := "default-src 'none'; style-src 'nonce-" + nonce + "'; img-src data:; base-uri 'none'; frame-ancestors 'none'; form-action 'self'"
	if got := p.Header.Get("Content-Security-Policy"); got != want || p.Header.Get("Cache-Control") != "no-store" {
		t.Errorf("the headers are %v", p.Header)
	}
	v.get("/login").lacks(nonce)
}
