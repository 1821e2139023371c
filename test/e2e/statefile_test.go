package e2e

import (
	"bytes"
	"database/sql"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"modernc.org/sqlite"

	"gsmauth/internal/cli"
	"gsmauth/internal/dsn"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

// runOn runs a command with the site's settings and one more.
func runOn(t testing.TB, s *site.Site, setting, command string) (ok bool, output string) {
	var text site.Output
	status := cli.Run(t.Context(), cli.Process{Args: strings.Fields(command), Environ: append(slices.Clone(s.Environ), setting), Stdout: &text, Stderr: &text})
	return status == 0, text.String()
}

func onStateFile(t testing.TB, path string, work func(*sql.Conn) error) error {
	db, err := sql.Open("sqlite", dsn.SQLiteURI(path)+"?mode=rw&_pragma=busy_timeout(10000)")
	testkit.Must(t, err)
	defer db.Close()
	conn, err := db.Conn(t.Context())
	if err != nil {
		return err
	}
	defer conn.Close()
	return work(conn)
}

// copyPages is the sqlite3 shell's .backup or, with restore, its .restore.
func copyPages(t testing.TB, path, backup string, restore bool) error {
	return onStateFile(t, path, func(conn *sql.Conn) error {
		return conn.Raw(func(driverConn any) error {
			api := driverConn.(interface {
				NewBackup(string) (*sqlite.Backup, error)
				NewRestore(string) (*sqlite.Backup, error)
			})
			start := api.NewBackup
			if restore {
				start = api.NewRestore
			}
			job, err := start(backup)
			if err != nil {
				return err
			}
			_, err = job.Step(-1)
			return errors.Join(err, job.Finish())
		})
	})
}

// checkpoint leaves the revocations in the main file alone, as time does.
func checkpoint(t testing.TB, path string) error {
	return onStateFile(t, path, func(conn *sql.Conn) error {
		_, err := conn.ExecContext(t.Context(), "PRAGMA wal_checkpoint(TRUNCATE)")
		return err
	})
}

func copyFile(from, to string) error {
	content, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return os.WriteFile(to, content, 0o600)
}

// The server has a process of its own, since SQLite's locks and mappings are a process's.
func TestRevocationsHoldWhateverHappensToTheFile(t *testing.T) {
	t.Parallel()
	binary := site.Build(t)
	remove := func(suffixes ...string) func(*testing.T, string, string) error {
		return func(_ *testing.T, path, _ string) (err error) {
			for _, suffix := range suffixes {
				err = errors.Join(err, os.Remove(path+suffix))
			}
			return err
		}
	}
	for name, mishap := range map[string]func(t *testing.T, path, old string) error{
		"restored":    func(t *testing.T, path, old string) error { return copyPages(t, path, old, true) },
		"copied over": func(_ *testing.T, path, old string) error { return copyFile(old, path) },
		"moved over":  func(_ *testing.T, path, old string) error { return os.Rename(old, path) },
		"copied over after a checkpoint": func(t *testing.T, path, old string) error {
			return errors.Join(checkpoint(t, path), copyFile(old, path))
		},
		"moved over after a checkpoint": func(t *testing.T, path, old string) error {
			return errors.Join(checkpoint(t, path), os.Rename(old, path))
		},
		"truncated": func(_ *testing.T, path, _ string) error { return os.Truncate(path, 0) },
		"garbage": func(_ *testing.T, path, _ string) error {
			return os.WriteFile(path, bytes.Repeat([]byte("garbage "), 4096), 0o600)
		},
		"deleted":             remove(""),
		"all deleted":         remove("", "-wal", "-shm"),
		"wal deleted":         remove("-wal"),
		"shm deleted":         remove("-shm"),
		"wal and shm deleted": remove("-wal", "-shm"),
		"wal truncated":       func(_ *testing.T, path, _ string) error { return os.Truncate(path+"-wal", 0) },
		"shm truncated":       func(_ *testing.T, path, _ string) error { return os.Truncate(path+"-shm", 0) },
		"wal stale":           func(_ *testing.T, path, old string) error { return copyFile(old+".wal", path+"-wal") },
		"shm stale":           func(_ *testing.T, path, old string) error { return copyFile(old+".shm", path+"-shm") },
	} {
		for _, first := range []string{"server", "command", "crowd"} {
			t.Run(name+", "+first+" first", func(t *testing.T) {
				t.Parallel()
				s, path, old := site.New(t), filepath.Join(t.TempDir(), "state.db"), filepath.Join(t.TempDir(), "old.db")
				setting, tenant := "GSMAUTH_STATE_URL=sqlite:"+path, s.AddTenant("ACME")
				tenant.AddUsers(site.NewUser("ana"), site.NewUser("bo"), site.NewUser("cy"))
				server := s.Spawn(binary, setting)
				live := server.Token("ACME", "ana")
				var ended []string
				// Either may refuse while the file is unusable. What it acknowledges must hold.
				endOne := func() {
					token := server.Token("ACME", "ana")
					testkit.Eventually(t, "a logout is taken", func() bool { return logout(server.Server, site.Bearer(token)).Status != http.StatusServiceUnavailable })
					ended = append(ended, token)
				}
				signOut := func(user, token string) {
					testkit.Eventually(t, "a signout is taken", func() bool {
						ok, _ := runOn(t, s, setting, "user signout --tenant ACME "+user)
						return ok
					})
					ended = append(ended, token)
				}
				bo, cy := server.Token("ACME", "bo"), server.Token("ACME", "cy")
				testkit.Must(t, errors.Join(copyPages(t, path, old, false), copyFile(path+"-wal", old+".wal"), copyFile(path+"-shm", old+".shm")))
				for range 5 {
					endOne()
				}
				signOut("bo", bo)

				var crowd []string
				for i := 0; first == "crowd" && i < 24; i++ {
					crowd = append(crowd, server.Token("ACME", "ana"))
				}
				taken := make(chan string, len(crowd))
				var leaving sync.WaitGroup
				for _, token := range crowd {
					leaving.Go(func() {
						if logout(server.Server, site.Bearer(token)).Status != http.StatusOK {
							token = bo // in its place, one that has been ended
						}
						taken <- token
					})
				}
				if first == "crowd" {
					ended = append(ended, <-taken) // so the rest are under way
				}
				err := mishap(t, path, old)
				leaving.Wait()
				testkit.Must(t, err)
				for len(taken) > 0 {
					ended = append(ended, <-taken)
				}
				if first == "command" {
					signOut("cy", cy)
				}
				endOne()
				if first != "command" {
					signOut("cy", cy)
				}
				testkit.Eventually(t, "the server knows of the signout", func() bool { return server.Verify(cy) == http.StatusUnauthorized })
				wantReady(t, server.Server, http.StatusOK, "ready")
				wantVerify(t, server.Server, http.StatusUnauthorized, ended...)
				wantVerify(t, server.Server, http.StatusOK, live)

				testkit.Must(t, server.Kill())
				server.Stop()
				server = s.Spawn(binary, setting)
				wantVerify(t, server.Server, http.StatusUnauthorized, ended...)
				wantVerify(t, server.Server, http.StatusOK, live)
			})
		}
	}
}

// wantThrottledAlone checks that logins go on, and are throttled, whatever ails the state store.
func wantThrottledAlone(t *testing.T, server *site.Server) {
	t.Helper()
	if got := atOnce(18, func(int) site.Reply { return server.Login("ACME", "ana", site.Password) }); got[http.StatusOK] != 18 {
		t.Errorf("logins got %v", got)
	}
	wantReady(t, server, http.StatusOK, "degraded")
	fail(t, server, 10, "nobody")
	wantStatus(t, server.Login("ACME", "nobody", "wrong"), http.StatusTooManyRequests)
}

func TestLockedStateFile(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "state.db")
	setting := "GSMAUTH_STATE_URL=sqlite:" + path
	s, _, server := acme(t, setting)
	live, ended := server.Token("ACME", "ana"), server.Token("ACME", "ana")
	wantStatus(t, logout(server, site.Bearer(ended)), http.StatusOK)
	testkit.Must(t, onStateFile(t, path, func(conn *sql.Conn) error {
		if _, err := conn.ExecContext(t.Context(), "BEGIN IMMEDIATE"); err != nil {
			return fmt.Errorf("taking the lock: %w", err)
		}
		wantThrottledAlone(t, server)
		wantStatus(t, logout(server, site.Bearer(live)), http.StatusServiceUnavailable)
		wantVerify(t, server, http.StatusOK, live)
		wantVerify(t, server, http.StatusUnauthorized, ended)
		if ok, report := runOn(t, s, setting, "doctor"); ok || !strings.Contains(report, "locked") {
			t.Errorf("doctor says:\n%s", report)
		}
		return nil
	}))
	wantReady(t, server, http.StatusOK, "ready")
	wantStatus(t, logout(server, site.Bearer(live)), http.StatusOK)
}
