// Package testbouncer puts a real PgBouncer, in transaction mode, before the tests' PostgreSQL server.
package testbouncer

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"gsmauth/internal/dsn"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/testdb"
)

// Bouncer is a pgbouncer process on loopback. It passes on every database, as the server's test user.
type Bouncer struct {
	Address string

	t       testing.TB
	command []string
	process *exec.Cmd
}

// Start runs a Bouncer with further lines of configuration until the test ends. It skips
// without pgbouncer or PostgreSQL.
func Start(t testing.TB, lines ...string) *Bouncer {
	t.Helper()
	program, server := testkit.Program(t, "pgbouncer"), testdb.Server(t, dsn.Postgres)
	file := filepath.Join(t.TempDir(), "pgbouncer.ini")
	b := &Bouncer{Address: testkit.FreeAddress(t), t: t, command: []string{program, file}}
	if os.Geteuid() == 0 { // as whom it refuses to run
		b.command = []string{program, "--user", "nobody", file}
	}
	host, port, _ := net.SplitHostPort(server.Address())
	_, listen, _ := net.SplitHostPort(b.Address)
	database := fmt.Sprintf("* = host=%s port=%s user=%s", host, port, server.Target.User)
	if password := string(server.Target.Password); password != "" {
		database += " password='" + strings.ReplaceAll(password, "'", "''") + "'"
	}
	lines = append([]string{
		"[databases]", database, "[pgbouncer]", "listen_addr = 127.0.0.1", "listen_port = " + listen, "unix_socket_dir =",
		"auth_type = any", "pool_mode = transaction", "server_round_robin = 1",
	}, lines...)
	testkit.Must(t, os.WriteFile(file, []byte(strings.Join(lines, "\n")+"\n"), 0o600))
	b.start()
	t.Cleanup(b.kill)
	return b
}

// Restart ends the process as kill -9 does, and starts another at the same address.
func (b *Bouncer) Restart() {
	b.t.Helper()
	b.kill()
	b.start()
}

func (b *Bouncer) start() {
	b.t.Helper()
	b.process = exec.Command(b.command[0], b.command[1:]...)
	testkit.Must(b.t, b.process.Start())
	testkit.Eventually(b.t, "PgBouncer listens", func() bool {
		conn, err := net.Dial("tcp", b.Address)
		return err == nil && conn.Close() == nil
	})
}

func (b *Bouncer) kill() {
	_ = b.process.Process.Kill()
	_ = b.process.Wait()
}
