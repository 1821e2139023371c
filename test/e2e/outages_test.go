package e2e

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/faultproxy"
	"gsmauth/test/testkit/site"
	"gsmauth/test/testkit/testdb"
	"gsmauth/test/testkit/testredis"
)

// deadline is long enough that a refusal well before it cannot be a slow machine's luck.
const deadline = 3 * time.Second

// lockUsers makes every query on the table hang until the returned function is called.
func lockUsers(t testing.TB, tenant site.Tenant) (unlock func()) {
	conn, err := tenant.Conn(t.Context())
	testkit.Must(t, err)
	statements := map[dsn.Engine][]string{
		dsn.SQLite:    {"PRAGMA journal_mode = DELETE", "BEGIN EXCLUSIVE"},
		dsn.Postgres:  {"BEGIN", "LOCK TABLE db_ms.Users"},
		dsn.MySQL:     {"LOCK TABLES Users WRITE"},
		dsn.SQLServer: {"BEGIN TRANSACTION", "ALTER TABLE db_ms.Users ADD Held int"},
	}
	for _, statement := range statements[tenant.Target.Engine] {
		_, err := conn.ExecContext(t.Context(), statement)
		testkit.Must(t, err)
	}
	return func() { _ = conn.Close() } // the pool keeps no idle connection, so this ends the session
}

// faults returns the ways to break a tenant that has just been registered as id. Each returns the way to mend it.
func faults(t testing.TB, s *site.Site, id string, tenant site.Tenant) map[string]func() (mend func()) {
	hang := func() func() { return lockUsers(t, tenant) }
	if path := tenant.Target.Database; tenant.Target.Engine == dsn.SQLite {
		tenant.Run("PRAGMA journal_mode = DELETE") // in WAL mode no writer holds up a reader
		s.Register(id, tenant.Row(), nil)
		return map[string]func() func(){"hangs": hang, "refuses": func() func() {
			testkit.Must(t, os.Rename(path, path+".away"))
			return func() { testkit.Must(t, os.Rename(path+".away", path)) }
		}}
	}
	proxy := faultproxy.New(t, tenant.Address())
	s.Register(id, tenant.Via(proxy.Address).Row(), nil)
	return map[string]func() func(){
		"hangs":     hang,
		"refuses":   func() func() { proxy.Refuse(); return proxy.Heal },
		"is silent": func() func() { proxy.Silence(); return proxy.Heal },
	}
}

func wantUnavailable(t *testing.T, limit time.Duration, send func() site.Reply) {
	t.Helper()
	start := time.Now()
	reply := send()
	if reply.Status != http.StatusServiceUnavailable || reply.ErrorType != "Internal" || strings.Contains(reply.Body, "127.0.0.1") || time.Since(start) > limit {
		t.Errorf("after %v: %d %s", time.Since(start), reply.Status, reply.Body)
	}
}

func TestTenantOutageIsThatTenantsAlone(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Engines, func(t *testing.T, engine dsn.Engine) {
		s := site.New(t)
		s.AddTenant("FINE").AddUser("ana")
		sick := s.NewTenant(engine)
		sick.AddUser("ana")
		ways := faults(t, s, "SICK", sick)
		server := s.Serve("GSMAUTH_DB_TIMEOUT=" + deadline.String())
		login := func() site.Reply { return server.Login("SICK", "ana", site.Password) }
		// A machine too busy to connect within the short wait may refuse until the probe has been.
		await := func() {
			testkit.Eventually(t, "the tenant is up", func() bool {
				status := login().Status
				if status != http.StatusOK && status != http.StatusServiceUnavailable {
					t.Fatalf("got %d", status)
				}
				return status == http.StatusOK
			})
		}
		await()
		for name, inflict := range ways {
			t.Log("the database", name)
			token := server.Token("SICK", "ana")
			mend := inflict()
			stuck := make(chan map[int]int)
			go func() { stuck <- atOnce(150, func(int) site.Reply { return server.Login("SICK", "ana", "wrong") }) }()
			server.Token("FINE", "ana")
			wantUnavailable(t, 2*deadline, login)
			if got := <-stuck; got[http.StatusServiceUnavailable] != 150 {
				t.Errorf("stuck requests got %v", got)
			}
			wantUnavailable(t, deadline/2, login)
			wantVerify(t, server, http.StatusServiceUnavailable, token)
			wantStatus(t, logout(server, site.Bearer(token)), http.StatusOK)
			wantReady(t, server, http.StatusOK, "ready")

			mend()
			await() // so none of the 150 counted as a guess
		}
	})
}

