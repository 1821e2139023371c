package e2e

import (
	"fmt"
	"io"
	"net/http"
	"runtime"
	"strings"
	"testing"

	"gsmauth/internal/identity"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

// It counts the process's allocations, so it must not run in parallel.
func TestRepliesShareALargeTheme(t *testing.T) {
	logo := "data:image/png;base64," + strings.Repeat("iVB+", 175_000)
	styles := `{"meta":{"logo":"` + logo + `"}}`
	s := site.New(t)
	s.Register("BIG", identity.Database{Name: "never opened.db"}, &styles)
	server := s.Serve()
	if !strings.Contains(server.Get(server.URL+"/login?company=BIG"), `src="`+logo+`"`) {
		t.Error("the page lacks the logo")
	}
	if r := resolve(t, server, "BIG"); *r.JSONStyles != styles || *r.Data.JSONStyles != styles {
		t.Error("resolve lacks the theme")
	}
	for method, path := range map[string]string{"GET": "/login?company=BIG", "HEAD": "/login?company=BIG", "POST": "/api/v1/tenant/resolve"} {
		// The least of several, since one may fall on a poll of the registry.
		least := ^uint64(0)
		for range 10 {
			request, err := http.NewRequestWithContext(t.Context(), method, server.URL+path, strings.NewReader(`{"IDCompany":"BIG"}`))
			testkit.Must(t, err)
			request.Header.Set("Content-Type", "application/json")
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			response, err := server.Client.Do(request)
			testkit.Must(t, err)
			_, err = io.Copy(io.Discard, response.Body)
			testkit.Must(t, err)
			testkit.Must(t, response.Body.Close())
			runtime.ReadMemStats(&after)
			least = min(least, after.TotalAlloc-before.TotalAlloc)
		}
		if t.Logf("%s %s allocates %d bytes", method, path, least); least > uint64(len(logo)/3) {
			t.Error("that is a copy of the theme")
		}
	}
}

func TestAThemeTooLargeToReadIsNoTheme(t *testing.T) {
	t.Parallel()
	s := site.New(t)
	s.Register("HUGE", identity.Database{Name: "never opened.db"}, nil)
	s.Registry.Run(fmt.Sprintf("UPDATE Tenants SET JsonStyles = hex(zeroblob(%d))", 10<<20))
	server := s.Serve()
	for range 3 {
		if r := resolve(t, server, "HUGE"); !r.TenantExists || r.JSONStyles != nil {
			t.Fatalf("resolve gave %d, with a theme: %t", r.Status, r.JSONStyles != nil)
		}
		wantStatus(t, server.Do(http.MethodGet, "/login?company=HUGE", ""), http.StatusOK)
	}
	if lines := server.Lines("theme is too large: the tenant is served without one"); len(lines) != 1 || lines[0].Tenant != "HUGE" {
		t.Errorf("logged %+v", lines)
	}
}
