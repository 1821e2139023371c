package e2e

import (
	"fmt"
	"maps"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

func fail(t testing.TB, server *site.Server, n int, user string, headers ...string) {
	t.Helper()
	for range n {
		wantStatus(t, server.Login("ACME", user, "wrong", headers...), http.StatusUnauthorized)
	}
}

func TestCountHoldsAcrossReplicasAndSpellings(t *testing.T) {
	eachState(t, func(t *testing.T, setting string) {
		s, tenant, first := acme(t, setting)
		tenant.AddUser("josé")
		servers := []*site.Server{first, s.Serve(setting)}
		for _, name := range []string{"josé", "ñobody"} {
			spellings := []string{name, strings.ToUpper(name), " " + name + "\t"}
			got := atOnce(100, func(i int) site.Reply {
				return servers[i%2].Login([]string{"ACME", "acme "}[i/2%2], spellings[i%3], fmt.Sprint("guess", i))
			})
			if want := map[int]int{401: 10, 429: 90}; !maps.Equal(got, want) {
				t.Errorf("%s: got %v, want %v", name, got, want)
			}
			reply := wantStatus(t, first.Login("ACME", name, site.Password), http.StatusTooManyRequests)
			wait, _ := strconv.Atoi(reply.Header.Get("Retry-After"))
			if wait < 1 || wait > 60 || reply.ErrorType != "Forbidden" || !strings.Contains(reply.Message, fmt.Sprint(wait, " second")) {
				t.Errorf("%s: told %v %s", name, reply.Header, reply.Body)
			}
		}
		fail(t, first, 9, "ana")
		if got := atOnce(40, func(i int) site.Reply { return servers[i%2].Login("ACME", "ana", site.Password) }); got[http.StatusOK] != 40 {
			t.Errorf("correct logins at once: %v", got)
		}
		fail(t, first, 10, "ana")
		wantStatus(t, first.Login("ACME", "josé", site.Password), http.StatusTooManyRequests)

		began, refused := 0, 0
		for _, e := range append(first.Lines("audit"), servers[1].Lines("audit")...) {
			if e.BlockedFor == "1m0s" {
				began++
			}
			if e.Outcome == "blocked" && e.Reason == "account_blocked" {
				refused++
			}
		}
		if began != 3 || refused != 183 {
			t.Errorf("audited %d blocks and %d refusals", began, refused)
		}
	})
}

func deviceOf(reply site.Reply) string {
	return "Cookie: gsm_device=" + reply.Cookie("gsm_device").Value
}

func TestKnownBrowserKeepsItsOwnAllowance(t *testing.T) {
	t.Parallel()
	s := site.New(t)
	tenant := s.AddTenant("ACME")
	tenant.AddUser("mallory")
	s.AddTenant("TWIN").AddUsers(tenant.AddUser("ana")) // the same GUID in another tenant
	server := s.Serve()
	login := server.Login("ACME", "ana", site.Password)
	laptop, phone := deviceOf(login), deviceOf(server.Login("ACME", "ana", site.Password))
	strangers := []string{
		"Accept: */*", laptop + "x", "Cookie: gsm_device=" + login.Data.Token,
		deviceOf(server.Login("ACME", "mallory", site.Password)), deviceOf(server.Login("TWIN", "ana", site.Password)),
	}
	wantVerify(t, server, http.StatusUnauthorized, login.Cookie("gsm_device").Value)

	fail(t, server, 10, "ana")
	wantStatus(t, server.Login("ACME", "ana", site.Password, laptop), http.StatusOK)
	for _, stranger := range strangers {
		wantStatus(t, server.Login("ACME", "ana", site.Password, stranger), http.StatusTooManyRequests)
	}
	fail(t, server, 10, "ana", laptop)
	wantStatus(t, server.Login("ACME", "ana", site.Password, laptop), http.StatusTooManyRequests)
	wantStatus(t, server.Login("ACME", "ana", site.Password, phone), http.StatusOK)

	tenant.Run("UPDATE Users SET PasswordUpdateDate = '2026-01-01 00:00:00'")
	fail(t, server, 10, "ana")
	wantStatus(t, server.Login("ACME", "ana", site.Password, phone), http.StatusTooManyRequests)
}

func TestAddressLimit(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		proxies, sprayer, neighbour, other string
		limited, otherLimited              bool
	}{
		"unset":       {"", "192.0.2.1", "192.0.2.1", "192.0.2.2", false, false},
		"none":        {"none", "192.0.2.1", "192.0.2.1", "192.0.2.2", true, true},
		"IPv4":        {"127.0.0.0/8", "192.0.2.1", "192.0.2.2, 192.0.2.1:99", "192.0.2.1, 192.0.2.2", true, false},
		"IPv6":        {"127.0.0.1", "2001:db8::1", "2001:db8::ffff:0:0:1", "2001:db8:0:1::1", true, false},
		"all proxies": {"127.0.0.1,10.0.0.0/8", "10.0.0.1", "10.0.0.1", "192.0.2.2", false, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, _, server := acme(t, "GSMAUTH_TRUSTED_PROXIES="+tc.proxies)
			known := deviceOf(server.Login("ACME", "ana", site.Password))
			got := atOnce(120, func(i int) site.Reply {
				return server.Login([]string{"ACME", "NOWHERE"}[i%2], fmt.Sprint("user", i), "guess", "X-Forwarded-For: "+tc.sprayer)
			})
			status := map[bool]int{true: http.StatusTooManyRequests, false: http.StatusOK}
			if want := map[bool]int{true: 100, false: 120}[tc.limited]; got[401] != want || got[429] != 120-want {
				t.Errorf("got %v", got)
			}
			wantStatus(t, server.Login("ACME", "ana", site.Password, "X-Forwarded-For: "+tc.neighbour), status[tc.limited])
			wantStatus(t, server.Login("ACME", "ana", site.Password, "X-Forwarded-For: "+tc.other), status[tc.otherLimited])
			wantStatus(t, server.Login("ACME", "ana", site.Password, "X-Forwarded-For: "+tc.sprayer, known), http.StatusOK)
		})
	}
}

