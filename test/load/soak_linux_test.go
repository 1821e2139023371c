package load

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/faultproxy"
	"gsmauth/test/testkit/site"
	"gsmauth/test/testkit/testdb"
	"gsmauth/test/testkit/testredis"
)

// soakTenant has a user named ana, as they all do, with an id that no other has.
type soakTenant struct{ company, userID string }

// TestSoak signs users in and out for GSMAUTH_TEST_LONG while links break and registry
// rows change, with fewer connections allowed than there are tenants.
func TestSoak(t *testing.T) {
	length, err := time.ParseDuration(testkit.Address(t, "long"))
	testkit.Must(t, err)
	s := site.On(t, testdb.New(t, dsn.Postgres))
	registry, redis := faultproxy.New(t, s.Registry.Address()), faultproxy.New(t, testredis.Start(t).Address)
	links := []*faultproxy.Proxy{registry, redis}
	var tenants []soakTenant
	for i := range 18 {
		tenant := s.NewTenant([]dsn.Engine{dsn.SQLite, dsn.Postgres, dsn.MySQL}[i%3])
		row := tenant.Row()
		if tenant.Target.Engine != dsn.SQLite {
			links = append(links, faultproxy.New(t, tenant.Address()))
			row = tenant.Via(links[len(links)-1].Address).Row()
		}
		s.Register(companyID(i), row, nil)
		tenants = append(tenants, soakTenant{companyID(i), tenant.AddUser("ana").ID})
	}
	server := s.Spawn(site.Build(t), "DB_MASTER_URL="+s.Registry.Via(registry.Address).URL(), "GSMAUTH_STATE_URL=redis://"+redis.Address,
		"GSMAUTH_DB_TIMEOUT=1s", "GSMAUTH_DB_MAX_CONNECTIONS=12", "GSMAUTH_METRICS_ADDRESS=127.0.0.1:0")
	metrics := server.MetricsURL()
	gauge := func(name string) float64 { return numberAfter(t, name, server.Get(metrics)) }
	// rest closes every pool, by disabling every tenant for a while, and returns what is left.
	rest := func() (goroutines float64, open int) {
		s.Registry.Run("UPDATE Tenants SET IsActive = false")
		defer s.Registry.Run("UPDATE Tenants SET IsActive = true")
		testkit.Eventually(t, "the pools have closed", func() bool { return gauge("gsmauth_db_connections") == 0 })
		server.Client.CloseIdleConnections()
		time.Sleep(2 * time.Second)
		return gauge("go_goroutines"), descriptors(t, server.Pid)
	}
	var sessions atomic.Int64
	run := func(length time.Duration) {
		end := time.Now().Add(length)
		var wg sync.WaitGroup
		for range 12 {
			wg.Go(func() {
				for time.Now().Before(end) && !t.Failed() {
					sessions.Add(session(t, server.Server, tenants[rand.N(len(tenants))]))
				}
			})
		}
		disturb(s, links, len(tenants), end)
		wg.Wait()
	}

	run(length / 4)
	goroutines, open := rest()
	early := peakMB(t, server.Pid)
	run(length * 3 / 4)
	goroutinesAfter, openAfter := rest()
	late := peakMB(t, server.Pid)
	t.Logf("%d whole sessions; after a quarter and at the end: goroutines %.0f and %.0f, descriptors %d and %d, peak MB %.0f and %.0f",
		sessions.Load(), goroutines, goroutinesAfter, open, openAfter, early, late)
	// The Redis client keeps up to a connection for each caller.
	if sessions.Load() == 0 || goroutinesAfter > goroutines+3 || openAfter > open+14 || late > early+12 {
		t.Error("nothing worked, or something leaked")
	}
}

// session logs in, verifies and logs out, and returns 1 if all of that worked. A fault
// may cause a refusal, but never a wrong answer.
func session(t *testing.T, server *site.Server, tenant soakTenant) int64 {
	worked := func(reply site.Reply) bool {
		if reply.Status != http.StatusOK && reply.Status != http.StatusServiceUnavailable && reply.Status != http.StatusUnauthorized {
			t.Errorf("%s: %d %s", tenant.company, reply.Status, reply.Body)
		}
		return reply.Status == http.StatusOK
	}
	login := server.Login(strings.ToLower(tenant.company), "ana", site.Password)
	if !worked(login) {
		time.Sleep(5 * time.Millisecond)
		return 0
	}
	bearer := site.Bearer(login.Data.Token)
	verify := server.Do(http.MethodGet, "/api/v1/auth/verify", "", bearer)
	if who := (soakTenant{verify.Header.Get("X-Company-Id"), verify.Header.Get("X-User-Id")}); login.Data.User.IDUser != tenant.userID || worked(verify) && who != tenant {
		t.Errorf("%+v signed in as %+v and was verified as %+v", tenant, login.Data.User, who)
	}
	if !worked(server.Do(http.MethodPost, "/api/v1/auth/logout", "", bearer)) {
		return 0
	}
	if server.Verify(login.Data.Token) == http.StatusOK {
		t.Error("a token outlived its logout")
	}
	return 1
}

// disturb breaks one link after another and changes rows until end, and leaves all mended.
func disturb(s *site.Site, links []*faultproxy.Proxy, tenants int, end time.Time) {
	random := rand.New(rand.NewPCG(1, 2))
	faults := []func(*faultproxy.Proxy){(*faultproxy.Proxy).Cut, (*faultproxy.Proxy).Refuse, (*faultproxy.Proxy).Silence}
	for time.Now().Before(end) {
		link, where := links[random.IntN(len(links))], " WHERE CompanyId = '"+companyID(random.IntN(tenants))+"'"
		faults[random.IntN(len(faults))](link)
		// More or less space after the name makes it a changed row for the same database.
		s.Registry.Run(fmt.Sprintf("UPDATE Tenants SET IsActive = %v, DatabaseName = rtrim(DatabaseName) || repeat(' ', %d)", random.IntN(4) > 0, random.IntN(3)) + where)
		time.Sleep(time.Duration(random.IntN(1500)) * time.Millisecond)
		link.Heal()
	}
	for _, link := range links {
		link.Cut()
	}
}