func TestRestartCostsNoLogin(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Servers, func(t *testing.T, engine dsn.Engine) {
		s := site.New(t)
		tenant := s.NewTenant(engine)
		tenant.AddUser("ana")
		proxy := faultproxy.New(t, tenant.Address())
		s.Register("ACME", tenant.Via(proxy.Address).Row(), nil)
		proxy.Refuse()
		server := s.Serve()
		wantStatus(t, server.Login("ACME", "ana", site.Password), http.StatusServiceUnavailable)
		proxy.Heal()
		for range 3 {
			if got := atOnce(8, func(int) site.Reply { return server.Login("ACME", "ana", site.Password) }); got[http.StatusOK] != 8 {
				t.Errorf("got %v", got)
			}
			proxy.Cut()
		}
	})
}

func TestDistantDatabaseRecoversUnderTraffic(t *testing.T) {
	t.Parallel()
	s := site.New(t)
	tenant := s.NewTenant(dsn.MySQL)
	tenant.AddUser("ana")
	proxy := faultproxy.New(t, tenant.Address())
	s.Register("ACME", tenant.Via(proxy.Address).Row(), nil)
	server := s.Serve("GSMAUTH_DB_TIMEOUT=" + deadline.String())
	proxy.Silence()
	wantStatus(t, server.Login("ACME", "ana", site.Password), http.StatusServiceUnavailable)
	proxy.Delay.Store(int64(500 * time.Millisecond)) // longer than a hurried request waits
	proxy.Heal()
	testkit.Eventually(t, "overlapping logins all succeed", func() bool {
		return atOnce(10, func(i int) site.Reply {
			time.Sleep(time.Duration(i) * 100 * time.Millisecond)
			return server.Login("ACME", "ana", site.Password)
		})[http.StatusOK] == 10
	})
	if outages := server.Lines("tenant database is down"); len(outages) != 1 {
		t.Errorf("it went down %d times", len(outages))
	}
}

func TestPoolsAreLazyReusedAndReplaced(t *testing.T) {
	t.Parallel()
	s := site.New(t)
	old, moved := s.NewTenant(dsn.Postgres), s.NewTenant(dsn.SQLite)
	old.AddUser("ana")
	want := moved.AddUser("ana")
	proxy := faultproxy.New(t, old.Address())
	s.Register("ACME", old.Via(proxy.Address).Row(), nil)
	server := s.Serve()
	if resolve(t, server, "ACME"); proxy.Accepted.Load() != 0 {
		t.Error("the tenant's database was opened before a login")
	}
	for range 20 {
		server.Token("ACME", "ana")
	}
	if got := proxy.Accepted.Load(); got > 2 { // the driver's first try may be for TLS alone
		t.Errorf("20 logins made %d connections", got)
	}
	s.Registry.Run("UPDATE Tenants SET DbServer = '', DatabaseName = '" + moved.Target.Database + "'")
	time.Sleep(takesEffect)
	if got := server.Login("ACME", "ana", site.Password).Data.User.IDUser; got != want.ID || proxy.Open() != 0 {
		t.Errorf("signed in as %s, with %d connections to the old database", got, proxy.Open())
	}
}

func wantReady(t testing.TB, server *site.Server, status int, word string) {
	t.Helper()
	testkit.Eventually(t, "/ready says "+word, func() bool {
		reply := server.Do(http.MethodGet, "/ready", "")
		return reply.Status == status && strings.Contains(reply.Body, `"status":"`+word+`"`)
	})
}

