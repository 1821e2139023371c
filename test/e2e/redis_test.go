package e2e

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"gsmauth/test/testkit"
	"gsmauth/test/testkit/faultproxy"
	"gsmauth/test/testkit/site"
	"gsmauth/test/testkit/testredis"
)

// documentedUser is the line of configuration for the ACL in the docs, whose password is "sesame".
func documentedUser(t testing.TB) string {
	page, err := os.ReadFile(testkit.Path("docs/operations.md"))
	testkit.Must(t, err)
	rule := regexp.MustCompile(`ACL SETUSER (gsmauth .*)`).FindSubmatch(page)
	if rule == nil {
		t.Fatal("the docs give no ACL")
	}
	return "user " + strings.Replace(string(rule[1]), "PASSWORD", "sesame", 1)
}

func asDocumentedUser(redis testredis.Server) string {
	return "GSMAUTH_STATE_URL=redis://gsmauth:sesame@" + redis.Address
}

func TestHealthTriesWhatRequestsDo(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		inflict, mend, cause string
		verify, logout       int
	}{
		"full":           {"CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0", "OOM", 200, 503},
		"replica":        {"REPLICAOF 127.0.0.1 0", "REPLICAOF NO ONE", "READONLY", 200, 503},
		"few replicas":   {"CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0", "NOREPLICAS", 200, 503},
		"cannot save":    {"BGSAVE", "CONFIG SET stop-writes-on-bgsave-error no", "MISCONF", 200, 503},
		"no EVAL":        {"ACL SETUSER gsmauth -eval", "ACL SETUSER gsmauth +eval", "NOPERM", 200, 503},
		"no DEL":         {"ACL SETUSER gsmauth -del", "ACL SETUSER gsmauth +del", "takes no", 200, 200},
		"no tallies":     {"ACL SETUSER gsmauth resetkeys ~gsmauth:1:revoked:*", "ACL SETUSER gsmauth ~gsmauth:1:*", "NOPERM", 200, 200},
		"no revocations": {"ACL SETUSER gsmauth resetkeys ~gsmauth:1:tally:*", "ACL SETUSER gsmauth ~gsmauth:1:*", "NOPERM", 503, 503},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			redis := testredis.Start(t, documentedUser(t), "dir "+dir)
			testkit.Eventually(t, "Redis has loaded", func() bool { return redis.Client.DBSize(t.Context()).Err() == nil })
			testkit.Must(t, os.Mkdir(filepath.Join(dir, "dump.rdb"), 0o700)) // no snapshot can replace a folder
			s, _, server := acme(t, asDocumentedUser(redis), "GSMAUTH_METRICS_ADDRESS=127.0.0.1:0")
			token := server.Token("ACME", "ana")

			redis.Run(t, tc.inflict)
			wantReady(t, server, http.StatusOK, "degraded")
			if !strings.Contains(server.Get(server.MetricsURL()), "gsmauth_state_up 0") {
				t.Error("state_up is not 0")
			}
			if ok, report := runOn(t, s, asDocumentedUser(redis), "doctor"); ok || !strings.Contains(report, tc.cause) {
				t.Errorf("doctor says:\n%s", report)
			}
			wantVerify(t, server, tc.verify, token)
			wantStatus(t, logout(server, site.Bearer(server.Token("ACME", "ana"))), tc.logout)

			redis.Run(t, tc.mend)
			wantReady(t, server, http.StatusOK, "ready")
			wantStatus(t, logout(server, site.Bearer(token)), http.StatusOK)
			wantVerify(t, server, http.StatusUnauthorized, token)
		})
	}
}

func TestABlockHoldsWhileRedisIsFull(t *testing.T) {
	t.Parallel()
	redis := testredis.Start(t, documentedUser(t))
	_, _, server := acme(t, asDocumentedUser(redis), "GSMAUTH_THROTTLE_WAIT=1h")
	fail(t, server, 10, "ana")
	redis.Run(t, "CONFIG SET maxmemory 1")
	wantReady(t, server, http.StatusOK, "degraded")
	wantStatus(t, server.Login("ACME", "ana", site.Password), http.StatusTooManyRequests)
}

func TestAClusterIsNotTakenForOneServer(t *testing.T) {
	t.Parallel()
	cluster := testredis.StartCluster(t, 1, documentedUser(t)+" -cluster|slots")
	if ok, report := runOn(t, site.New(t), asDocumentedUser(cluster[0]), "doctor"); ok || !strings.Contains(report, "+cluster|slots") {
		t.Errorf("doctor says:\n%s", report)
	}
}

