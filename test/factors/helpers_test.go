// Package factors tests second factors through the API and the commands.
package factors

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

const (
	optional = "policy: optional"
	// These undo a site's WithFactors for one server.
	noPolicy, noKey = "GSMAUTH_CONFIG=", "GSMAUTH_DATA_KEY="
)

// acme is a site with one tenant, whose users are ana, of profile 1, and bob.
type acme struct {
	*site.Site
	db       site.Tenant
	key      string
	table    string
	ana, bob identity.User
}

func newACME(t *testing.T, engine dsn.Engine, policy string) *acme {
	t.Helper()
	a := &acme{Site: site.New(t)}
	a.db, a.key = a.NewTenant(engine), a.WithFactors("", policy)
	a.Register("ACME", a.db.Row(), nil)
	a.ana, a.bob = a.db.AddUser("ana", func(u *identity.User) { u.Profile = 1 }), a.db.AddUser("bob")
	a.table = strings.Replace(a.db.Users(), "Users", "gsmauth_factors", 1)
	return a
}

func want(t *testing.T, status int, reply site.Reply) site.Reply {
	t.Helper()
	if reply.Status != status {
		t.Fatalf("got %d %.600s, want %d", reply.Status, reply.Body, status)
	}
	return reply
}

// wantRefused checks a 401 that gives nothing away but details.
func wantRefused(t *testing.T, details string, reply site.Reply) {
	t.Helper()
	if reply.Status != http.StatusUnauthorized || reply.Details != details || reply.Data.Token != "" || reply.Header.Get("Set-Cookie") != "" {
		t.Fatalf("got %d %.600s %v, want 401 %q", reply.Status, reply.Body, reply.Header, details)
	}
}

func wantText(t *testing.T, got string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(got, text) {
			t.Errorf("no %q in:\n%.3000s", text, got)
		}
	}
}

func wantAMR(t *testing.T, token, methods string) {
	t.Helper()
	var claims struct{ AMR []string }
	payload, err := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])
	testkit.Must(t, err)
	testkit.Must(t, json.Unmarshal(payload, &claims))
	if got := strings.Join(claims.AMR, " "); got != methods {
		t.Errorf("amr is %q, want %q", got, methods)
	}
}

func wantEnded(t *testing.T, server *site.Server, token string) {
	t.Helper()
	testkit.Eventually(t, "the token has ended", func() bool { return server.Verify(token) == http.StatusUnauthorized })
}

// successes counts the logins of ana that succeed when each server gets three at once with one code.
func successes(code string, servers ...*site.Server) int32 {
	var n atomic.Int32
	var all sync.WaitGroup
	for i := range 3 * len(servers) {
		all.Go(func() {
			if servers[i%len(servers)].LoginWithCode("ACME", "ana", code).Status == http.StatusOK {
				n.Add(1)
			}
		})
	}
	all.Wait()
	return n.Load()
}

func (a *acme) rows(t *testing.T, where string) (n int) {
	t.Helper()
	testkit.Must(t, a.db.QueryRow("SELECT COUNT(*) FROM "+a.table+" WHERE "+where).Scan(&n))
	return n
}
