package site

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"gsmauth/internal/cli"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/testdb"
)

// Guest returns a site on another application's database. It needs Detect or Configure.
func Guest(t testing.TB, db *testdb.Database) *Site { return bare(t, db) }

// Result is what a command did.
type Result struct {
	Status         int
	Stdout, Stderr string
}

// Run runs a command with the site's settings.
func (s *Site) Run(stdin string, args ...string) Result {
	var stdout, stderr Output
	status := cli.Run(s.t.Context(), cli.Process{Args: args, Environ: s.Environ, Stdin: strings.NewReader(stdin), Stdout: &stdout, Stderr: &stderr})
	return Result{status, stdout.String(), stderr.String()}
}

// Configure makes text the site's settings file.
func (s *Site) Configure(text string) {
	s.t.Helper()
	path := filepath.Join(s.t.TempDir(), "gsmauth.yaml")
	testkit.Must(s.t, os.WriteFile(path, []byte(text), 0o600))
	s.Environ = append(s.Environ, "GSMAUTH_CONFIG="+path)
}

// Detect makes what gsmauth detect prints the site's settings file.
func (s *Site) Detect() Result {
	s.t.Helper()
	r := s.Run("", "detect")
	if s.t.Logf("detect printed:\n%s%s", r.Stdout, r.Stderr); r.Status != 0 {
		s.t.FailNow()
	}
	s.Configure(r.Stdout)
	return r
}
