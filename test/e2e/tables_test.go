package e2e

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"gsmauth/internal/cli"
	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/test/testkit/faultproxy"
	"gsmauth/test/testkit/site"
)

func wantDoctorSays(t *testing.T, s *site.Site, texts ...string) {
	t.Helper()
	var output site.Output
	cli.Run(t.Context(), cli.Process{Args: []string{"doctor"}, Environ: s.Environ, Stdout: &output, Stderr: &output})
	wantText(t, output.String(), texts...)
}

func wantText(t *testing.T, got string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(got, text) {
			t.Errorf("no %q in:\n%.4000s", text, got)
		}
	}
}

func TestOversizedValuesAreNamed(t *testing.T) {
	t.Parallel()
	s := site.New(t)
	tenant := s.AddTenant("ACME")
	tenant.AddUser("ana")
	s.AddTenant("WIDE").AddUser("ana")
	tenant.Run("UPDATE Users SET Department = hex(zeroblob(1000000))")
	s.Registry.Run("UPDATE Tenants SET DbUser = hex(zeroblob(1000000)) WHERE CompanyId = 'WIDE'",
		"UPDATE Tenants SET JsonStyles = hex(zeroblob(3000000)) WHERE CompanyId = 'ACME'")
	server := s.Serve()
	wantText(t, wantStatus(t, server.Login("ACME", "ana", site.Password), http.StatusOK).Body, `"department":null`)
	wantStatus(t, server.Login("WIDE", "ana", site.Password), http.StatusServiceUnavailable)
	wantText(t, server.Log(), `"tenant":"ACME","user":"ana","columns":"Department"`, `"tenant":"WIDE","error":"too large to read: DbUser"`)
	wantDoctorSays(t, s, `too large to read, which is left out: "ana" (Department)`, "too large to read: DbUser", "JsonStyles is too large")
}

func TestRowLevelSecurityIsNamed(t *testing.T) {
	t.Parallel()
	s := site.New(t)
	tenant := s.NewTenant(dsn.Postgres)
	tenant.AddUser("ana")
	guest := tenant.Reader("a password of the guest's")
	tenant.Run("GRANT UPDATE ON db_ms.Users TO "+guest.Target.User, "ALTER TABLE db_ms.Users ENABLE ROW LEVEL SECURITY")
	s.Register("ACME", guest.Row(), nil)
	server := s.Serve()
	wantStatus(t, server.Login("ACME", "ana", site.Password), http.StatusUnauthorized)
	wantText(t, server.Log(), "row-level security hides")
	wantDoctorSays(t, s, "FAIL  row-level security is on, and shows this database user no row")

	tenant.Run("CREATE POLICY reading ON db_ms.Users FOR SELECT USING (true)")
	token := server.Token("ACME", "ana")
	wantStatus(t, changePassword(server, token, site.Password, newPassword), http.StatusInternalServerError)
	wantText(t, server.Lines("LastSessionDate was not written")[0].Error, "row-level security")
	events := server.Lines("audit")
	wantText(t, events[len(events)-1].Error, "row-level security")
	wantDoctorSays(t, s, "warn  row-level security is on, and this database user may update no row")

	tenant.Run("CREATE POLICY writing ON db_ms.Users FOR UPDATE USING (true)")
	wantStatus(t, changePassword(server, token, site.Password, newPassword), http.StatusOK)
	wantDoctorSays(t, s, "ok    Users can be updated")
}

// A writable tenant's login is two statements, and so the measure of a read-only one's.
func TestReadOnlyTenantCostsNoMoreStatements(t *testing.T) {
	t.Parallel()
	s := site.New(t)
	tenant := s.NewTenant(dsn.MySQL)
	tenant.AddUser("ana")
	links := map[string]*faultproxy.Proxy{"RW": faultproxy.New(t, tenant.Address()), "RO": faultproxy.New(t, tenant.Address())}
	s.Register("RW", tenant.Via(links["RW"].Address).Row(), nil)
	s.Register("RO", tenant.Reader("a password of the guest's").Via(links["RO"].Address).Row(), nil)
	server, sent := s.Serve(), map[string]int64{}
	for company, link := range links {
		server.Token(company, "ana")
		before := link.Sent.Load()
		for range 10 {
			server.Token(company, "ana")
		}
		sent[company] = link.Sent.Load() - before
	}
	if sent["RO"] > sent["RW"]*3/2 { // writes that follow each other closely may be counted as one
		t.Errorf("writes to the database: %v", sent)
	}
}

func TestDoctorNamesDatesInTheFuture(t *testing.T) {
	t.Parallel()
	s := site.New(t)
	tenant := s.AddTenant("ACME")
	tenant.AddUser("ana", func(u *identity.User) { u.PasswordUpdated = time.Now().Add(5 * time.Hour) })
	tenant.AddUser("bob", func(u *identity.User) { u.PasswordUpdated = time.Now() })
	wantDoctorSays(t, s, "1 user whose PasswordUpdateDate is in the future", `"ana" (`)
}
