package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"gsmauth/internal/cli"
	"gsmauth/internal/identity"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

func TestSignals(t *testing.T) {
	t.Parallel()
	binary := site.Build(t)

	t.Run("kill -9 loses nothing that was acknowledged", func(t *testing.T) {
		s := site.New(t)
		s.AddTenant("ACME").AddUser("ana")
		first := s.Spawn(binary)
		ended, kept := first.Token("ACME", "ana"), first.Token("ACME", "ana")
		fail(t, first.Server, 10, "ana")
		wantStatus(t, logout(first.Server, site.Bearer(ended)), http.StatusOK)
		testkit.Must(t, first.Kill())
		first.Stop()
		second := s.Spawn(binary).Server
		wantVerify(t, second, http.StatusUnauthorized, ended)
		wantVerify(t, second, http.StatusOK, kept)
		wantStatus(t, second.Login("ACME", "ana", site.Password), http.StatusTooManyRequests)
	})

	t.Run("SIGHUP is survived", func(t *testing.T) {
		s := site.New(t)
		s.AddTenant("ACME").AddUser("ana")
		server := s.Spawn(binary)
		testkit.Must(t, server.Signal(syscall.SIGHUP))
		testkit.Eventually(t, "it is logged", func() bool { return strings.Contains(server.Log(), "SIGHUP") })
		server.Token("ACME", "ana")
	})

	t.Run("SIGTERM finishes what was accepted", func(t *testing.T) {
		s := site.New(t)
		s.AddTenant("ACME").AddUser("ana")
		server := s.Spawn(binary, "GSMAUTH_SHUTDOWN_DELAY=4s").Server
		body := site.LoginBody("ACME", "ana", site.Password)
		conn := dial(t, server)
		fmt.Fprintf(conn, "POST /api/v1/auth/login HTTP/1.1\r\nHost: x\r\n%s\r\nContent-Length: %d\r\n\r\n", site.JSON, len(body))
		status := make(chan int)
		go func() { status <- server.Stop() }()
		wantReady(t, server, http.StatusServiceUnavailable, "stopping")
		testkit.Eventually(t, "it stops listening", func() bool {
			response, err := server.Client.Get(server.URL + "/health")
			return err != nil || response.Body.Close() != nil
		})
		fmt.Fprint(conn, body)
		if got, exit := readStatus(t, conn), <-status; got != http.StatusOK || exit != 0 {
			t.Errorf("the login got %d, and the exit status was %d", got, exit)
		}
	})
}

func TestSlowAndOversizedRequestsAreCutOff(t *testing.T) {
	t.Parallel()
	_, _, server := acme(t)
	const head = "POST /api/v1/auth/login HTTP/1.1\r\nHost: x\r\n" + site.JSON + "\r\n"
	var wg sync.WaitGroup
	for name, tc := range map[string]struct{ sent, want string }{
		"slow header":  {head, ""},
		"slow body":    {head + "Content-Length: 9\r\n\r\n{", "HTTP/1.1 400"},
		"huge header":  {head + "X: " + strings.Repeat("x", 40<<10) + "\r\n\r\n", "HTTP/1.1 431"},
		"huge body":    {head + "Content-Length: 1000000000\r\n\r\n", "HTTP/1.1 413"},
		"endless body": {head + "Transfer-Encoding: chunked\r\n\r\nfffffff\r\n" + strings.Repeat(" ", 65<<10), "HTTP/1.1 413"},
	} {
		conn := dial(t, server)
		fmt.Fprint(conn, tc.sent)
		testkit.Must(t, conn.SetReadDeadline(time.Now().Add(30*time.Second)))
		wg.Go(func() {
			if got, err := io.ReadAll(conn); os.IsTimeout(err) || !strings.HasPrefix(string(got), tc.want) {
				t.Errorf("%s: got %.40q, %v", name, got, err)
			}
		})
	}
	wg.Wait()
}

func TestHTTPS(t *testing.T) {
	t.Parallel()
	cert, key, roots := testkit.Certificate(t)
	_, _, server := acme(t, "ASPNETCORE_URLS=https://127.0.0.1:0", "GSMAUTH_TLS_CERT_FILE="+cert, "GSMAUTH_TLS_KEY_FILE="+key)
	for _, http2 := range []bool{false, true} {
		transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: http2}
		server.Client.Transport = transport
		if reply := wantStatus(t, server.Login("ACME", "ana", site.Password), http.StatusOK); !reply.Cookie("gsm_token").Secure {
			t.Error("the cookie is not Secure")
		}
		transport.CloseIdleConnections()
	}
}

