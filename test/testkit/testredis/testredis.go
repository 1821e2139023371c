// Package testredis starts Redis servers of a test's own, for it to stop and fail over.
package testredis

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"gsmauth/test/testkit"
)

// Server is a redis-server process on loopback.
type Server struct {
	Address, Port string
	// Client is for the test to look in and to reconfigure. It knows no password, and no TLS.
	Client *redis.Client
	// Kill ends it as kill -9 does. The test's end calls it too.
	Kill func()
}

// Start runs a server with the given lines of configuration, in which PORT stands for
// its port. It is a Sentinel if they say what to monitor. It skips without redis-server.
func Start(t testing.TB, lines ...string) Server {
	t.Helper()
	program, dir := testkit.Program(t, "redis-server"), t.TempDir()
	s := Server{Address: testkit.FreeAddress(t)}
	_, s.Port, _ = net.SplitHostPort(s.Address)
	text := strings.ReplaceAll("bind 127.0.0.1\nport PORT\n"+strings.Join(lines, "\n")+"\n", "PORT", s.Port)
	args := []string{filepath.Join(dir, "redis.conf")}
	if strings.Contains(text, "sentinel monitor") {
		args = append(args, "--sentinel")
	}
	testkit.Must(t, os.WriteFile(args[0], []byte(text), 0o600))
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	testkit.Must(t, cmd.Start())
	s.Kill = sync.OnceFunc(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	t.Cleanup(s.Kill)
	s.Client = redis.NewClient(&redis.Options{Addr: s.Address, ReadTimeout: 30 * time.Second})
	t.Cleanup(func() { _ = s.Client.Close() })
	testkit.Eventually(t, "Redis listens", func() bool {
		conn, err := net.Dial("tcp", s.Address)
		return err == nil && conn.Close() == nil
	})
	return s
}

// Run sends a command whose words are set apart by spaces, and ends the test if it fails.
func (s Server) Run(t testing.TB, command string) {
	t.Helper()
	var words []any
	for word := range strings.FieldsSeq(command) {
		words = append(words, word)
	}
	testkit.Must(t, s.Client.Do(t.Context(), words...).Err())
}
