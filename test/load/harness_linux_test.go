package load

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

const (
	iterations   = 100_000
	fullStrength = "GSMAUTH_HASH_ITERATIONS=100000"
	userCount    = 1000
)

func userName(i int) string { return fmt.Sprint("user", i) }

// addUsers stores n users. They share a hash, which makes no login cheaper.
func addUsers(tenant site.Tenant, n int, hash identity.Secret) {
	for from := 0; from < n; {
		users := make([]identity.User, min(n-from, 50_000))
		for i := range users {
			users[i] = identity.User{ID: identity.NewGUID(), Username: userName(from + i), FirstName: "F", Profile: 2, Active: true, PasswordHash: hash}
		}
		tenant.AddUsers(users...)
		from += len(users)
	}
}

// busySite has one SQLite tenant, ACME, whose userCount users have full-strength hashes.
func busySite(t testing.TB) (*site.Site, site.Tenant) {
	s := site.New(t)
	tenant := s.AddTenant("ACME")
	addUsers(tenant, userCount, site.Hash(site.Password, site.SHA512, iterations))
	return s, tenant
}

func loginRequest(company, user, password string) string {
	body := site.LoginBody(company, user, password)
	return fmt.Sprintf("POST /api/v1/auth/login HTTP/1.1\r\nHost: x\r\n%s\r\nContent-Length: %d\r\n\r\n%s", site.JSON, len(body), body)
}

func anyUsersLogin(i int) string { return loginRequest("ACME", userName(i%userCount), site.Password) }

// client is a bare HTTP/1.1 connection. It shares the server's cores, and net/http's
// client would cost more than the requests that it is there to measure.
type client struct {
	t      testing.TB
	conn   net.Conn
	reader *bufio.Reader
}

func connect(t testing.TB, url string) *client {
	conn, err := net.Dial("tcp", strings.TrimPrefix(url, "http://"))
	testkit.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return &client{t, conn, bufio.NewReader(conn)}
}

// send returns status 0 if the connection failed.
func (c *client) send(request string) (status int, took time.Duration) {
	start, length := time.Now(), 0
	_, err := io.WriteString(c.conn, request)
	for line := []byte("..."); err == nil && len(line) > len("\r\n"); {
		line, err = c.reader.ReadSlice('\n')
		if value, ok := bytes.CutPrefix(line, []byte("HTTP/1.1 ")); ok {
			status, _ = strconv.Atoi(string(value[:3]))
		} else if value, ok := bytes.CutPrefix(line, []byte("Content-Length: ")); ok {
			length, _ = strconv.Atoi(string(bytes.TrimSpace(value)))
		}
	}
	if err == nil {
		_, err = c.reader.Discard(length)
	}
	if err != nil {
		c.t.Error(err)
		return 0, 0
	}
	return status, time.Since(start)
}

// times are those of replies, by status.
type times map[int][]time.Duration

// only returns the times of the replies, all of which must have status.
func (all times) only(t testing.TB, status int) []time.Duration {
	t.Helper()
	for other, replies := range all {
		if other != status {
			t.Fatalf("%d replies had status %d", len(replies), other)
		}
	}
	return all[status]
}

// drive has callers send one request after another, for as long as next gives any. It
// gives next a number that counts up from 0.
func drive(t testing.TB, url string, callers int, next func(i int) string) times {
	var count atomic.Int64
	var mu sync.Mutex
	var wg sync.WaitGroup
	all := times{}
	for range callers {
		c := connect(t, url)
		wg.Go(func() {
			defer c.conn.Close()
			for request := next(int(count.Add(1) - 1)); request != ""; request = next(int(count.Add(1) - 1)) {
				status, took := c.send(request)
				mu.Lock()
				all[status] = append(all[status], took)
				mu.Unlock()
				if status == 0 {
					return
				}
			}
		})
	}
	wg.Wait()
	return all
}

func during(span time.Duration, request func(int) string) func(int) string {
	end := time.Now().Add(span)
	return func(i int) string {
		if time.Now().After(end) {
			return ""
		}
		return request(i)
	}
}

func upTo(n int, request func(int) string) func(int) string {
	return func(i int) string {
		if i >= n {
			return ""
		}
		return request(i)
	}
}

// quantile is in seconds.
func quantile(samples []time.Duration, q float64) float64 {
	return slices.Sorted(slices.Values(samples))[int(q*float64(len(samples)-1))].Seconds()
}

func median(samples []time.Duration) float64 { return quantile(samples, 0.5) }

func readProc(t testing.TB, pid int, name string) string {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, name))
	testkit.Must(t, err)
	return string(text)
}

// cpuSeconds is a process's user and system time, which Linux gives in hundredths.
func cpuSeconds(t testing.TB, pid int) float64 {
	_, rest, _ := strings.Cut(readProc(t, pid, "stat"), ") ")
	fields := strings.Fields(rest)
	user, _ := strconv.ParseFloat(fields[11], 64)
	system, _ := strconv.ParseFloat(fields[12], 64)
	return (user + system) / 100
}

// numberAfter finds a figure at the start of a line, as in /proc and in metrics.
func numberAfter(t testing.TB, label, text string) float64 {
	t.Helper()
	match := regexp.MustCompile(`(?m)^` + label + `\s+(\S+)`).FindStringSubmatch(text)
	if match == nil {
		t.Fatal("no " + label)
	}
	n, err := strconv.ParseFloat(match[1], 64)
	testkit.Must(t, err)
	return n
}

// peakMB is the most that a process has had resident.
func peakMB(t testing.TB, pid int) float64 {
	return numberAfter(t, "VmHWM:", readProc(t, pid, "status")) * 1024 / 1e6
}

func descriptors(t testing.TB, pid int) int {
	open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
	testkit.Must(t, err)
	return len(open)
}

// report prints a figure of a benchmark whose run is fixed, and whose ns/op means nothing.
func report(b *testing.B, unit string, value float64) {
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(value, unit)
}
