//go:build unix

package cli_test

import (
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/term"

	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

// console is gsmauth on a pseudo-terminal.
type console struct {
	t             *testing.T
	cmd           *exec.Cmd
	keyboard, tty *os.File
	screen        site.Output
	before        *term.State
}

func onConsole(t *testing.T, s *site.Site, args ...string) *console {
	keyboard, tty, err := pty.Open()
	if err != nil {
		testkit.Skip(t, "pty", err.Error())
	}
	t.Cleanup(func() { _, _ = tty.Close(), keyboard.Close() })
	c := &console{t: t, cmd: exec.CommandContext(t.Context(), "gsmauth", args...), keyboard: keyboard, tty: tty}
	c.before, err = term.GetState(int(tty.Fd()))
	testkit.Must(t, err)
	c.cmd.Env, c.cmd.Stdin, c.cmd.Stdout, c.cmd.Stderr = s.Environ, tty, tty, tty
	c.cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	testkit.Must(t, c.cmd.Start())
	go func() { _, _ = io.Copy(&c.screen, keyboard) }()
	return c
}

func (c *console) await(text string) {
	c.t.Helper()
	testkit.Eventually(c.t, "the screen shows "+text, func() bool { return strings.Contains(c.screen.String(), text) })
}

// end waits for the last words and the exit, and checks that the terminal is as it was.
func (c *console) end(words string, status int) {
	c.t.Helper()
	c.await(words)
	_ = c.cmd.Wait()
	if got := c.cmd.ProcessState.ExitCode(); got != status {
		c.t.Errorf("exit status %d:\n%s", got, c.screen.String())
	}
	// Some systems revoke a terminal when its session ends.
	if after, err := term.GetState(int(c.tty.Fd())); err == nil && *after != *c.before {
		c.t.Error("the terminal was not restored")
	}
}

func TestThePromptHidesAndRestores(t *testing.T) {
	t.Parallel()
	const typed = "granite kettle under moon\r"
	for name, c := range map[string]struct {
		second, words string
		status        int
	}{
		"same":      {typed, "Set the password", 0},
		"different": {"granite kettle under noon\r", "differ", 1},
		"Ctrl-C":    {"granite\x03", "interrupted", 1},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := site.New(t)
			tenant := s.AddTenant("ACME")
			old := tenant.AddUser("ana")
			console := onConsole(t, s, "user", "passwd", "--tenant", "ACME", "ana")
			console.await("New password: ")
			_, _ = console.keyboard.WriteString(typed)
			console.await("Once more: ")
			_, _ = console.keyboard.WriteString(c.second)
			console.end(c.words, c.status)
			if screen := console.screen.String(); strings.Contains(screen, "granite") {
				t.Errorf("the password was shown:\n%s", screen)
			}
			if changed := tenant.User("ana").PasswordHash != old.PasswordHash; changed != (c.status == 0) {
				t.Errorf("the password changed: %t", changed)
			}
		})
	}
}

func TestImportShowsProgressOnlyOnATerminal(t *testing.T) {
	t.Parallel()
	s, file := site.New(t), t.TempDir()+"/users.csv"
	s.AddTenant("ACME")
	testkit.Must(t, os.WriteFile(file, []byte("Username,FirstName,IdProfile,Password\nana,Ana,2,granite kettle under moon\n"), 0o600))
	load := []string{"user", "import", "--tenant", "ACME", file, "--update"}
	console := onConsole(t, s, load...)
	console.end("1 added", 0)
	console.await("Hashing")
	console.await("Writing")
	if r := run(t, s.Environ, "", load...); r.status != 0 || strings.Count(r.stderr, "\n") != 1 || !strings.Contains(r.stderr, `"updated":1`) {
		t.Errorf("without a terminal: %+v", r)
	}
}
