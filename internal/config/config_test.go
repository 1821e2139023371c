package config

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"gsmauth/internal/auth"
	"gsmauth/internal/token"
	"gsmauth/test/testkit"
)

const key = "s3cret-s3cret-s3cret-s3cret-s3cret"

func load(environ ...string) Config {
	return Load(append([]string{"DB_MASTER_URL=sqlite:r.db", "JWT_SECRET=" + key}, environ...))
}

func TestDefaults(t *testing.T) {
	c := load("GSMAUTH_STATE_URL=", "GSMAUTH_TEST_REDIS=x")
	testkit.Must(t, c.ServeErr())
	if c.Token != (token.Settings{Secret: key, Issuer: "GSMAuth", Audience: "GSMClients", Lifetime: 4 * time.Hour}) ||
		c.Throttle != (auth.Limits{Failures: 10, Wait: time.Minute, MaxWait: 15 * time.Minute, AddressFailures: 100, AddressWindow: 15 * time.Minute}) ||
		!slices.Equal(c.Listeners, []Listener{{Host: "localhost", Port: "8081"}}) || c.Database.Timeout != 5*time.Second ||
		c.HashIterations != 100_000 || !c.UpgradeHashes || c.Policy.MinLength != 15 || c.State.Path != "gsmauth-state.db" ||
		c.Development || c.TrustedProxiesSet || c.MetricsAddress != "" || !c.LoginPage || len(c.Warnings) > 0 {
		t.Errorf("got %+v", c)
	}
}

func TestNamesMatchInAnyCase(t *testing.T) {
	c := Load([]string{
		"db_master_url=sqlite:r.db", "JWTSETTINGS__SECRETKEY= " + key, "JwtSettings:Issuer=me",
		"jwtsettings__expirationminutes=5", "AspNetCore_Environment=development",
	})
	testkit.Must(t, c.ServeErr())
	if c.Token.Secret != " "+key || c.Token.Issuer != "me" || c.Token.Lifetime != 5*time.Minute || !c.Development {
		t.Errorf("got %+v", c)
	}
	if c := load("JwtSettings__SecretKey=other-" + key); c.Token.Secret != key {
		t.Error("JWT_SECRET did not win")
	}
}

func TestListeners(t *testing.T) {
	for settings, want := range map[string][]Listener{
		"ASPNETCORE_URLS=http://+:8081":                                                    {{Port: "8081"}},
		"ASPNETCORE_URLS=http://*:1/;HTTP://[::1]:2;http://named":                          {{Port: "1"}, {Host: "::1", Port: "2"}, {Port: "80"}},
		"ASPNETCORE_HTTP_PORTS=1;2 ASPNETCORE_URLS=":                                       {{Port: "1"}, {Port: "2"}},
		"ASPNETCORE_HTTP_PORTS=1 ASPNETCORE_URLS=http://+:2":                               {{Port: "2"}},
		"ASPNETCORE_URLS=https://LocalHost GSMAUTH_TLS_CERT_FILE=c GSMAUTH_TLS_KEY_FILE=k": {{TLS: true, Host: "localhost", Port: "443"}},
	} {
		if c := load(strings.Fields(settings)...); c.ServeErr() != nil || !slices.Equal(c.Listeners, want) {
			t.Errorf("%s: got %v, %v", settings, c.Listeners, c.ServeErr())
		}
	}
}

func TestTrustedProxies(t *testing.T) {
	if c := load("GSMAUTH_TRUSTED_PROXIES=None"); !c.TrustedProxiesSet || c.TrustedProxies != nil || c.ServeErr() != nil {
		t.Errorf("none: got %+v", c)
	}
	want := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("::1/128"), netip.MustParsePrefix("192.0.2.1/32")}
	if c := load("GSMAUTH_TRUSTED_PROXIES=10.0.0.0/8, ::1;::ffff:192.0.2.1"); !c.TrustedProxiesSet || !slices.Equal(c.TrustedProxies, want) {
		t.Errorf("got %v", c.TrustedProxies)
	}
}

func TestProblemsNameTheVariableAndNoSecret(t *testing.T) {
	for _, settings := range []string{
		"DB_MASTER_URL=", "DB_MASTER_URL=postgres://u:s3cret/@h/d", "JWT_SECRET=", "JWT_SECRET=s3cret", "JWT_SECRET_PREVIOUS=s3cret",
		"JWT_SECRET_FILE=s3cret JWT_SECRET=", "JWT_SECRET_FILE=s3cret", "JwtSettings__Issuer=", "JwtSettings__Audience=",
		"JwtSettings__ExpirationMinutes=0", "JwtSettings__ExpirationMinutes=4h", "JwtSettings__ExpirationMinutes=",
		"ASPNETCORE_URLS=8081", "ASPNETCORE_URLS=http://+:70000", "ASPNETCORE_URLS=http://+:1/auth", "ASPNETCORE_URLS=https://+:1",
		"ASPNETCORE_HTTP_PORTS=x", "GSMAUTH_STATE_URL=s3cret", "GSMAUTH_STATE_URL=redis://:s3cret@h/x", "GSMAUTH_STATE_URL=redis://:s3cret/@h",
		"GSMAUTH_DB_TIMEOUT=5", "GSMAUTH_HASH_KERNEL=sse", "GSMAUTH_HASH_ITERATIONS=5000001", "GSMAUTH_HASH_UPGRADE=maybe",
		"GSMAUTH_PASSWORD_MIN_LENGTH=7", "GSMAUTH_TRUSTED_PROXIES=gateway", "GSMAUTH_TRUSTED_PROXIES=none,::1", "GSMAUTH_THROTTLE_MAX_WAIT=1s",
		"GSMAUTH_COOKIE_DOMAIN=com", "GSMAUTH_COOKIE_DOMAIN=*.example.com", "GSMAUTH_COOKIE_DOMAIN=10.0.0.1",
		"GSMAUTH_METRICS_ADDRESS=9464", "GSMAUTH_LOGIN_PAGE=maybe", "gsmauth_login_page=true Gsmauth_Login_Page=false",
	} {
		name, _, _ := strings.Cut(settings, "=")
		err := load(strings.Fields(settings)...).ServeErr()
		if err == nil || !strings.Contains(strings.ToUpper(err.Error()), strings.ToUpper(name)) ||
			strings.Contains(err.Error(), "s3cret") || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s: got %v", settings, err)
		}
	}
}

