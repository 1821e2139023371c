package dsn

import (
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"gsmauth/internal/identity"
)

func TestParseSQLServer(t *testing.T) {
	for text, edit := range map[string]func(*Target){
		"":                                func(*Target) {},
		"Encrypt=":                        func(*Target) {},
		"Encrypt=False":                   func(t *Target) { t.TDS.Encryption = EncryptLogin },
		"Encrypt=sTrict":                  func(t *Target) { t.TDS.Encryption = EncryptStrict },
		"TrustServerCertificate=tRue":     func(t *Target) { t.TDS.TrustCertificate = true },
		"Trust Server Certificate = yes ": func(t *Target) { t.TDS.TrustCertificate = true },
		"Password='a;b=c'":                func(t *Target) { t.Password = "a;b=c" },
		`PWD=" a""b' " ;`:                 func(t *Target) { t.Password = ` a"b' ` },
		`Password=ab"cd;Database=R`:       func(t *Target) { t.Password, t.Database = `ab"cd`, "R" },
		"Password=a://b==":                func(t *Target) { t.Password = "a://b==" },
		"Initial Catalog=R;User ID=x":     func(t *Target) { t.Database, t.User = "R", "x" },
		"user=x":                          func(t *Target) { t.User = "x" },
		"Data Source=db, 1433":            func(t *Target) { t.Port = 1433 },
		"Addr=db ,1433":                   func(t *Target) { t.Port = 1433 },
		"Address=TCP:db":                  func(*Target) {},
		"Network Address=tcp: db":         func(*Target) {},
		`Server=db,1444\inst`:             func(t *Target) { t.Port = 1444 },
		`Server=db\inst,1444`:             func(t *Target) { t.Port = 1444 },
		`Server=db\inst`:                  func(t *Target) { t.TDS.Instance = "inst" },
		"Server=a,1444;Server=b":          func(t *Target) { t.Host = "b" },
		"Server=np:x;Data Source=b":       func(t *Target) { t.Host = "b" },
		"Server=(LOCAL)":                  func(t *Target) { t.Host = "localhost" },
		`Server=.\SQLEXPRESS`:             func(t *Target) { t.Host, t.TDS.Instance = "localhost", "SQLEXPRESS" },
		"Server=tcp:[::1],1500":           func(t *Target) { t.Host, t.Port = "::1", 1500 },
		"ApplicationIntent=readonly":      func(t *Target) { t.TDS.ReadOnly = true },
		"Failover Partner=b,1500":         func(t *Target) { t.TDS.FailoverHost, t.TDS.FailoverPort = "b", 1500 },
		"ConnectRetryCount=0;Connect Retry Interval=5": func(t *Target) { t.TDS.LoginAttempts, t.TDS.RetryInterval = 1, 5*time.Second },
		"Connect Timeout=3;Command Timeout=4;Max Pool Size=5;Connection Lifetime=6": func(t *Target) {
			t.LoginTimeout, t.CommandTimeout, t.PoolSize, t.Lifetime = 3*time.Second, 4*time.Second, 5, 6*time.Second
		},
		"MultipleActiveResultSets=True;Persist Security Info=False;Pooling=true;Trusted_Connection=False;Authentication=Sql Password": func(*Target) {},
	} {
		want := Target{Engine: SQLServer, Host: "db", User: "u"}
		edit(&want)
		if got, err := (Policy{}).Parse("Server=db;UID=u;" + text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s:\n got %+v, %v\nwant %+v", text, got, err, want)
		}
	}
}

type options = map[string]identity.Secret

func TestParseURL(t *testing.T) {
	for text, want := range map[string]Target{
		"sqlserver://u:p%40%2F@db:1444?database=R&TrustServerCertificate=true": {
			Engine: SQLServer, Host: "db", Port: 1444, Database: "R", User: "u", Password: "p@/", TDS: TDS{TrustCertificate: true},
		},
		"sqlserver://u:p@db/inst": {Engine: SQLServer, Host: "db", User: "u", Password: "p", TDS: TDS{Instance: "inst"}},
		"PostgreSQL://u@[::1]:5/r?sslmode=require&password=p": {
			Engine: Postgres, Host: "::1", Port: 5, Database: "r", User: "u", Password: "p", Options: options{"sslmode": "require"},
		},
		"postgres://u:p,q@a:1,[::1]:2,c/r": {Engine: Postgres, Host: "a,::1,c", Database: "r", User: "u", Password: "p,q", Options: options{"port": "1,2,"}},
		"postgres://a,b?port=7":            {Engine: Postgres, Host: "a,b", Options: options{"port": "7"}},
		"postgres://%2Frun%2Fpg:5/r":       {Engine: Postgres, Host: "/run/pg", Database: "r", Options: options{"port": "5"}},
		"mysql://u:p@db/r":                 {Engine: MySQL, Host: "db", Database: "r", User: "u", Password: "p", Options: options{}},
		"sqlite:a b?#%.db":                 {Engine: SQLite, Database: "a b?#%.db"},
		"sqlite:///var/r.d":                {Engine: SQLite, Database: "/var/r.d"},
	} {
		if got, err := (Policy{}).Parse(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s:\n got %+v, %v\nwant %+v", text, got, err, want)
		}
	}
}

