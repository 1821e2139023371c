package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"gsmauth/internal/cli"
	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/faultproxy"
	"gsmauth/test/testkit/site"
	"gsmauth/test/testkit/testbouncer"
	"gsmauth/test/testkit/testdb"
)

// operate runs a command that must succeed, and returns what it printed.
func operate(t *testing.T, environ []string, stdin identity.Secret, args ...string) string {
	t.Helper()
	var output site.Output
	p := cli.Process{Args: args, Environ: environ, Stdin: strings.NewReader(string(stdin) + "\n"), Stdout: &output, Stderr: &output}
	if status := cli.Run(t.Context(), p); status != 0 {
		t.Fatalf("%s: status %d\n%s", args, status, &output)
	}
	return output.String()
}

func TestLoginsThroughPgBouncer(t *testing.T) {
	t.Parallel()
	bouncer := testbouncer.Start(t, "default_pool_size = 2")
	s := site.On(t, testdb.New(t, dsn.Postgres))
	tenant := s.NewTenant(dsn.Postgres)
	row := tenant.Row()
	row.Server = bouncer.Address
	s.Register("ACME", row, nil)
	names := []string{"ana", "bo", "cy", "di"}
	for _, name := range names {
		tenant.AddUser(name)
	}
	server := s.Serve("DB_MASTER_URL=" + s.Registry.Via(bouncer.Address).URL())
	logins := func() {
		var wg sync.WaitGroup
		for _, name := range names {
			wg.Go(func() {
				for range 5 {
					if reply := server.Login("ACME", name, site.Password); reply.Status != http.StatusOK {
						t.Errorf("%s got %d", name, reply.Status)
					}
				}
			})
		}
		wg.Wait()
	}
	logins()
	bouncer.Restart()
	logins()
	wantStatus(t, changePassword(server, server.Token("ACME", "ana"), site.Password, newPassword), http.StatusOK)

	// A second server meets the sessions that the first has used.
	server = s.Serve("DB_MASTER_URL=" + s.Registry.Via(bouncer.Address).URL())
	wantStatus(t, server.Login("ACME", "ana", newPassword), http.StatusOK)
}

func TestCommandsThroughPgBouncer(t *testing.T) {
	t.Parallel()
	// With one session to a database, each command meets whatever the last left there.
	bouncer := testbouncer.Start(t, "default_pool_size = 1", "server_login_retry = 1")
	postgres := testdb.Server(t, dsn.Postgres)
	registry, tenant := postgres.Adopt(testdb.Name()).Via(bouncer.Address), postgres.Adopt(testdb.Name()).Via(bouncer.Address)
	environ := site.New(t).Environ
	environ = append(environ, "DB_MASTER_URL="+registry.URL())
	operate(t, environ, "", "init")
	operate(t, environ, tenant.Target.Password,
		"tenant", "add", "ACME", "--server", bouncer.Address, "--database", tenant.Target.Database, "--user", tenant.Target.User, "--create")
	hash := string(site.Hash(site.Password, site.SHA512, site.Iterations))
	for _, prefix := range []string{"a", "b"} {
		rows := []string{"Username,FirstName,IdProfile,PasswordHash"}
		for i := range 300 {
			rows = append(rows, fmt.Sprintf("%s%d,Ana,2,%s", prefix, i, hash))
		}
		file := filepath.Join(t.TempDir(), "users.csv")
		testkit.Must(t, os.WriteFile(file, []byte(strings.Join(rows, "\n")), 0o600))
		operate(t, environ, "", "user", "import", "--tenant", "ACME", file)
	}
	operate(t, environ, "", "user", "disable", "--tenant", "ACME", "a1")
	if report := operate(t, environ, "", "doctor"); !strings.Contains(report, "600 users") || !strings.Contains(report, "an index serves") {
		t.Error(report)
	}
	var left int
	testkit.Must(t, tenant.Reopen().QueryRow("SELECT count(*) FROM pg_prepared_statements WHERE statement NOT LIKE '%pg_prepared%'").Scan(&left))
	if left != 0 {
		t.Errorf("%d prepared statements were left in PgBouncer's session", left)
	}
}