func TestAdministrationNeedsNoKey(t *testing.T) {
	if c := load("JWT_SECRET=", "ASPNETCORE_URLS=x"); c.AdminErr() != nil || c.ServeErr() == nil {
		t.Errorf("got %v and %v", c.AdminErr(), c.ServeErr())
	}
	if load("DB_MASTER_URL=").AdminErr() == nil {
		t.Error("no registry, and no error")
	}
}

func TestWarnings(t *testing.T) {
	for _, setting := range []string{
		"JWT_SECRET=" + key + "change-in-production", "GSMAUTH_STATE_ULR=redis://h", "GSMAUTH_HASH_ITERATIONS=10",
		`JWT_SECRET="` + key + `"`, "JWT_SECRET_PREVIOUS='" + key + "'", "JWT_SECRET=" + key + "\r", `JwtSettings__Issuer="GSMAuth"`,
	} {
		name, _, _ := strings.Cut(setting, "=")
		if c := load(setting); c.ServeErr() != nil || len(c.Warnings) != 1 || c.Warnings[0].Setting != name {
			t.Errorf("%s: got %v and %v", name, c.ServeErr(), c.Warnings)
		}
	}
}

func TestSecretFiles(t *testing.T) {
	wide := "\xff\xfe" + strings.Join(strings.Split(key+"\r\n", ""), "\x00") + "\x00"
	for content, good := range map[string]bool{
		key: true, key + "\n \n": true, "\ufeff" + key + "\r\n": true, wide: true,
		"": false, "# key\n" + key: false, wide[2:]: false,
	} {
		path := filepath.Join(t.TempDir(), "key")
		testkit.Must(t, os.WriteFile(path, []byte(content), 0o600))
		if c := load("JWT_SECRET=", "JWT_SECRET_FILE="+path); (c.ServeErr() == nil) != good || good && c.Token.Secret != key {
			t.Errorf("%q: got %q, %v", content, string(c.Token.Secret), c.ServeErr())
		}
	}
}

func TestQuotesAreKeptAndNamed(t *testing.T) {
	if c := load(`JWT_SECRET="` + key + `"`); c.Token.Secret != `"`+key+`"` {
		t.Error("the key lost its quotes")
	}
	if err := load(`DB_MASTER_URL="postgres://h/d"`).ServeErr(); err == nil || !strings.Contains(err.Error(), "quotes around it") {
		t.Errorf("got %v", err)
	}
}

func TestDotNetsOwnNamesServe(t *testing.T) {
	for _, name := range []string{"ConnectionStrings__TenantRegistryConnection", "connectionstrings:tenantregistryconnection", "SQLCONNSTR_TenantRegistryConnection"} {
		c := Load([]string{name + "=Server=db;Database=R;UID=u", "DB_MASTER_URL= ", "JWT_SECRET= ", "JwtSettings__SecretKey=" + key})
		if c.ServeErr() != nil || c.Registry.Database != "R" || c.Token.Secret != key {
			t.Errorf("%s: got %v", name, c.ServeErr())
		}
		if c := load(name + "=nonsense"); c.ServeErr() != nil {
			t.Errorf("DB_MASTER_URL did not win over %s", name)
		}
		if err := load("DB_MASTER_URL=", name+"=nonsense").ServeErr(); err == nil || !strings.Contains(err.Error(), "TenantRegistryConnection") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestEnvFileIsReadAsSystemdDoes(t *testing.T) {
	read := func(text string) ([]string, error) {
		path := filepath.Join(t.TempDir(), "gsmauth.env")
		testkit.Must(t, os.WriteFile(path, []byte(text), 0o600))
		return ReadEnvFile(path)
	}
	got, err := read("# it's a comment\n; so is this\n\nA=\"Server=db\\\\i;Password='a;b \\\"$(x)`'\"\r\n B = 'h\\i # \"' \nC=P='a;b' \\\\ \nD=\nE='1\n2'\nF=1\\\n2\nG=\"h\\i\"")
	want := []string{"A=Server=db\\i;Password='a;b \"$(x)`'", `B=h\i # "`, `C=P='a;b' \`, "D=", "E=1\n2", "F=12", `G=h\i`}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
	for _, line := range []string{"A='Password='s3cret;b''", "A='s3cret", "export A=s3cret", "s3cret", "\ufeffA=s3cret"} {
		if _, err := read("OK=1\n" + line + "\n"); err == nil || !strings.Contains(err.Error(), "line 2") || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%s: got %v", line, err)
		}
	}
}