func TestRenewedCertificateIsPickedUp(t *testing.T) {
	t.Parallel()
	cert, key, oldRoots := testkit.Certificate(t)
	newCert, newKey, newRoots := testkit.Certificate(t)
	_, _, server := acme(t, "ASPNETCORE_URLS=https://127.0.0.1:0", "GSMAUTH_TLS_CERT_FILE="+cert, "GSMAUTH_TLS_KEY_FILE="+key)
	trustedBy := func(roots *x509.CertPool) bool {
		conn, err := tls.Dial("tcp", strings.TrimPrefix(server.URL, "https://"), &tls.Config{RootCAs: roots})
		return err == nil && conn.Close() == nil
	}
	testkit.Must(t, os.Rename(newCert, cert))
	testkit.Eventually(t, "the half-written pair is noticed", func() bool {
		if !trustedBy(oldRoots) {
			t.Fatal("the old certificate was dropped")
		}
		return strings.Contains(server.Log(), "files are unusable")
	})
	testkit.Must(t, os.Rename(newKey, key))
	testkit.Eventually(t, "the new certificate is served", func() bool { return trustedBy(newRoots) })
}

func TestUnusableSettingsStopServe(t *testing.T) {
	t.Parallel()
	s, _, running := acme(t)
	for _, settings := range []string{
		"JWT_SECRET=short", "DB_MASTER_URL=mysql://127.0.0.1/d?x=1", "ASPNETCORE_URLS=" + running.URL,
		"GSMAUTH_STATE_URL=sqlite:" + filepath.Join(t.TempDir(), "no", "folder.db"), "GSMAUTH_STATE_URL=" + s.Registry.URL(),
		"GSMAUTH_TLS_CERT_FILE=none GSMAUTH_TLS_KEY_FILE=none ASPNETCORE_URLS=https://127.0.0.1:0",
	} {
		name, _, _ := strings.Cut(settings, "=")
		var output site.Output
		status := cli.Run(t.Context(), cli.Process{Args: []string{"serve"}, Environ: slices.Concat(s.Environ, strings.Fields(settings)), Stderr: &output})
		if status == 0 || !strings.Contains(output.String(), "gsmauth: "+name) {
			t.Errorf("%s: status %d: %s", settings, status, &output)
		}
	}
}

func TestDefaultStateFile(t *testing.T) {
	t.Chdir(t.TempDir())
	s, _, server := acme(t, "GSMAUTH_STATE_URL=", "JWT_SECRET=an-example-key-change-in-production")
	if _, err := os.Stat("gsmauth-state.db"); err != nil || !strings.Contains(server.Log(), "ANYONE CAN FORGE") {
		t.Errorf("the file: %v; the log: %s", err, server.Log())
	}
	server.Stop()
	testkit.Must(t, os.Remove("gsmauth-state.db"))
	testkit.Must(t, os.Mkdir("gsmauth-state.db", 0o700)) // which not even root can write to as a file
	server = s.Serve("GSMAUTH_STATE_URL=")
	token := server.Token("ACME", "ana")
	wantStatus(t, logout(server, site.Bearer(token)), http.StatusOK)
	if wantVerify(t, server, http.StatusUnauthorized, token); !strings.Contains(server.Log(), "a restart will") {
		t.Error("no warning")
	}
}

func TestMetrics(t *testing.T) {
	t.Parallel()
	_, tenant, server := acme(t, "GSMAUTH_METRICS_ADDRESS=127.0.0.1:0", "GSMAUTH_THROTTLE_FAILURES=1")
	tenant.AddUser("marker", func(u *identity.User) { u.PasswordHash = "" })
	server.Token("ACME", "ana")
	for range 3 {
		server.Login("ACME", "marker", "marker")
	}
	server.Do("MARKER", "/marker", "")
	var text string
	testkit.Eventually(t, "the last request is counted", func() bool {
		text = server.Get(server.MetricsURL())
		return strings.Contains(text, `gsmauth_http_request_duration_seconds_count{route="none",status="404"} 1`)
	})
	for _, want := range []string{
		`gsmauth_logins_total{outcome="success"} 1`, `gsmauth_logins_total{outcome="failure"} 1`, `gsmauth_throttled_total{reason="account_blocked"} 2`,
		`gsmauth_login_duration_seconds_count{outcome="blocked"} 2`, "gsmauth_hash_queue_length 0", "gsmauth_db_pools 1", "gsmauth_registry_up 1",
	} {
		if !strings.Contains(text, want+"\n") {
			t.Errorf("no %s", want)
		}
	}
	if lower := strings.ToLower(text); strings.Contains(lower, "marker") || strings.Contains(lower, "acme") {
		t.Error("a client's text is in the metrics")
	}
}
