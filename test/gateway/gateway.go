// Package gateway runs the proxies' files from deploy in the real programs, in front of
// backends that echo what they get. It is for tests; no product code imports it.
package gateway

import (
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"gsmauth/test/testkit"
)

// Each runs test once for each proxy, and skips one that is not on PATH.
func Each(t *testing.T, test func(t *testing.T, proxy string)) {
	for _, proxy := range []string{"nginx", "caddy", "traefik"} {
		t.Run(proxy, func(t *testing.T) {
			testkit.Program(t, proxy)
			test(t, proxy)
		})
	}
}

// Echo is the JSON that a backend answers with.
type Echo struct {
	Service, Method, Host, URI, Body string
	Header                           http.Header
}

func backend(t testing.TB, service string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Upgrade") == "websocket" && strings.EqualFold(r.Header.Get("Connection"), "upgrade") {
			upgrade(w, r)
			return
		}
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_ = json.NewEncoder(w).Encode(Echo{service, r.Method, r.Host, r.RequestURI, string(body), r.Header})
	}))
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

// upgrade switches protocols, and then sends back what it gets, which is all that a
// proxy sees of a WebSocket.
func upgrade(w http.ResponseWriter, r *http.Request) {
	conn, stream, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	defer conn.Close()
	_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nX-Seen-User: "+r.Header.Get("X-User-Id")+"\r\n\r\n")
	_, _ = io.Copy(conn, stream)
}

// nginxMain stands for the distribution's nginx.conf, which includes conf.d.
const nginxMain = `daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
	access_log off;
	client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
	include gateway.conf;
}`

// Start runs proxy until the test ends, and returns its address. Only the addresses in
// its file are changed: gsmauth is where that service listens, and conditions, such as
// "require_profile=1&", go into the query of verify's address.
func Start(t testing.TB, proxy, gsmauth string, conditions ...string) string {
	t.Helper()
	dir := t.TempDir()
	write := func(name, text string) string {
		testkit.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		return filepath.Join(dir, name)
	}
	upstreams := []string{
		"127.0.0.1:8081", gsmauth, "127.0.0.1:8082", backend(t, "application"),
		"127.0.0.1:8083", backend(t, "operations"), "127.0.0.1:3000", backend(t, "site"),
		"/auth/verify?", "/auth/verify?" + strings.Join(conditions, ""),
	}
	address := testkit.FreeAddress(t)
	cmd := exec.Command(testkit.Program(t, proxy))
	switch proxy {
	case "nginx":
		write("gateway.conf", readdress(t, "deploy/nginx.conf", append(upstreams, "listen 8080", "listen "+address)))
		cmd.Args = append(cmd.Args, "-p", dir, "-e", "stderr", "-c", write("nginx.conf", nginxMain))
	case "traefik":
		write("routes.yml", readdress(t, "deploy/traefik/routes.yml", upstreams))
		file := write("traefik.yml", readdress(t, "deploy/traefik/traefik.yml", []string{":8080", address, "/etc/traefik", dir}))
		cmd.Args = append(cmd.Args, "--configFile", file)
	case "caddy":
		host, port, _ := net.SplitHostPort(address)
		file := write("Caddyfile", readdress(t, "deploy/Caddyfile", append(upstreams, ":8080 {", ":"+port+" {\nbind "+host)))
		cmd.Args = append(cmd.Args, "run", "--config", file)
	}
	run(t, cmd, dir, address)
	return address
}

func readdress(t testing.TB, file string, pairs []string) string {
	t.Helper()
	text, err := os.ReadFile(testkit.Path(file))
	testkit.Must(t, err)
	for i := 0; i < len(pairs); i += 2 {
		if !strings.Contains(string(text), pairs[i]) {
			t.Fatalf("%s no longer has %q", file, pairs[i])
		}
	}
	return strings.NewReplacer(pairs...).Replace(string(text))
}

func run(t testing.TB, cmd *exec.Cmd, dir, address string) {
	t.Helper()
	var log strings.Builder
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = dir, []string{"HOME=" + dir}, &log, &log
	testkit.Must(t, cmd.Start())
	ended := make(chan bool, 1)
	go func() { ended <- cmd.Wait() == nil }()
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		<-ended
		if t.Failed() {
			t.Logf("the end of the proxy's log:\n%s", log.String()[max(log.Len()-2000, 0):])
		}
	})
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	testkit.Eventually(t, "the proxy answers", func() bool {
		if len(ended) > 0 {
			t.Fatal("the proxy did not start")
		}
		// Traefik listens before it has routes, and until then answers 404.
		reply, err := client.Head("http://" + address)
		return err == nil && reply.Body.Close() == nil && reply.StatusCode != http.StatusNotFound
	})
}
