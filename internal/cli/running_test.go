package cli_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"gsmauth/internal/dsn"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/faultproxy"
	"gsmauth/test/testkit/site"
	"gsmauth/test/testkit/testdb"
	"gsmauth/test/testkit/testredis"
)

func TestARunningServerHonoursSignoutAndUnlock(t *testing.T) {
	t.Parallel()
	for _, store := range []string{"sqlite", "redis"} {
		t.Run(store, func(t *testing.T) {
			t.Parallel()
			s := site.New(t)
			if store == "redis" {
				s.Environ = append(s.Environ, "GSMAUTH_STATE_URL=redis://"+testredis.Start(t).Address)
			}
			s.AddTenant("ACME").AddUsers(site.NewUser("ana"), site.NewUser("bo"), site.NewUser("cy"))
			s.AddTenant("VERDE").AddUser("ana")
			server := s.Serve("GSMAUTH_THROTTLE_FAILURES=2", "GSMAUTH_THROTTLE_WAIT=1h")
			ana, bo, other := server.Token("ACME", "ana"), server.Token("ACME", "bo"), server.Token("VERDE", "ana")
			endsOnly := func(ended, kept string) {
				t.Helper()
				testkit.Eventually(t, "the token is refused", func() bool { return server.Verify(ended) == http.StatusUnauthorized })
				if status := server.Verify(kept); status != http.StatusOK {
					t.Errorf("another token got %d", status)
				}
			}
			mustRun(t, s.Environ, "", "user", "signout", "--tenant", "acme", "ANA")
			endsOnly(ana, bo)
			mustRun(t, s.Environ, "", "user", "signout", "--tenant", "acme", "--all")
			endsOnly(bo, other)

			testkit.Eventually(t, "cy is locked", func() bool { return server.Login("ACME", "cy", "wrong").Status == http.StatusTooManyRequests })
			mustRun(t, s.Environ, "", "user", "unlock", "--tenant", "acme", "cy")
			server.Token("ACME", "cy")
		})
	}
}

func TestPasswordsThatAreSetSignInAndEndTokens(t *testing.T) {
	t.Parallel()
	s := site.New(t)
	s.AddTenant("ACME").AddUser("ana")
	server := s.Serve()
	token := server.Token("ACME", "ana")
	replaces := func(password string) {
		t.Helper()
		testkit.Eventually(t, "the old token is refused", func() bool { return server.Verify(token) == http.StatusUnauthorized })
		reply := server.Login("ACME", "ana", password)
		if token = reply.Data.Token; reply.Status != http.StatusOK {
			t.Fatalf("%q: %s", password, reply.Body)
		}
	}
	passwd := []string{"user", "passwd", "--tenant", "ACME", "ana"}
	update := []string{"user", "import", "--tenant", "ACME", "-", "--update"}

	mustRun(t, s.Environ, "\ufeff granite kettle ñ moon \r\n", passwd...)
	replaces(" granite kettle ñ moon ")
	mustRun(t, s.Environ, "Username,Password\nana,purple tejado lantern 42\n", update...)
	replaces("purple tejado lantern 42")
	mustRun(t, s.Environ, "Username,PasswordHash\nana,"+string(site.Hash("old", site.SHA512, site.Iterations)), update...)
	replaces("old")
	replaces(strings.TrimSpace(mustRun(t, s.Environ, "", append(passwd, "--generate")...)))

	for _, text := range []string{"granite kettle \xf1 moon", "\xff\xfeg\x00r\x00", "g\x00r\x00"} {
		if r := run(t, s.Environ, text, passwd...); r.status == 0 || !strings.Contains(r.stderr, "not valid UTF-8") {
			t.Errorf("%q: %+v", text, r)
		}
	}
}

// The list spans several statements on every engine, and its fault is in the last.
func TestALongImportIsAllOrNothing(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Engines, func(t *testing.T, engine dsn.Engine) {
		s := site.New(t)
		tenant := s.NewTenant(engine)
		s.Register("ACME", tenant.Row(), nil)
		tenant.Run("CREATE UNIQUE INDEX one_email ON " + tenant.Users() + " (Email)")
		hash := string(site.Hash(site.Password, site.SHA512, site.Iterations))
		list := func(first string, lastEmail int) string {
			text := "Username,FirstName,Email,IdProfile,PasswordHash\n"
			for i := range 120 {
				text += fmt.Sprintf("u%d,%s%d,%d@example.com,2,%s\n", i, first, i, i, hash)
			}
			return text + fmt.Sprintf("last,%s,%d@example.com,2,%s\n", first, lastEmail, hash)
		}
		load := []string{"user", "import", "--tenant", "ACME", "-", "--update"}
		for _, first := range []string{"Added", "Updated"} {
			if r := run(t, s.Environ, list(first, 0), load...); r.status == 0 || !strings.HasPrefix(r.stderr, "line 122: another user has") {
				t.Errorf("%s: %+v", first, r)
			}
			if listed := mustRun(t, s.Environ, "", "user", "list", "--tenant", "ACME"); strings.Contains(listed, first) {
				t.Fatalf("a failed import left rows behind:\n%s", listed)
			}
			mustRun(t, s.Environ, list(first, 999), load...)
			if got := tenant.User("u117").FirstName; got != first+"117" {
				t.Errorf("u117 is called %s", got)
			}
		}
	})
}

func TestASilentDatabaseEndsEachCommand(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Servers, func(t *testing.T, engine dsn.Engine) {
		s, db := site.New(t), testdb.Server(t, engine)
		proxy := faultproxy.New(t, db.Address())
		proxy.Silence()
		s.Register("ACME", db.Via(proxy.Address).Row(), nil)
		environ := slices.Concat(s.Environ, []string{"GSMAUTH_DB_TIMEOUT=1s"})
		for _, command := range []string{"user list --tenant ACME", "user import --tenant ACME -", "tenant update ACME --create", "doctor"} {
			if r := run(t, environ, "Username,FirstName\nana,Ana\n", strings.Fields(command)...); r.status == 0 || !strings.Contains(r.stdout+r.stderr, "no answer in time") {
				t.Errorf("%s: %+v", command, r)
			}
		}
	})
}

func TestDoctorSeesAReadOnlyUserAndAClearLink(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Servers, func(t *testing.T, engine dsn.Engine) {
		s := site.New(t)
		row := s.NewTenant(engine).Reader("Reader-pass-1").Row()
		address, _, _ := strings.Cut(row.Server, "?")
		row.Server = address + map[dsn.Engine]string{dsn.Postgres: "?sslmode=disable", dsn.MySQL: "?tls=false", dsn.SQLServer: "?encrypt=disable"}[engine]
		s.Register("ACME", row, nil)
		report := mustRun(t, s.Environ, "", "doctor")
		for _, want := range []string{"warn  Users is read-only", "warn  the connection is not encrypted"} {
			if !strings.Contains(report, want) {
				t.Errorf("no %q in\n%s", want, report)
			}
		}
	})
}

func TestDoctorSeesARedisThatForgets(t *testing.T) {
	t.Parallel()
	for warnings, settings := range map[int][]string{
		0: {"appendonly yes", "maxmemory 64mb", "maxmemory-policy noeviction"},
		2: {"appendonly no", "maxmemory 64mb", "maxmemory-policy volatile-lru"},
	} {
		environ := slices.Concat(site.New(t).Environ, []string{"GSMAUTH_STATE_URL=redis://" + testredis.Start(t, settings...).Address})
		if report := mustRun(t, environ, "", "doctor"); strings.Count(report, "would revive tokens") != warnings {
			t.Errorf("%v:\n%s", settings, report)
		}
	}
}