func TestRedisCluster(t *testing.T) {
	t.Parallel()
	for name, shards := range map[string]int{"one shard": 1, "three shards": 3} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster := testredis.StartCluster(t, shards, documentedUser(t))
			last := cluster[shards-1]
			replica := cluster.AddReplica(t, last, documentedUser(t))
			setting := asDocumentedUser(cluster[0])
			s, _, server := acme(t, setting)
			other := s.Serve(asDocumentedUser(replica))
			live := server.Token("ACME", "ana")
			for range 12 {
				token := server.Token("ACME", "ana")
				wantVerify(t, other, http.StatusOK, token)
				// A new replica confirms nothing for its first second.
				testkit.Eventually(t, "a logout is taken", func() bool { return logout(server, site.Bearer(token)).Status != http.StatusServiceUnavailable })
				wantVerify(t, other, http.StatusUnauthorized, token)
			}
			if ok, output := runOn(t, s, setting, "user signout --all --tenant ACME"); !ok {
				t.Error(output)
			}
			wantVerify(t, other, http.StatusUnauthorized, live)
			wantReady(t, server, http.StatusOK, "ready")
			wantReady(t, other, http.StatusOK, "ready")
			fail(t, server, 10, "ana")
			wantStatus(t, other.Login("ACME", "ana", site.Password), http.StatusTooManyRequests)

			ok, report := runOn(t, s, setting, "doctor")
			for _, node := range cluster {
				if !ok || !strings.Contains(report, node.Address+": appendonly is off") {
					t.Errorf("of %s, doctor says:\n%s", node.Address, report)
				}
				if denied := node.Client.ACLLog(t.Context(), 10).Val(); len(denied) > 0 {
					t.Errorf("the ACL denied %+v", denied[0])
				}
			}
			last.Run(t, "CONFIG SET maxmemory 1")
			wantReady(t, server, http.StatusOK, "degraded")
			if ok, report = runOn(t, s, setting, "doctor"); ok || !strings.Contains(report, last.Address+": OOM") {
				t.Errorf("doctor says:\n%s", report)
			}
		})
	}
}

func TestSlowRedisHoldsNoLoginUp(t *testing.T) {
	t.Parallel()
	for name, lag := range map[string]time.Duration{"slow": 400 * time.Millisecond, "slower than any deadline": 3 * time.Second} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			proxy := faultproxy.New(t, testredis.Start(t).Address)
			_, _, server := acme(t, "GSMAUTH_STATE_URL=redis://"+proxy.Address)
			server.Token("ACME", "ana")
			proxy.Lag.Store(int64(lag))
			wantThrottledAlone(t, server)
		})
	}
}

func TestLostReplyCountsOnce(t *testing.T) {
	t.Parallel()
	for name, fates := range map[string][]faultproxy.Fate{
		"request cut":            {faultproxy.RequestCut},
		"reply cut":              {faultproxy.ReplyCut},
		"reply lost":             {faultproxy.ReplyLost},
		"request cut, then away": {faultproxy.RequestCut, faultproxy.RequestCut},
		"reply cut, then away":   {faultproxy.ReplyCut, faultproxy.RequestCut},
	} {
		for step, mark := range map[string]string{"claim": `"p":`, "verdict": `"n":`} {
			t.Run(step+"'s "+name, func(t *testing.T) {
				t.Parallel()
				redis := testredis.Start(t)
				proxy := faultproxy.New(t, redis.Address)
				_, _, server := acme(t, "GSMAUTH_STATE_URL=redis://"+proxy.Address)
				var struck, answered atomic.Bool
				proxy.Judge(func(request []byte) faultproxy.Fate {
					switch {
					case bytes.Contains(request, []byte(mark)) && !struck.Swap(true):
						return fates[0]
					case struck.Load() && !answered.Load() && len(fates) > 1:
						return fates[1]
					}
					return faultproxy.Passed
				})
				fail(t, server, 1, "ana")
				answered.Store(true)
				var counts string
				testkit.Eventually(t, "Redis has the verdict", func() bool {
					counts = ""
					for _, key := range redis.Client.Keys(t.Context(), "gsmauth:1:tally:*").Val() {
						counts += redis.Client.Get(t.Context(), key).Val()
					}
					return strings.Contains(counts, `"n":`) && !strings.Contains(counts, `"p":`)
				})
				if !struck.Load() || strings.Count(counts, `"n":`) != strings.Count(counts, `"n":1,`) {
					t.Errorf("Redis holds %s", counts)
				}
			})
		}
	}
}
