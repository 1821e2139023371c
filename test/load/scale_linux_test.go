package load

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

func companyID(i int) string { return fmt.Sprint("T", i) }

// manyTenants returns a site of n tenants, each with a SQLite file of its own and a 3 KB theme.
func manyTenants(t testing.TB, n, hashIterations int) *site.Site {
	s := site.New(t)
	model := s.NewTenant(dsn.SQLite)
	addUsers(model, 1, site.Hash(site.Password, site.SHA512, hashIterations))
	content, err := os.ReadFile(model.Target.Database)
	testkit.Must(t, err)
	for i := range n {
		testkit.Must(t, os.WriteFile(filepath.Join(filepath.Dir(s.Registry.Target.Database), companyID(i)+".db"), content, 0o600))
	}
	s.Registry.Run(fmt.Sprintf(`WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i + 1 < %d)
		INSERT INTO Tenants SELECT 'T' || i, '', 'T' || i || '.db', NULL, NULL, 1, hex(randomblob(1500)) FROM n`, n))
	return s
}

func resolveRequest(company string) string {
	body := `{"IDCompany":"` + company + `"}`
	return fmt.Sprintf("POST /api/v1/tenant/resolve HTTP/1.1\r\nHost: x\r\n%s\r\nContent-Length: %d\r\n\r\n%s", site.JSON, len(body), body)
}

func TestManyTenantsFit(t *testing.T) {
	testkit.Address(t, "long")
	binary := site.Build(t)
	for tenants, limitMB := range map[int]float64{2000: 150, 10_000: 200} {
		t.Run(fmt.Sprint(tenants), func(t *testing.T) {
			server := manyTenants(t, tenants, site.Iterations).Spawn(binary)
			most := 0
			drive(t, server.URL, 16, upTo(2*tenants, func(i int) string {
				if i%2 == 0 {
					return resolveRequest(companyID(i / 2))
				}
				return loginRequest(companyID(i/2), userName(0), site.Password)
			})).only(t, http.StatusOK)
			drive(t, server.URL, 1, upTo(300, func(i int) string {
				most = max(most, descriptors(t, server.Pid))
				return loginRequest(companyID(i), userName(0), site.Password)
			})).only(t, http.StatusOK)
			// A connection to a file in WAL mode holds three descriptors.
			if t.Logf("peak %.0f MB, %d descriptors", peakMB(t, server.Pid), most); peakMB(t, server.Pid) > limitMB || most > 3*64+40 {
				t.Error("over the bound")
			}
		})
	}
}

func TestFloodOfInventedNames(t *testing.T) {
	testkit.Address(t, "long")
	s := site.New(t)
	s.AddTenant("ACME").AddUser("ana")
	server := s.Spawn(site.Build(t), "GSMAUTH_HASH_ITERATIONS=1", "GSMAUTH_THROTTLE_WAIT=1h")
	drive(t, server.URL, 1, upTo(10, func(int) string { return loginRequest("ACME", "ana", "wrong") })).only(t, http.StatusUnauthorized)
	flood := func(n int) float64 {
		drive(t, server.URL, 16, upTo(n, func(i int) string {
			return loginRequest([]string{"ACME", fmt.Sprint(rand.Uint64())}[i%2], fmt.Sprint(rand.Uint64()), "x")
		})).only(t, http.StatusUnauthorized)
		return peakMB(t, server.Pid)
	}
	early, late := flood(20_000), flood(100_000)
	if t.Logf("peak %.0f MB after 20,000 and %.0f MB after 120,000", early, late); late > early+8 {
		t.Error("memory grew")
	}
	if got := server.Login("ACME", "ana", site.Password).Status; got != http.StatusTooManyRequests {
		t.Errorf("after the flood the blocked account got %d", got)
	}
}

// BenchmarkTenants gives the time of a lone login among 10,000 tenants, each of whose
// databases must be opened for it, over that among 10.
func BenchmarkTenants(b *testing.B) {
	binary := site.Build(b)
	took := map[int][]time.Duration{}
	urls := map[int]string{}
	for _, n := range []int{10, 10_000} {
		urls[n] = manyTenants(b, n, iterations).Spawn(binary, fullStrength).URL
	}
	for range 4 {
		for n, url := range urls {
			took[n] = append(took[n], drive(b, url, 1, upTo(25, func(int) string {
				return loginRequest(companyID(rand.N(n)), userName(0), site.Password)
			})).only(b, http.StatusOK)...)
		}
	}
	report(b, "x", median(took[10_000])/median(took[10]))
}

// BenchmarkUsers gives the time of a lone login among 1,000,000 users over that among
// 1,000, and the same for a name that is not there.
func BenchmarkUsers(b *testing.B) {
	binary := site.Build(b)
	for _, engine := range []dsn.Engine{dsn.SQLite, dsn.Postgres, dsn.MySQL} {
		b.Run(string(engine), func(b *testing.B) {
			s, sizes := site.New(b), []int{1000, 1_000_000}
			for _, n := range sizes {
				tenant := s.NewTenant(engine)
				addUsers(tenant, n, site.Hash(site.Password, site.SHA512, iterations))
				s.Register(companyID(n), tenant.Row(), nil)
			}
			url := s.Spawn(binary, fullStrength).URL
			for unit, kind := range map[string]struct {
				prefix string
				status int
			}{"x-found": {"USER", http.StatusOK}, "x-absent": {"üser", http.StatusUnauthorized}} {
				took := map[int][]time.Duration{}
				for i := range 12 {
					n := sizes[i%2]
					took[n] = append(took[n], drive(b, url, 1, upTo(10, func(int) string {
						return loginRequest(companyID(n), fmt.Sprint(kind.prefix, rand.N(n)), site.Password)
					})).only(b, kind.status)...)
				}
				report(b, unit, median(took[sizes[1]])/median(took[sizes[0]]))
			}
		})
	}
}