// A client that half-closes has its request cancelled, and so uncounted, yet can still
// read the reply. It must not learn from it that a cheap hash matched.
func TestHangingUpEarlyTellsNothing(t *testing.T) {
	t.Parallel()
	_, _, server := acme(t, "GSMAUTH_HASH_ITERATIONS=5000000", "GSMAUTH_HASH_UPGRADE=false")
	for _, guess := range []string{"wrong", site.Password} {
		conn, body := dial(t, server), site.LoginBody("ACME", "ana", guess)
		fmt.Fprintf(conn, "POST /api/v1/auth/login HTTP/1.1\r\nHost: x\r\n%s\r\nContent-Length: %d\r\n\r\n%s", site.JSON, len(body), body)
		time.Sleep(100 * time.Millisecond) // far longer than ana's hash takes, and far shorter than the policy's
		testkit.Must(t, conn.(*net.TCPConn).CloseWrite())
		if got := readStatus(t, conn); got != 499 {
			t.Errorf("%q: got %d", guess, got)
		}
	}
}

func TestNoSpellingGainsGuessesOrShowsWhoExists(t *testing.T) {
	t.Parallel()
	_, tenant, server := acme(t)
	tenant.AddUser("zo\u00eb")
	for _, stem := range []string{"zo", "chlo"} {
		name := stem + "\u00eb"
		fail(t, server, 10, name)
		for _, spelling := range []string{
			name + "\u200b", "\ufeff" + name, "\u200b \ufeff" + name + "\u00a0\u2060", stem + "e\u0308", strings.ToUpper(stem) + "E\u0308\u200b",
			name + strings.Repeat("\u200b", 300),
		} {
			if got := server.Login("ACME", spelling, site.Password).Status; got != http.StatusTooManyRequests {
				t.Errorf("%.20q: got %d", spelling, got)
			}
		}
		// Nobody has a name so long, whatever is in it.
		wantStatus(t, server.Login("ACME", name+strings.Repeat("\u00a0", 30_000), site.Password), http.StatusUnauthorized)
	}
}
