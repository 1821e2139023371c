package e2e

import (
	"encoding/json"
	"net/http"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
	"gsmauth/test/testkit/testredis"
)

const newPassword = "marmot lantern quietly sails"

// acme returns a running site with one company, ACME, and its user ana.
func acme(t testing.TB, environ ...string) (*site.Site, site.Tenant, *site.Server) {
	s := site.New(t)
	s.KeepSecret(newPassword)
	tenant := s.AddTenant("ACME")
	tenant.AddUser("ana")
	return s, tenant, s.Serve(environ...)
}

func logout(server *site.Server, headers ...string) site.Reply {
	return server.Do(http.MethodPost, "/api/v1/auth/logout", "", headers...)
}

func changePassword(server *site.Server, token, old, next string) site.Reply {
	body, _ := json.Marshal(map[string]string{"oldPassword": old, "newPassword": next})
	return server.Do(http.MethodPut, "/api/v1/auth/password", string(body), site.JSON, site.Bearer(token))
}

type resolved struct {
	TenantExists bool
	JSONStyles   *string
}

func resolve(t testing.TB, server *site.Server, company string) (reply struct {
	resolved
	Data   resolved
	Status int
},
) {
	t.Helper()
	raw := server.Do(http.MethodPost, "/api/v1/tenant/resolve", `{"IDCompany":"`+company+`"}`, site.JSON)
	testkit.Must(t, json.Unmarshal([]byte(raw.Body), &reply))
	reply.Status = raw.Status
	return reply
}

// atOnce sends n requests in parallel and counts their statuses.
func atOnce(n int, send func(i int) site.Reply) map[int]int {
	var mu sync.Mutex
	var wg sync.WaitGroup
	statuses := map[int]int{}
	for i := range n {
		wg.Go(func() {
			status := send(i).Status
			mu.Lock()
			defer mu.Unlock()
			statuses[status]++
		})
	}
	wg.Wait()
	return statuses
}

// takesEffect is the time within which a row changed by someone else must be noticed.
const takesEffect = 5 * time.Second

// eachState runs test with the setting for each store that replicas can share.
func eachState(t *testing.T, test func(t *testing.T, setting string)) {
	t.Parallel()
	t.Run("sqlite", func(t *testing.T) {
		t.Parallel()
		test(t, "GSMAUTH_STATE_URL=sqlite:"+filepath.Join(t.TempDir(), "state.db"))
	})
	t.Run("redis", func(t *testing.T) {
		t.Parallel()
		test(t, "GSMAUTH_STATE_URL=redis://"+testredis.Start(t).Address)
	})
}

func wantVerify(t testing.TB, server *site.Server, status int, tokens ...string) {
	t.Helper()
	for i, token := range tokens {
		if got := server.Verify(token); got != status {
			t.Errorf("token %d: verify gave %d, want %d", i, got, status)
		}
	}
}
