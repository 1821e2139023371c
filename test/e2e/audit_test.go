package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gsmauth/internal/cli"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

// command runs a command line, with newPassword on standard input, and returns its audit lines.
func command(t *testing.T, environ []string, line string) (status int, audit []string) {
	t.Helper()
	var stdout, stderr strings.Builder
	status = cli.Run(t.Context(), cli.Process{
		Args: strings.Fields(line), Environ: environ, Stdin: strings.NewReader(newPassword), Stdout: &stdout, Stderr: &stderr,
	})
	for text := range strings.Lines(stderr.String()) {
		if strings.Contains(text, `"msg":"audit"`) {
			audit = append(audit, text)
		}
	}
	return status, audit
}

func mustCommand(t *testing.T, s *site.Site, line string) {
	t.Helper()
	if status, audit := command(t, s.Environ, line); status != 0 {
		t.Fatalf("%s failed: %s", line, audit)
	}
}

func TestEveryCommandThatChangesSomethingIsAudited(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	t.Cleanup(func() {
		if _, err := os.Stat(filepath.Join(dir, "state.db")); err == nil {
			t.Error("a command made the state")
		}
	})
	for name, text := range map[string]string{
		"theme.json": `{"light": {"--primary": "#1d4ed8"}}`,
		"users.csv":  "Username,FirstName,IdProfile,Password\nbo,Bo,2," + newPassword,
	} {
		testkit.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	environ := []string{
		"DB_MASTER_URL=sqlite:" + filepath.Join(dir, "registry.db"), "GSMAUTH_STATE_URL=sqlite:" + filepath.Join(dir, "state.db"),
		"GSMAUTH_HASH_ITERATIONS=1000", "GSMAUTH_DB_TIMEOUT=" + site.Timeout.String(), "SUDO_USER=pat",
	}
	me, err := user.Current()
	testkit.Must(t, err)
	for _, step := range [][2]string{
		{"init", "event=init outcome=success created=database,table"},
		{"tenant add ACME --database acme.db --create", "event=tenant_add outcome=success tenant=ACME created=database,table,row"},
		{"tenant add acme --database acme.db", "event=tenant_add outcome=failure"},
		{"tenant update acme --database acme.db", "event=tenant_update outcome=success tenant=ACME options=database"},
		{"tenant disable acme", "event=tenant_disable outcome=success tenant=ACME"},
		{"tenant enable acme", "event=tenant_enable outcome=success tenant=ACME"},
		{"tenant enable hunter2", "event=tenant_enable outcome=failure"},
		{"tenant theme acme theme.json", "event=tenant_theme outcome=success tenant=ACME"},
		{"tenant theme acme --clear", "event=tenant_theme outcome=success options=clear"},
		{"user add --tenant acme ana --first-name Hunter2 --profile 2", "event=user_add outcome=success tenant=ACME user=ana profile=2"},
		{"user update --tenant acme ANA --profile 1 --email hunter2@x", "event=user_update user=ana options=email,profile profile=1 changed=true"},
		{"user update --tenant acme ana --profile 1", "event=user_update outcome=success changed=false"},
		{"user passwd --tenant acme ana --must-change", "event=user_passwd outcome=success user=ana options=must-change"},
		{"user passwd --tenant acme hunter2", "event=user_passwd outcome=failure tenant=ACME"},
		{"user disable --tenant acme ana", "event=user_disable outcome=success user=ana"},
		{"user enable --tenant acme ana", "event=user_enable outcome=success user=ana"},
		{"user import --tenant acme users.csv --dry-run", ""},
		{"user import --tenant acme users.csv", "event=user_import outcome=success tenant=ACME"},
		{"user import --tenant acme users.csv", "event=user_import outcome=failure tenant=ACME"},
		{"user signout --tenant acme ana", "event=user_signout user=ana"},
		{"user signout --tenant acme --all", "event=tenant_signout tenant=ACME"},
		{"user unlock --tenant acme ana", "event=unlock user=ana"},
		{"tenant list", ""},
		{"tenant show acme", ""},
		{"tenant theme acme", ""},
		{"user list --tenant acme", ""},
		{"user show --tenant acme ana", ""},
	} {
		line := strings.NewReplacer("theme.json", filepath.Join(dir, "theme.json"), "users.csv", filepath.Join(dir, "users.csv")).Replace(step[0])
		status, audit := command(t, environ, line)
		if len(audit) != min(len(step[1]), 1) || step[1] == "" && status != 0 {
			t.Errorf("%s: status %d, audited %q", step[0], status, audit)
		}
		for _, text := range audit {
			var fields map[string]json.RawMessage
			testkit.Must(t, json.Unmarshal([]byte(text), &fields))
			for _, want := range append(strings.Fields(step[1]), "sudo_user=pat") {
				if name, value, _ := strings.Cut(want, "="); strings.Trim(string(fields[name]), `"`) != value {
					t.Errorf("%s: no %s in %s", step[0], want, text)
				}
			}
			if string(fields["os_user"]) != fmt.Sprintf("%q", me.Username) || (string(fields["outcome"]) == `"success"`) != (status == 0) ||
				strings.Contains(strings.ToLower(text), "hunter2") || strings.Contains(text, newPassword) {
				t.Errorf("%s: status %d, audited %s", step[0], status, text)
			}
		}
	}
}

func TestRefusedTokensAreAudited(t *testing.T) {
	t.Parallel()
	_, tenant, server := acme(t)
	token := server.Token("ACME", "ana")
	wantStatus(t, server.Do(http.MethodGet, "/api/v1/auth/verify?require_company=VERDE", "", site.Bearer(token)), http.StatusForbidden)
	wantStatus(t, logout(server, site.Bearer(token)), http.StatusOK)
	wantStatus(t, changePassword(server, token, site.Password, newPassword), http.StatusUnauthorized)
	var got []string
	for _, e := range server.Lines("audit") {
		if e.Outcome == "failure" && e.Tenant == "ACME" && e.UserID == tenant.User("ana").ID {
			got = append(got, e.Event+" "+e.Reason)
		}
	}
	if want := []string{"verify other_company", "password_change invalid_token"}; !slices.Equal(got, want) {
		t.Errorf("audited %q", got)
	}
}
