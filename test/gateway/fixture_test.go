package gateway_test

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/test/gateway"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

// fixture is a proxy before gsmauth, with a tap between the two.
type fixture struct {
	*testing.T
	proxy   string
	address string
	server  *site.Server
	tap     *httptest.Server
	ana     identity.User

	mu     sync.Mutex
	tapped []*http.Request
}

func each(t *testing.T, test func(*fixture), environ ...string) {
	gateway.Each(t, func(t *testing.T, proxy string) {
		s := site.New(t)
		tenant := s.AddTenant("ACME")
		f := &fixture{T: t, proxy: proxy, ana: tenant.AddUser("ana")}
		tenant.AddUser("new", func(u *identity.User) { u.MustChangePassword = true })
		f.server = s.Serve(environ...)
		target, err := url.Parse(f.server.URL)
		testkit.Must(t, err)
		forward := httputil.NewSingleHostReverseProxy(target)
		forward.Transport = f.server.Client.Transport
		forward.ErrorLog = log.New(t.Output(), "", 0)
		f.tap = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			f.mu.Lock()
			f.tapped = append(f.tapped, r.Clone(t.Context()))
			f.mu.Unlock()
			// Read first: net/http closes a body once the reply begins, which would cut the reply off.
			body, _ := io.ReadAll(r.Body)
			r.Body = io.NopCloser(bytes.NewReader(body))
			forward.ServeHTTP(w, r)
		}))
		t.Cleanup(f.tap.Close)
		f.start()
		test(f)
	})
}

// start puts a new proxy in front.
func (f *fixture) start(conditions ...string) {
	f.address = gateway.Start(f, f.proxy, f.tap.Listener.Addr().String(), conditions...)
	f.seen()
}

// unlessTraefik marks where Traefik differs, as docs/gateway.md lists.
func unlessTraefik[T any](f *fixture, usual, traefik T) T {
	if f.proxy == "traefik" {
		return traefik
	}
	return usual
}

// seen returns what the proxy has sent to gsmauth since the last call.
func (f *fixture) seen() (requests []*http.Request) {
	f.mu.Lock()
	defer f.mu.Unlock()
	requests, f.tapped = f.tapped, nil
	return requests
}

func (f *fixture) bearer(user string) string { return site.Bearer(f.server.Token("ACME", user)) }

type reply struct {
	status int
	header http.Header
	body   string
	echo   gateway.Echo // zero unless a backend answered
}

// send writes the request by hand, so that nothing tidies its target or its headers.
func (f *fixture) send(line, body string, headers ...string) (r reply) {
	f.Helper()
	conn, err := net.Dial("tcp", f.address)
	testkit.Must(f, err)
	defer conn.Close()
	testkit.Must(f, conn.SetDeadline(time.Now().Add(time.Minute)))
	head := append([]string{line + " HTTP/1.1", "Host: app.test:8080", fmt.Sprint("Content-Length: ", len(body))}, headers...)
	_, err = io.WriteString(conn, strings.Join(head, "\r\n")+"\r\n\r\n"+body)
	testkit.Must(f, err)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	testkit.Must(f, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	testkit.Must(f, err)
	_ = json.Unmarshal(text, &r.echo)
	r.status, r.header, r.body = response.StatusCode, response.Header, string(text)
	return r
}

// expect sends a request without a body. A backend must answer it if status is 200, and otherwise not.
func (f *fixture) expect(status int, line string, headers ...string) reply {
	f.Helper()
	r := f.send(line, "", headers...)
	if r.status != status || (r.echo.Service != "") != (status == http.StatusOK) {
		f.Errorf("%.100s: got %d from %q, want %d", line, r.status, r.echo.Service, status)
	}
	return r
}
