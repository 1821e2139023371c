package load

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"testing"
	"time"

	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

const emptyServer = "GSMAUTH_TEST_EMPTY_SERVER"

// TestMain lets the test program stand as the empty server, on a listener that it inherits.
func TestMain(m *testing.M) {
	if os.Getenv(emptyServer) == "" {
		os.Exit(m.Run())
	}
	listener, err := net.FileListener(os.NewFile(3, "listener"))
	if err == nil {
		err = http.Serve(listener, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	}
	panic(err)
}

func startEmptyServer(t testing.TB) (url string) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	testkit.Must(t, err)
	defer listener.Close()
	file, err := listener.File()
	testkit.Must(t, err)
	defer file.Close()
	cmd := exec.Command(os.Args[0])
	cmd.Env, cmd.ExtraFiles = []string{emptyServer + "=1"}, []*os.File{file}
	testkit.Must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	return "http://" + listener.Addr().String()
}

// BenchmarkVerify gives verify's request rate, with its log line, over an empty net/http
// handler's. The two take turns at the same requests, and 1,000 other tokens are revoked.
func BenchmarkVerify(b *testing.B) {
	s := site.New(b)
	tenant := s.AddTenant("ACME")
	addUsers(tenant, userCount, site.Hash(site.Password, site.SHA512, site.Iterations))
	server, empty := s.Spawn(site.Build(b)), startEmptyServer(b)
	requests := make([]string, userCount)
	for i := range requests {
		server.Do(http.MethodPost, "/api/v1/auth/logout", "", site.Bearer(server.Token("ACME", userName(i))))
		requests[i] = "GET /api/v1/auth/verify HTTP/1.1\r\nHost: x\r\nCookie: gsm_token=" + server.Token("ACME", userName(i)) + "\r\n\r\n"
	}
	for _, tokens := range []int{1, userCount} {
		b.Run(fmt.Sprint("tokens=", tokens), func(b *testing.B) {
			const turn = time.Second
			served := map[string]float64{}
			for range rounds {
				for _, url := range []string{empty, server.URL} {
					served[url] += float64(len(drive(b, url, 32, during(turn, func(i int) string { return requests[i%tokens] })).only(b, http.StatusOK)))
				}
			}
			report(b, "of-empty", served[server.URL]/served[empty])
			report(b, "requests/s", served[server.URL]/(rounds*turn).Seconds())
		})
	}
}
