package load

import (
	"crypto/pbkdf2"
	"crypto/sha512"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"testing"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/lanes"
	"gsmauth/internal/testkit"
	"gsmauth/internal/testkit/faultproxy"
	"gsmauth/internal/testkit/site"
)

const span = 4 * time.Second

var callerCounts = []int{1, 2, 4, 8, 16, 64}

// stdlibHash returns the CPU-seconds of one hash in crypto/pbkdf2, with as many cores
// busy as so many callers would keep, since cores that share hardware slow each other.
func stdlibHash(t testing.TB, callers int) float64 {
	const each = 12
	workers, before := min(callers, runtime.GOMAXPROCS(0)), cpuSeconds(t, os.Getpid())
	var wg sync.WaitGroup
	for range workers {
		wg.Go(func() {
			for range each {
				_, _ = pbkdf2.Key(sha512.New, site.Password, make([]byte, 16), iterations, 32)
			}
		})
	}
	wg.Wait()
	return (cpuSeconds(t, os.Getpid()) - before) / float64(workers*each)
}

// opensslHash is stdlibHash for the openssl program, given 30 hashes' work so that its start does not count.
func opensslHash(t testing.TB) float64 {
	const hashes = 30
	cmd := exec.Command(testkit.Program(t, "openssl"), "kdf", "-keylen", "32", "-kdfopt", "digest:SHA512",
		"-kdfopt", "pass:benchmark", "-kdfopt", "salt:0123456789abcdef", "-kdfopt", fmt.Sprint("iter:", hashes*iterations), "PBKDF2")
	testkit.Must(t, cmd.Run())
	return (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds() / hashes
}

// BenchmarkLogin measures whole logins of many users, the write of LastSessionDate and
// the log included, against crypto/pbkdf2 doing only the hash.
func BenchmarkLogin(b *testing.B) {
	binary := site.Build(b)
	s, _ := busySite(b)
	var curves []curve
	for _, kernel := range lanes.Kernels() {
		server := s.Spawn(binary, fullStrength, "GSMAUTH_HASH_KERNEL="+kernel)
		drive(b, server.URL, 4, upTo(8, anyUsersLogin))
		line := curve{name: kernel}
		for _, callers := range callerCounts {
			b.Run(fmt.Sprintf("%s/callers=%d", kernel, callers), func(b *testing.B) {
				hash, before, start := stdlibHash(b, callers), cpuSeconds(b, server.Pid), time.Now()
				logins := drive(b, server.URL, callers, during(span, anyUsersLogin)).only(b, http.StatusOK)
				rate, perCPU := float64(len(logins))/time.Since(start).Seconds(), float64(len(logins))/(cpuSeconds(b, server.Pid)-before)
				hash = (hash + stdlibHash(b, callers)) / 2
				report(b, "x-stdlib", perCPU*hash)
				report(b, "logins/cpu-s", perCPU)
				report(b, "logins/s", rate)
				report(b, "median-hashes", median(logins)/hash)
				line.ratios = append(line.ratios, perCPU*hash)
			})
		}
		b.Run(kernel+"/health", func(b *testing.B) {
			hash, done := stdlibHash(b, 64), make(chan times)
			go func() { done <- drive(b, server.URL, 32, during(2*span, anyUsersLogin)) }()
			checks := drive(b, server.URL, 1, during(2*span, func(int) string {
				time.Sleep(rand.N(10 * time.Millisecond))
				return "GET /health HTTP/1.1\r\nHost: x\r\n\r\n"
			}))
			(<-done).only(b, http.StatusOK)
			report(b, "p99-hashes", quantile(checks.only(b, http.StatusOK), 0.99)/hash)
			report(b, "peak-MB", peakMB(b, server.Pid))
		})
		server.Stop()
		curves = append(curves, line)
	}
	b.Run("openssl", func(b *testing.B) {
		hash, openssl := stdlibHash(b, 1), opensslHash(b)
		report(b, "x-stdlib", hash/openssl)
		report(b, "stdlib-ms", hash*1000)
		report(b, "openssl-ms", openssl*1000)
		writeChart(b, append(curves, level("OpenSSL, hash only", hash/openssl), level("crypto/pbkdf2, hash only", 1)))
	})
}

// BenchmarkFailedLogin gives the median time of each kind of failure over that of a
// wrong password against a current hash. The kinds take turns.
func BenchmarkFailedLogin(b *testing.B) {
	s, tenant := busySite(b)
	kinds := map[string]func(*identity.User){
		"current":  func(u *identity.User) { u.PasswordHash = site.Hash("x", site.SHA512, iterations) },
		"inactive": func(u *identity.User) { u.PasswordHash, u.Active = site.Hash("x", site.SHA512, iterations), false },
		"unusable": func(u *identity.User) { u.PasswordHash = "not a hash" },
		"sha1":     func(u *identity.User) { u.PasswordHash = site.Hash("x", site.SHA1, 1000) },
		"sha256":   func(u *identity.User) { u.PasswordHash = site.Hash("x", site.SHA256, 10_000) },
		"sha512":   func(u *identity.User) { u.PasswordHash = site.Hash("x", site.SHA512, 50_000) },
	}
	for name, edit := range kinds {
		tenant.AddUser(name, edit)
	}
	kinds["unknown"] = nil
	c := connect(b, s.Spawn(site.Build(b), fullStrength, "GSMAUTH_THROTTLE_FAILURES=1000").URL)
	samples := map[string][]time.Duration{}
	for range 40 {
		for name := range kinds {
			status, took := c.send(loginRequest("ACME", name, "wrong"))
			samples[name] = append(samples[name], times{status: {took}}.only(b, http.StatusUnauthorized)...)
		}
	}
	for name := range kinds {
		report(b, name, median(samples[name])/median(samples["current"]))
	}
}

// BenchmarkOverload offers ten times the peak rate, on a schedule that does not wait for replies.
func BenchmarkOverload(b *testing.B) {
	s, _ := busySite(b)
	server := s.Spawn(site.Build(b), fullStrength)
	peakRate := func() float64 {
		start := time.Now()
		return float64(len(drive(b, server.URL, 32, during(span, anyUsersLogin)).only(b, http.StatusOK))) / time.Since(start).Seconds()
	}
	peak, start := peakRate(), time.Now()
	gap := time.Duration(float64(time.Second) / (10 * peak))
	// There are callers enough for two seconds of accepted work, and as many again.
	replies := drive(b, server.URL, int(4*peak)+50, upTo(int(4*span/gap), func(i int) string {
		time.Sleep(time.Until(start.Add(time.Duration(i) * gap)))
		return anyUsersLogin(i)
	}))
	completed := replies[http.StatusOK]
	rate := float64(len(completed)) / time.Since(start).Seconds()
	delete(replies, http.StatusOK)
	report(b, "of-peak", 2*rate/(peak+peakRate()))
	report(b, "accepted-p99-s", quantile(completed, 0.99))
	report(b, "refused-p99-ms", 1000*quantile(replies.only(b, http.StatusServiceUnavailable), 0.99))
	report(b, "peak-MB", peakMB(b, server.Pid))
}

// BenchmarkStuckTenant gives a healthy tenant's login time while 150 requests are stuck
// on a silent database, and are sent again as they fail, over its time without them.
func BenchmarkStuckTenant(b *testing.B) {
	s, _ := busySite(b)
	silent := faultproxy.New(b, "")
	silent.Silence()
	s.Register("STUCK", identity.Database{Server: "postgres://" + silent.Address, Name: "d", User: "u"}, nil)
	server := s.Spawn(site.Build(b), fullStrength, "GSMAUTH_DB_TIMEOUT=5s")
	healthy := func() float64 {
		return median(drive(b, server.URL, 1, during(span, anyUsersLogin)).only(b, http.StatusOK))
	}
	before, done := healthy(), make(chan times)
	go func() {
		done <- drive(b, server.URL, 150, during(2*span+time.Second, func(i int) string { return loginRequest("STUCK", userName(i), "x") }))
	}()
	first, later := healthy(), healthy()
	refusals := (<-done).only(b, http.StatusServiceUnavailable)
	calm := (before + healthy()) / 2
	report(b, "x-while-stuck", first/calm)
	report(b, "x-while-failing-fast", later/calm)
	report(b, "refusal-median-ms", 1000*median(refusals))
}