func TestHostListsForRegistryAndTenants(t *testing.T) {
	t.Parallel()
	s := site.On(t, testdb.New(t, dsn.Postgres))
	tenant, silent := s.NewTenant(dsn.Postgres), faultproxy.New(t, "")
	tenant.AddUser("ana")
	silent.Silence()
	live, dead := tenant.Address(), testkit.FreeAddress(t)
	servers := map[string]string{
		"PLAIN": dead + ", " + live, "URL": "postgres://" + live + "," + dead + "?target_session_attrs=read-write", "SILENT": silent.Address + "," + live,
	}
	for id, server := range servers {
		row := tenant.Row()
		row.Server = server
		s.Register(id, row, nil)
	}
	server := s.Serve("DB_MASTER_URL=" + strings.Replace(s.Registry.URL(), live, live+","+dead, 1))
	for id := range servers {
		wantStatus(t, server.Login(id, "ana", site.Password), http.StatusOK)
	}
	testkit.Eventually(t, "the silent host is let go", func() bool { return silent.Accepted.Load() > 0 && silent.Open() == 0 })
}

func TestRowsSharedWithThePlatform(t *testing.T) {
	t.Parallel()
	const password, quoted = "Aa1;b=c'd", "'Aa1;b=c''d'"
	s := site.On(t, testdb.New(t, dsn.SQLServer))
	tenant := s.NewTenant(dsn.SQLServer)
	tenant.AddUser("ana")
	colon, name, user := tenant.Address(), tenant.Target.Database, tenant.Reader(password).Target.User
	comma := strings.Replace(colon, ":", ",", 1)
	s.KeepSecret(password)
	rows := map[string]identity.Database{
		"THEIRS":   {Server: comma + ";Connect Timeout=60;", Name: `"` + name + `"`, User: user + ";", Password: quoted},
		"RELEASED": {Server: colon, Name: name, User: user, Password: password},
	}
	for id, row := range rows {
		s.Register(id, row, nil)
	}
	operate(t, s.Environ, password, "tenant", "add", "ADDED", "--server", colon, "--database", name, "--user", user)
	signIn := func() {
		server := s.Serve()
		for _, id := range []string{"THEIRS", "RELEASED", "ADDED"} {
			wantStatus(t, server.Login(id, "ana", site.Password), http.StatusOK)
		}
	}
	signIn()
	const warning = "only gsmauth can use"
	if report := operate(t, s.Environ, "", "doctor"); strings.Count(report, warning) != 1 || strings.Contains(report, "b=c") {
		t.Error(report)
	}

	operate(t, s.Environ, password, "tenant", "add", "RELEASED", "--server", colon, "--database", name, "--user", user)
	operate(t, s.Environ, "", "tenant", "update", "RELEASED", "--database", name)
	operate(t, s.Environ, "", "tenant", "update", "THEIRS", "--server", colon)
	for _, id := range []string{"THEIRS", "RELEASED", "ADDED"} {
		var server, stored string
		testkit.Must(t, s.Registry.QueryRow("SELECT DbServer, DbPassword FROM Tenants WHERE CompanyId = @p1", id).Scan(&server, &stored))
		if server != comma || stored != quoted {
			t.Errorf("%s holds %q and %q", id, server, stored)
		}
	}
	signIn()
	if report := operate(t, s.Environ, "", "doctor"); strings.Contains(report, warning) {
		t.Error(report)
	}
}

// Stored bare, this password reads as another.
func TestRetypingMendsAPasswordThatLooksQuoted(t *testing.T) {
	t.Parallel()
	const password = "'Aa1 bcdef'"
	s := site.On(t, testdb.New(t, dsn.SQLServer))
	tenant := s.NewTenant(dsn.SQLServer)
	tenant.AddUser("ana")
	row := tenant.Reader(password).Row()
	row.Server = tenant.Address()
	s.Register("ACME", row, nil)
	operate(t, s.Environ, password, "tenant", "update", "ACME", "--ask-password")
	s.Serve().Token("ACME", "ana")
}
