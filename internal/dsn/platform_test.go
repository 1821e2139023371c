package dsn

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"gsmauth/internal/identity"
)

var platformRegistry = Target{Engine: SQLServer}

// rowOf takes a row's four values, joined by |.
func rowOf(text string) identity.Database {
	v := strings.Split(text, "|")
	return identity.Database{Server: v[0], Name: v[1], User: v[2], Password: identity.Secret(v[3])}
}

func TestRowsAreReadAsThePlatformReadsThem(t *testing.T) {
	for _, tc := range []struct {
		row      string
		edit     func(*Target)
		onlyOurs bool
	}{
		{`db|T|u|'a;b=c'`, func(t *Target) { t.Password = "a;b=c" }, false},
		{`db|T|u|" a""b "`, func(t *Target) { t.Password = ` a"b ` }, false},
		{`'db';|"T";|'u'|p;`, func(*Target) {}, false},
		{`db,1433;Connect Timeout=60|T|u|p`, func(t *Target) { t.Port, t.LoginTimeout = 1433, time.Minute }, false},
		{`db|T;Encrypt=False|u|p;App=x`, func(t *Target) { t.TDS.Encryption, t.TDS.Application = EncryptLogin, "x" }, false},
		{`db;Database=X;TrustServerCertificate=False;Command Timeout=600;Max Pool Size=500|T|u|p`, func(*Target) {}, false},
		{`db|T|u|a;b=c`, func(t *Target) { t.Password = "a;b=c" }, true},
		{`db|T|u|a;ConnectTimeout=1`, func(t *Target) { t.Password = "a;ConnectTimeout=1" }, true},
		{`db|T|u|a;Server Certificate=f`, func(t *Target) { t.Password = "a;Server Certificate=f" }, true},
		{`db|T|'u|p'`, func(t *Target) { t.User, t.Password = "'u", "p'" }, true},
		{`db|T|u|p"`, func(t *Target) { t.Password = `p"` }, true},
		{`db|T|u|=p`, func(t *Target) { t.Password = "=p" }, true},
		{`db:1433|T|u|p`, func(t *Target) { t.Port = 1433 }, true},
		{`sqlserver://db|T|u|'p'`, func(t *Target) { t.Password = "'p'" }, true},
	} {
		want := Target{Engine: SQLServer, Host: "db", Database: "T", User: "u", Password: "p", TDS: TDS{TrustCertificate: true}}
		tc.edit(&want)
		if got, err := (Policy{}).Tenant(platformRegistry, rowOf(tc.row)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s:\n got %+v, %v\nwant %+v", tc.row, got, err, want)
		}
		if why := (Policy{}).OnlyOurs(platformRegistry, rowOf(tc.row)); (why != nil) != tc.onlyOurs {
			t.Errorf("%s: only ours: %v", tc.row, why)
		}
	}
	if got, _ := (Policy{}).Tenant(Target{Engine: Postgres}, rowOf("db|T|u|'p'")); got.Password != "'p'" {
		t.Error("quotes were taken off under a PostgreSQL registry")
	}
}

func TestRowErrorsNameTheCauseAndNoSecret(t *testing.T) {
	for row, want := range map[string]string{
		"db;Server Certificate=/secret|T|u|p":             "may not name a file",
		"db;Certificate=/secret|T|u|p":                    `"Certificate"`,
		"db;AttachDbFilename=/secret|T|u|p":               "not supported",
		"db;Authentication=Active Directory Default|T|u|": "Active Directory",
		"db;Sevrer=x|T|u|p":                               "Sevrer",
		"db;App=x|T|u|a;secret=x":                         "DbPassword",
		"db;App=x|T|u|a;secret='x":                        "DbPassword",
		"db;PWD=a;secret=x|T|u|p":                         "DbServer",
		"db,0|T|u|a;secret=x":                             "port",
	} {
		if _, err := (Policy{}).Tenant(platformRegistry, rowOf(row)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v, want a mention of %q", row, err, want)
		}
	}
}

func TestNoRowUndoesVerification(t *testing.T) {
	for _, row := range []string{
		"db|T|u|p", "db;Encrypt=False|T|u|p", "db|T|u|p;TrustServerCertificate=True;Encrypt=no",
		"sqlserver://db?TrustServerCertificate=true|T|u|p", "sqlserver://db?encrypt=disable|T|u|p",
	} {
		if got, err := (Policy{VerifyTenants: true}).Tenant(platformRegistry, rowOf(row)); err != nil || got.TDS != (TDS{}) {
			t.Errorf("%s: %+v, %v", row, got.TDS, err)
		}
	}
}

func TestRowIsWrittenForBothReaders(t *testing.T) {
	for _, tc := range []struct{ old, given, want string }{
		{"|||", `db\i|T|u|a'b=c`, `db\i|T|u|a'b=c`},
		{"|||", "tcp:db:1433;App=x|T;1|u'|a;b=c", "db,1433;App=x|'T;1'|'u'''|'a;b=c'"},
		{"|||", "[::1]:1433|T|u|", "[::1],1433|T|u|"},
		{"|||", "sqlserver://u@db:1?TrustServerCertificate=true&database=T&connect+timeout=9|||p;", "db,1;connect timeout=9|T|u|'p;'"},
		{"|||", "sqlserver://db?certificate=ca.pem|T|u|p;", "sqlserver://db?certificate=ca.pem|T|u|p;"},
		{"db:1|T|u|a;b=c", "db:1|U|u|a;b=c", "db,1|U|u|'a;b=c'"},
		{`db|T;App=x|u|"a;b"`, `db2|T;App=x|u|"a;b"`, `db2|T;App=x|u|"a;b"`},
		{`db;Sevrer=x|T|u|'a;b'`, `db|T|u|'a;b'`, `db|T|u|'a;b'`},
		{`sqlserver://db|T|u|'a'`, `db|T|u|'a'`, `db|T|u|'''a'''`},
		{`db|'T'|u|'a;b'`, `postgres://db|'T'|u|'a;b'`, `postgres://db|T|u|a;b`},
	} {
		if got := (Policy{}).Row(platformRegistry, rowOf(tc.old), rowOf(tc.given)); got != rowOf(tc.want) {
			t.Errorf("%+v: got %+v with %s", tc, got, string(got.Password))
		}
	}
	if row := rowOf("db:1|T|u|a;b"); (Policy{}).Row(Target{Engine: Postgres}, identity.Database{}, row) != row {
		t.Error("a PostgreSQL registry's row was rewritten")
	}
}

func FuzzRowReadsBack(f *testing.F) {
	for _, seed := range []string{"a;b=c", "'a'", `"`, "=", "a;", "a;Server=b", "a\tb", "' '"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		if value = strings.TrimSpace(value); value == "" {
			return
		}
		row := (Policy{}).Row(platformRegistry, identity.Database{}, identity.Database{Server: "db:1", Name: value, User: value, Password: identity.Secret(value)})
		got, err := (Policy{}).Tenant(platformRegistry, row)
		if err != nil || got.Host != "db" || got.Database != value || got.User != value || string(got.Password) != value {
			t.Errorf("%q gave %+v, %v", value, got, err)
		}
		if why := (Policy{}).OnlyOurs(platformRegistry, row); why != nil {
			t.Errorf("%q: %v", value, why)
		}
	})
}
