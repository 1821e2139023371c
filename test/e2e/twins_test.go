package e2e

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

// twins returns a site on which acme is a clone of ACME, user ids and all.
func twins(t *testing.T) (*site.Site, identity.User, *site.Server) {
	s := site.New(t)
	s.KeepSecret(newPassword)
	users := []identity.User{site.NewUser("ana"), site.NewUser("new", func(u *identity.User) { u.MustChangePassword = true })}
	// The registry that gsmauth makes would refuse the second id, but the platform's may not.
	s.Registry.Run("ALTER TABLE Tenants RENAME TO Made", "CREATE TABLE Tenants AS SELECT * FROM Made")
	s.AddTenant("ACME").AddUsers(users...)
	s.AddTenant("acme").AddUsers(users...)
	return s, users[0], s.Serve()
}

func awaitEnd(t *testing.T, server *site.Server, tokens ...string) {
	t.Helper()
	for _, token := range tokens {
		testkit.Eventually(t, "the token is refused", func() bool { return server.Verify(token) == http.StatusUnauthorized })
	}
}

func TestTwinsDoNotPassForEachOther(t *testing.T) {
	t.Parallel()
	s, _, _ := twins(t)
	s.AddTenant("VERDE").AddUser("ana")
	server := s.Serve()
	for _, tc := range []struct {
		company, required string
		status            int
	}{
		{"ACME", "ACME", 200}, {"acme", "+acme", 200}, {"ACME", "acme", 403}, {"acme", "ACME", 403}, {"ACME", "Acme", 403},
		{"VERDE", "verde", 200},
	} {
		reply := server.Do(http.MethodGet, "/api/v1/auth/verify?require_company="+tc.required, "", site.Bearer(server.Token(tc.company, "ana")))
		if reply.Status != tc.status {
			t.Errorf("%+v: got %d", tc, reply.Status)
		}
	}
}

func TestTwinsTokensEndApart(t *testing.T) {
	t.Parallel()
	for name, command := range map[string]string{"user": "ana", "tenant": "--all", "password": "", "logout": ""} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, ana, server := twins(t)
			issued := time.Now()
			ended := []string{server.Token("acme", "ana"), s.DotNetToken("acme", ana, issued)}
			kept := []string{server.Token("ACME", "ana"), s.DotNetToken("ACME", ana, issued)}
			switch name {
			case "password":
				wantStatus(t, changePassword(server, ended[0], site.Password, newPassword), http.StatusOK)
			case "logout":
				wantStatus(t, logout(server, site.Bearer(ended[0]), site.Bearer(ended[1])), http.StatusOK)
			default:
				mustCommand(t, s, "user signout --tenant acme "+command)
			}
			awaitEnd(t, server, ended...)
			wantVerify(t, server, http.StatusOK, kept...)

			removeTwin(t, s, server)
			wantVerify(t, s.Serve(), http.StatusUnauthorized, ended...) // one that has nothing cached
		})
	}
}

func removeTwin(t *testing.T, s *site.Site, server *site.Server) {
	t.Helper()
	s.Registry.Run("DELETE FROM Tenants WHERE CompanyId = 'acme'")
	testkit.Eventually(t, "one tenant is left", func() bool { return resolve(t, server, "Acme").TenantExists })
}

func TestTwinsCountFailuresApart(t *testing.T) {
	t.Parallel()
	s, _, server := twins(t)
	othersDevice := deviceOf(server.Login("acme", "ana", site.Password))
	fail(t, server, 10, "ana")
	server.Token("acme", "ana")
	mustCommand(t, s, "user unlock --tenant acme ana")
	wantStatus(t, server.Login("ACME", "ana", site.Password, othersDevice), http.StatusTooManyRequests)
	mustCommand(t, s, "user unlock --tenant ACME ana")
	server.Token("ACME", "ana")
}

func TestARemovedTwinLeavesNoWayIntoTheOther(t *testing.T) {
	t.Parallel()
	s, _, server := twins(t)
	ticket := server.Do(http.MethodPost, "/login?company=acme", "username=new&password="+url.QueryEscape(site.Password),
		"Content-Type: application/x-www-form-urlencoded").Cookie("gsm_ticket").Value
	form := func() site.Reply {
		return server.Do(http.MethodGet, "/login/password", "", "Cookie: gsm_ticket="+ticket)
	}
	wantStatus(t, form(), http.StatusOK)
	unseen, seen, kept := server.Token("acme", "ana"), server.Token("acme", "ana"), server.Token("ACME", "ana")
	wantVerify(t, server, http.StatusOK, seen)

	removeTwin(t, s, server)
	if reply := server.Do(http.MethodGet, "/api/v1/auth/verify?require_company=ACME", "", site.Bearer(seen)); reply.Status == http.StatusOK {
		t.Error("a token that was verified lately passes for the other's")
	}
	wantVerify(t, server, http.StatusUnauthorized, unseen)
	wantVerify(t, server, http.StatusOK, kept)
	wantStatus(t, form(), http.StatusSeeOther)
}

func TestASignoutHoldsWhenATwinArrives(t *testing.T) {
	t.Parallel()
	s, ana, server := twins(t)
	removeTwin(t, s, server)
	tokens := []string{server.Token("ACME", "ana"), s.DotNetToken("ACME", ana, time.Now())}
	mustCommand(t, s, "user signout --tenant ACME ana")
	awaitEnd(t, server, tokens...)
	s.AddTenant("acme")
	testkit.Eventually(t, "there are two tenants", func() bool { return !resolve(t, server, "Acme").TenantExists })
	wantVerify(t, server, http.StatusUnauthorized, tokens...)
}

// The .NET service writes the company into its token as it was typed.
func TestASignoutEndsTokensHoweverTheySpellTheCompany(t *testing.T) {
	t.Parallel()
	s := site.New(t)
	ana := s.AddTenant("CAFÉ").AddUser("ana")
	server := s.Serve()
	var tokens []string
	for _, company := range []string{"café", "CAFE\u0301", "café\u200b"} {
		tokens = append(tokens, s.DotNetToken(company, ana, time.Now()))
	}
	wantVerify(t, server, http.StatusOK, tokens...)
	mustCommand(t, s, "user signout --tenant CAFÉ ana")
	awaitEnd(t, server, tokens...)
}
