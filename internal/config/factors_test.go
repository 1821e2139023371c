package config

import (
	"strings"
	"testing"

	"gsmauth/internal/factor"
	"gsmauth/internal/identity"
	"gsmauth/test/testkit"
)

func TestWhoMustHaveASecondFactor(t *testing.T) {
	file, err := ParseFile([]byte(`layout: django
second_factor:
  tenants: {NO: off, Acme: required, bolt: {roles: [Boss]}}
  policy: optional
  profiles: [7]
  remember_browser: false`))
	testkit.Must(t, err)
	p, seven, boss := file.SecondFactor, identity.User{Profile: 7}, identity.User{Roles: []string{"Boss"}}
	if !p.AlwaysAsk || p.For("no").Level != factor.Off || p.For("other").Level != factor.Optional || p.For("other").Requires(seven) ||
		!p.For("ACME").Requires(seven) || p.For("ACME").Requires(boss) || !p.For("bolt").Requires(boss) || p.For("bolt").Requires(seven) {
		t.Errorf("got %+v", p)
	}
}

func TestPublicURL(t *testing.T) {
	for text, origin := range map[string]string{
		"https://Login.Example.com:443/": "https://login.example.com", "http://localhost:8081": "http://localhost:8081",
		"http://example.com": "", "https://example.com/login": "", "https://user@example.com": "", "example.com": "", "https://é.example": "",
	} {
		c := load("GSMAUTH_PUBLIC_URL=" + text)
		if c.Passkeys.Origin != origin || (c.ServeErr() != nil) != (origin == "") {
			t.Errorf("%s: got %+v, %v", text, c.Passkeys, c.ServeErr())
		}
	}
}

func TestDataKeysAreChecked(t *testing.T) {
	key := strings.Repeat("A", 43) + "="
	for setting, want := range map[string]string{"GSMAUTH_DATA_KEY=c2VjcmV0": "32 bytes", "GSMAUTH_DATA_KEY_PREVIOUS=" + key: "needs GSMAUTH_DATA_KEY"} {
		if err := load(setting).ServeErr(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "c2VjcmV0") {
			t.Errorf("%s: got %v", setting, err)
		}
	}
	c, e := Config{File: File{SecondFactor: factor.Policy{Tenants: map[string]factor.Rule{"a": {Level: factor.Optional}}}}}, newEnvironment(nil)
	if c.readDataKeys(e); len(e.problems) != 1 {
		t.Errorf("a policy without a key: %v", e.problems)
	}
}
