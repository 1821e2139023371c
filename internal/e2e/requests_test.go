package e2e

import (
	"encoding/json"
	"net/http"
	"sync"
	"testing"

	"gsmauth/internal/testkit"
	"gsmauth/internal/testkit/site"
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