func TestRegistryOutage(t *testing.T) {
	t.Parallel()
	for name, inflict := range map[string]func(*faultproxy.Proxy){"refuses": (*faultproxy.Proxy).Refuse, "is silent": (*faultproxy.Proxy).Silence} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := site.On(t, testdb.New(t, dsn.Postgres))
			s.AddTenant("ACME").AddUser("ana")
			s.AddTenant("UNUSED").AddUser("ana")
			s.Registry.Run("UPDATE Tenants SET JsonStyles = '{}'")
			proxy := faultproxy.New(t, s.Registry.Address())
			settings := []string{"DB_MASTER_URL=" + s.Registry.Via(proxy.Address).URL(), "GSMAUTH_DB_TIMEOUT=2s"}
			inflict(proxy)
			server, strict := s.Serve(settings...), s.Serve(append(settings, "GSMAUTH_REGISTRY_STALE_LIMIT=1s")...)
			wantStatus(t, server.Do(http.MethodGet, "/health", ""), http.StatusOK)
			wantReady(t, server, http.StatusServiceUnavailable, "unavailable")
			wantStatus(t, server.Login("ACME", "ana", site.Password), http.StatusServiceUnavailable)
			proxy.Heal()
			wantReady(t, server, http.StatusOK, "ready")
			wantReady(t, strict, http.StatusOK, "ready")
			resolve(t, server, "ACME")

			inflict(proxy)
			wantReady(t, server, http.StatusOK, "degraded")
			wantVerify(t, server, http.StatusOK, server.Token("ACME", "ana"), server.Token("UNUSED", "ana"))
			wantStatus(t, server.Login("NOBODY", "ana", site.Password), http.StatusServiceUnavailable)
			known, unread, unknown := resolve(t, server, "ACME"), resolve(t, server, "UNUSED"), resolve(t, server, "NOBODY")
			if known.JSONStyles == nil || !unread.TenantExists || unknown.Status != http.StatusServiceUnavailable {
				t.Errorf("resolve gave %+v, %+v and %+v", known, unread, unknown)
			}
			wantReady(t, strict, http.StatusServiceUnavailable, "unavailable")
			wantStatus(t, strict.Login("ACME", "ana", site.Password), http.StatusServiceUnavailable)

			proxy.Heal()
			wantReady(t, server, http.StatusOK, "ready")
			wantStatus(t, server.Login("NOBODY", "ana", site.Password), http.StatusUnauthorized)
		})
	}
}

func TestInventedCompaniesDoNotReachTheRegistry(t *testing.T) {
	t.Parallel()
	s := site.On(t, testdb.New(t, dsn.Postgres))
	proxy := faultproxy.New(t, s.Registry.Address())
	server := s.Serve("DB_MASTER_URL=" + s.Registry.Via(proxy.Address).URL())
	start := time.Now()
	for round := range 20 {
		if got := atOnce(50, func(i int) site.Reply { return server.Login(fmt.Sprint(round, "-", i), "a", "b") }); got[http.StatusUnauthorized] != 50 {
			t.Fatalf("got %v", got)
		}
	}
	// It is read at most ten times a second, however slow this machine is.
	if sent := proxy.Sent.Load(); float64(sent) > 20+12*time.Since(start).Seconds() {
		t.Errorf("1,000 invented ids made %d requests to the registry", sent)
	}
}

func TestRedisOutage(t *testing.T) {
	t.Parallel()
	for name, inflict := range map[string]func(*faultproxy.Proxy){"refuses": (*faultproxy.Proxy).Refuse, "is silent": (*faultproxy.Proxy).Silence} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			proxy := faultproxy.New(t, testredis.Start(t).Address)
			_, tenant, server := acme(t, "GSMAUTH_STATE_URL=redis://"+proxy.Address)
			tenant.AddUser("victim")
			live, ended := server.Token("ACME", "ana"), server.Token("ACME", "ana")
			wantStatus(t, logout(server, site.Bearer(ended)), http.StatusOK)
			wantVerify(t, server, http.StatusOK, live)

			inflict(proxy)
			wantVerify(t, server, http.StatusServiceUnavailable, live, ended)
			reply := wantStatus(t, logout(server, "Cookie: gsm_token="+live), http.StatusServiceUnavailable)
			if c := reply.Cookie("gsm_token"); c == nil || c.Value != "" {
				t.Errorf("the cookie was not cleared: %v", c)
			}
			during := server.Token("ACME", "ana")
			fail(t, server, 10, "victim")
			wantStatus(t, server.Login("ACME", "victim", site.Password), http.StatusTooManyRequests)
			wantReady(t, server, http.StatusOK, "degraded")

			proxy.Heal()
			wantReady(t, server, http.StatusOK, "ready")
			testkit.Eventually(t, "verify works", func() bool { return server.Verify(during) == http.StatusOK })
			wantVerify(t, server, http.StatusUnauthorized, ended)
		})
	}
}
