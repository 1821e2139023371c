package e2e

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"gsmauth/internal/identity"
	"gsmauth/test/testkit/site"
)

const verifyPath = "/api/v1/auth/verify"

func TestVerifyRedirectsOnlyBrowsersAndOnlyIfAsked(t *testing.T) {
	t.Parallel()
	s, tenant, server := acme(t)
	tenant.AddUser("new", func(u *identity.User) { u.MustChangePassword = true })
	ana, newcomer := "Cookie: gsm_token="+server.Token("ACME", "ana"), "Cookie: gsm_token="+server.Token("ACME", "new")
	shared, pageless := s.Serve("GSMAUTH_COOKIE_DOMAIN=example.test"), s.Serve("GSMAUTH_LOGIN_PAGE=false")
	const page, host = "/login?return_to=%2Fapp", "X-Forwarded-Host: a.example.test:8443"
	for _, tc := range []struct {
		server        *site.Server
		query, header string
		status        int
		location      string
	}{
		{server, "redirect=true", host, 303, "https://a.example.test:8443" + page},
		{server, "redirect=true", "X-Forwarded-Host: a.test/@b.test", 303, page},
		{server, "redirect=true", newcomer, 303, page},
		{shared, "redirect=true", host, 303, "https://a.example.test:8443/login?return_to=https%3A%2F%2Fa.example.test%3A8443%2Fapp"},
		{shared, "redirect=true", "X-Forwarded-Host: other.test", 303, "https://other.test" + page},
		{server, "redirect=true", ana, 200, ""},
		{server, "redirect=true&require_profile=9", ana, 403, ""},
		{server, "redirect=true", "Sec-Fetch-Mode: cors", 401, ""},
		{server, "redirect=false", host, 401, ""},
		{server, "", host, 401, ""},
		{pageless, "redirect=true", host, 401, ""},
	} {
		reply := tc.server.Do(http.MethodGet, verifyPath+"?"+tc.query, "", tc.header,
			"Accept: text/html", "X-Forwarded-Method: GET", "X-Forwarded-Proto: https", "X-Forwarded-Uri: /app")
		if got := reply.Header.Get("Location"); reply.Status != tc.status || got != tc.location {
			t.Errorf("%s with %.40s: got %d to %q", tc.query, tc.header, reply.Status, got)
		}
	}
}

func TestRequireCompanyTellsCompaniesApartByCase(t *testing.T) {
	t.Parallel()
	s, _, _ := twins(t)
	s.AddTenant("Other").AddUser("ana")
	server := s.Serve()
	for company, passes := range map[string][]string{"ACME": {"ACME"}, "acme": {"acme"}, "Other": {"OTHER"}} {
		token := server.Token(company, "ana")
		for _, name := range []string{"ACME", "acme", "Acme", "OTHER"} {
			want := slices.Contains(passes, name)
			if got := server.Do(http.MethodGet, verifyPath+"?require_company="+name, "", site.Bearer(token)).Status; (got == http.StatusOK) != want {
				t.Errorf("a token of %s got %d for %s", company, got, name)
			}
			if page := server.Do(http.MethodGet, "/login?company="+name, "", "Cookie: gsm_token="+token); strings.Contains(page.Body, "You are signed in") != want {
				t.Errorf("a token of %s is misjudged on the page of %s", company, name)
			}
		}
	}
}

func TestRefusalsOfATokenAreAudited(t *testing.T) {
	t.Parallel()
	_, tenant, server := acme(t)
	tenant.AddUser("new", func(u *identity.User) { u.MustChangePassword = true })
	audited := func(reply site.Reply, status int) site.Line {
		t.Helper()
		wantStatus(t, reply, status)
		events := slices.DeleteFunc(server.Lines("audit"), func(e site.Line) bool { return e.TraceID != reply.TraceID })
		if len(events) != 1 || events[0].Outcome != "failure" {
			t.Fatalf("%q was audited as %+v", reply.Message, events)
		}
		return events[0]
	}
	for _, tc := range []struct{ user, query, reason string }{
		{"ana", "require_company=OTHER", "other_company"},
		{"ana", "require_profile=9", "other_profile"},
		{"new", "", "must_change_password"},
		{"ana", "require_profile=x", "misconfigured"},
		{"ana", "require_group=1", "misconfigured"},
		{"ana", "%zz", "misconfigured"},
	} {
		e := audited(server.Do(http.MethodGet, verifyPath+"?"+tc.query, "", site.Bearer(server.Token("ACME", tc.user))), http.StatusForbidden)
		if e.Reason != tc.reason || e.Tenant != "ACME" || e.User != tc.user {
			t.Errorf("%+v: audited as %+v", tc, e)
		}
	}
	dead := server.Token("ACME", "ana")
	logout(server, site.Bearer(dead))
	if e := audited(changePassword(server, dead, site.Password, newPassword), http.StatusUnauthorized); e.Event != "password_change" {
		t.Errorf("a change with a dead token was audited as %+v", e)
	}
}

func TestAnEndlessContentTypeIsNotRead(t *testing.T) {
	t.Parallel()
	_, _, server := acme(t)
	wantStatus(t, server.Do(http.MethodPost, "/api/v1/auth/login", site.LoginBody("ACME", "ana", site.Password), site.JSON+strings.Repeat(";", 30_000)),
		http.StatusUnsupportedMediaType)
}