func TestErrorsNameTheCauseAndNoSecret(t *testing.T) {
	const ado = "Server=db;UID=u;Password=s3cret;"
	cases := map[string]string{
		ado + "Sevrer=x":                                "Sevrer",
		ado + "s3cret":                                  "character 33",
		ado + "s3cret=x":                                "character 33",
		ado + "Password='s3cret":                        "closing quote",
		ado + "Password='s3'cret":                       "after its closing quote",
		ado + "Encrypt=s3cret":                          "True, False or Strict",
		ado + "Max Pool Size=0":                         "Max Pool Size",
		ado + "Connect Timeout=-1":                      "seconds",
		ado + "Server=db,99999":                         "port",
		ado + `Server=(localdb)\x`:                      "LocalDB",
		ado + `Server=np:\\db\pipe\sql\query`:           "named pipes",
		ado + "Authentication=Active Directory Default": "Active Directory",
		"UID=u;Password=s3cret":                         "no server",
		"oracle://u:s3cret@db":                          "unknown scheme",
		"postgres://u:s3cret/x@db/r":                    "percent-encode",
		"postgres://u:123/s3cret@db/r":                  "percent-encode",
		"postgres://u:12?s3cret@db/r":                   "percent-encode",
		"postgres://u:a@b/s3cret@db/r":                  "percent-encode",
		"postgres://u:s3cret#@db/r":                     "percent-encode",
		"mysql://u:s3cret@db":                           "no database",
		"mysql://u:s3cret@a,b/r":                        "several hosts",
		"postgres://u:s3cret@a:1,b:x/r":                 "port",
		"postgres://u:s3,cret/x@db/r":                   "percent-encode",
		ado + "ConnectRetryCount=256":                   "0 to 255",
		"sqlite:":                                       "path",
	}
	if runtime.GOOS != "windows" {
		cases[ado+"Integrated Security=SSPI"], cases["Server=db"] = "integrated", "integrated"
	}
	for text, want := range cases {
		if _, err := (Policy{}).Parse(text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3") {
			t.Errorf("%s: got %v, want a mention of %q", text, err, want)
		}
	}
}

func TestTenant(t *testing.T) {
	const password = `a;b=c@d/e'f"`
	tds := Target{Engine: SQLServer, User: "registry", TDS: TDS{Encryption: EncryptLogin}}
	pg := Target{Engine: Postgres, Options: options{"sslmode": "verify-full", "search_path": "x", "target_session_attrs": "primary"}}
	file := Target{Engine: SQLite, Database: filepath.Join("data", "registry.db")}
	for _, tc := range []struct {
		policy   Policy
		registry Target
		server   string
		want     Target
	}{
		{Policy{}, tds, " db:1444 ", Target{Engine: SQLServer, Host: "db", Port: 1444, TDS: TDS{TrustCertificate: true}}},
		{Policy{VerifyTenants: true}, tds, `db\i`, Target{Engine: SQLServer, Host: "db", TDS: TDS{Instance: "i"}}},
		{Policy{}, pg, "db:5", Target{Engine: Postgres, Host: "db", Port: 5, Options: options{"sslmode": "verify-full"}}},
		{Policy{}, pg, "a:5, b", Target{Engine: Postgres, Host: "a,b", Options: options{"port": "5,", "sslmode": "verify-full", "target_session_attrs": "primary"}}},
		{Policy{}, pg, "mysql://db?tls=true", Target{Engine: MySQL, Host: "db", Options: options{"tls": "true"}}},
		{Policy{}, file, "", Target{Engine: SQLite, Database: filepath.Join("data", "T")}},
		{Policy{}, file, "sqlite:", Target{Engine: SQLite, Database: filepath.Join("data", "T")}},
	} {
		got, err := tc.policy.Tenant(tc.registry, identity.Database{Server: tc.server, Name: " T ", User: " u ", Password: " " + password + " "})
		if tc.want.User, tc.want.Password = "u", password; tc.want.Database == "" {
			tc.want.Database = "T"
		}
		if got.Engine != SQLServer {
			got.TDS = TDS{}
		}
		if err != nil || !reflect.DeepEqual(got, tc.want) {
			t.Errorf("%q:\n got %+v, %v\nwant %+v", tc.server, got, err, tc.want)
		}
	}
	for _, tc := range []struct {
		registry Target
		row      identity.Database
	}{
		{tds, identity.Database{Server: "db;Encrypt=Maybe", Name: "T", User: "u"}},
		{tds, identity.Database{Server: "db", User: "u"}},
		{pg, identity.Database{Name: "T"}},
		{file, identity.Database{Server: "db", Name: "T"}},
	} {
		if got, err := (Policy{}).Tenant(tc.registry, tc.row); err == nil {
			t.Errorf("%+v was taken for %+v", tc.row, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{`Server=tcp:a\b,1;UID='x''y';`, "postgres://u:p@h:1/d?a=b", "sqlserver://u@h/i?encrypt=strict", "sqlite:x", `a="`} {
		f.Add(seed, `p;='"`)
	}
	f.Fuzz(func(t *testing.T, text, password string) {
		if target, err := (Policy{}).Parse(text); err == nil && (target.Port < 0 || target.Port > 65535 || target.Engine == "") {
			t.Errorf("%q gave %+v", text, target)
		}
		// Whatever DbServer says, the row's other fields stay values.
		row := identity.Database{Server: text, Name: "T", User: "u", Password: "p"}
		if got, err := (Policy{}).Tenant(Target{Engine: SQLServer}, row); err == nil && (got.Database != "T" || got.Password != "p") && !got.TDS.Integrated {
			t.Errorf("%q gave %+v", text, got)
		}
		quoted := "Server=db;UID=u;Password='" + strings.ReplaceAll(password, "'", "''") + "';Database=R"
		if got, err := (Policy{}).Parse(quoted); err != nil || string(got.Password) != password || got.Database != "R" {
			t.Errorf("%q gave %+v, %v", quoted, got, err)
		}
	})
}
