package applications

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"gsmauth/internal/dsn"
	"gsmauth/test/testkit/site"
	"gsmauth/test/testkit/testdb"
)

const ana = "ana@example.com"

// wantApart checks companies that each have a user ana, with the id 1 and the company's name as her password.
func wantApart(t *testing.T, server *site.Server, companies ...string) (tokens map[string]string) {
	t.Helper()
	tokens = map[string]string{}
	for i, company := range companies {
		want(t, http.StatusUnauthorized, server.Login(company, ana, companies[(i+1)%len(companies)]))
		tokens[company] = want(t, http.StatusOK, server.Login(company, ana, company)).Data.Token
	}
	first := companies[0]
	tokens[first] = want(t, http.StatusOK, change(server, tokens[first], first, newPassword)).Data.Token
	for _, company := range companies[1:] {
		want(t, http.StatusOK, server.Login(company, ana, company))
	}
	for company, token := range tokens {
		if h := want(t, http.StatusOK, verify(server, token, "")).Header; h.Get("X-Company-Id") != company || h.Get("X-User-Id") != "1" {
			t.Errorf("%s got %v", company, h)
		}
	}
	return tokens
}

func TestOneTableForAllTenants(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Engines, func(t *testing.T, engine dsn.Engine) {
		db := testdb.New(t, engine)
		db.Run("CREATE TABLE tenants (id varchar(9), slug varchar(9), is_active int)",
			"INSERT INTO tenants VALUES ('k', 'one', 1), ('K', 'two', 1), ('j', 'three', 1), ('x', 'off', 0), (NULL, 'keyless', 1)",
			"CREATE TABLE users (id int, tenant_id varchar(9), email varchar(50), password varchar(255), remember_token varchar(100), seen varchar(50))",
			"CREATE TABLE grants (who int, what varchar(9), tenant_id varchar(9))", "INSERT INTO grants VALUES (1, 'of one', 'k'), (1, 'of,two', 'K')",
			"CREATE TABLE loose (who int, what varchar(9))", "INSERT INTO loose VALUES (1, 'whose'), (2, 'solo')")
		for key, password := range map[string]string{"'k'": "one", "'K'": "two", "'j'": "three", "'x'": "off", "NULL": "keyless"} {
			db.Run(fmt.Sprintf("INSERT INTO users VALUES (1, %s, '%s', %s, NULL, NULL)", key, ana, hash(password)))
		}
		db.Run("INSERT INTO users VALUES (2, 'j', 'solo', " + hash("solo") + ", NULL, NULL)")
		s := site.Guest(t, db)
		file := s.Detect().Stdout
		wantText(t, file, "layout: laravel", "tenant: tenant_id", "id: slug", "active: is_active")
		s.Configure(file + "roles:\n  members: {table: grants, columns: {user: who, role: what}}\n")
		server := s.Serve("GSMAUTH_METRICS_ADDRESS=127.0.0.1:0")
		tokens := wantApart(t, server, "one", "two", "three")
		for company, roles := range map[string]string{"one": "of one", "two": "of%2Ctwo", "three": ""} {
			if got := verify(server, tokens[company], "").Header.Get("X-User-Roles"); got != roles {
				t.Errorf("%s has the roles %q", company, got)
			}
		}
		db.Run("INSERT INTO users VALUES (3, 'k', 'new', NULL, NULL, NULL), (3, 'K', 'victim', NULL, NULL, NULL)")
		s.Run(newPassword, "user", "passwd", "--tenant", "one", "new")
		want(t, http.StatusOK, server.Login("one", "new", newPassword))
		want(t, http.StatusUnauthorized, server.Login("two", "victim", newPassword))
		want(t, http.StatusUnauthorized, server.Login("one", "solo", "solo"))
		want(t, http.StatusUnauthorized, server.Login("off", ana, "off"))
		want(t, http.StatusServiceUnavailable, server.Login("keyless", ana, "keyless"))
		wantText(t, server.Get(server.MetricsURL()), "gsmauth_db_pools 1\n")
		if list := s.Run("", "user", "list", "--tenant", "two", "--format", "csv"); strings.Count(list.Stdout, "\n") != 3 {
			t.Errorf("got %+v", list)
		}

		// A row that names an id and no tenant counts only if one user has that id.
		s.Configure(file + "roles:\n  members: {table: loose, columns: {user: who, role: what}}\n")
		server = s.Serve()
		wantText(t, claims(t, server.Login("three", ana, "three").Data.Token), `"roles":[]`)
		wantText(t, claims(t, server.Login("three", "solo", "solo").Data.Token), `"roles":["solo"]`)
	})
}

func TestCompaniesListedInTheFile(t *testing.T) {
	t.Parallel()
	db := testdb.New(t, dsn.SQLite)
	db.Run("CREATE TABLE users (id, tenant_id TEXT, email, encrypted_password)")
	for _, company := range []string{"NO", "007", "7"} {
		db.Run(fmt.Sprintf("INSERT INTO users VALUES ('1', '%s', '%s', %s)", company, ana, hash(company)))
	}
	s := site.Guest(t, db)
	file := s.Detect().Stdout
	wantText(t, file, `list: ["007", "7", "NO"]`)
	s.Configure("\ufeff" + strings.NewReplacer(`"`, "", "\n", "\r\n").Replace(file))
	wantApart(t, s.Serve(), "NO", "007", "7")
}

func TestASchemaForEachTenant(t *testing.T) {
	t.Parallel()
	testdb.Each(t, []dsn.Engine{dsn.Postgres, dsn.SQLServer}, func(t *testing.T, engine dsn.Engine) {
		db, odd := testdb.New(t, engine), "b-2"
		if engine == dsn.Postgres {
			odd = `A"; --'`
		}
		db.Run("CREATE TABLE customers_client (id int, schema_name varchar(63))", "CREATE TABLE customers_domain (domain varchar(99), tenant_id int)",
			"INSERT INTO customers_client VALUES (1, 'a'), (2, "+literal(odd)+"), (3, 'gone'), (4, '')",
			"INSERT INTO customers_domain VALUES ('A.example.test', 1), ('b.example.test', 2), ('both.example.test', 1), ('both.example.test', 2)")
		laravelUsers(db, "users", "gone") // in the default schema, which is no tenant's
		for _, schema := range []string{"a", odd} {
			quoted := `"` + strings.ReplaceAll(schema, `"`, `""`) + `"`
			db.Run("CREATE SCHEMA " + quoted)
			laravelUsers(db, quoted+".users", schema)
		}
		s := site.Guest(t, db)
		wantText(t, s.Detect().Stdout, "schema: schema_name", "table: customers_domain")
		server := s.Serve("GSMAUTH_METRICS_ADDRESS=127.0.0.1:0")
		tokens := wantApart(t, server, odd, "a")
		want(t, http.StatusInternalServerError, server.Login("gone", ana, "gone"))
		wantText(t, server.Get(server.MetricsURL()), "gsmauth_db_pools 1\n")
		wantText(t, s.Run("", "doctor").Stdout, "table gone.users does not exist", "it names no connection, database or schema")

		const atA, atB = "X-Forwarded-Host: a.example.test:8080", "X-Forwarded-Host: b.example.test"
		want(t, http.StatusOK, server.Login("", ana, "a", atA))
		want(t, http.StatusBadRequest, server.Login("", ana, "a"))
		want(t, http.StatusUnauthorized, server.Login("a", ana, "a", atB))
		want(t, http.StatusUnauthorized, server.Login("a", ana, "a", "X-Forwarded-Host: both.example.test"))
		want(t, http.StatusOK, verify(server, tokens["a"], "", atA))
		for _, host := range []string{atB, atB + ":x", atB + ":80:80", "X-Forwarded-Host: www.b.example.test", atA + ", b.example.test"} {
			want(t, http.StatusForbidden, verify(server, tokens["a"], "", host))
		}
	})
}

func TestADatabaseForEachTenant(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Engines, func(t *testing.T, engine dsn.Engine) {
		one, two, central := testdb.New(t, engine), testdb.New(t, engine), testdb.New(t, engine)
		laravelUsers(one, "users", "one")
		laravelUsers(two, "users", "two")
		central.Run("CREATE TABLE tenants (id varchar(9), data varchar(999))", "CREATE TABLE domains (domain varchar(99), tenant_id varchar(9))",
			fmt.Sprintf(`INSERT INTO tenants VALUES ('one', '{"tenancy_db_name": %q}'), ('two', '{"tenancy_db_name": %q}')`,
				filepath.ToSlash(one.Target.Database), filepath.ToSlash(two.Target.Database)),
			"INSERT INTO domains VALUES ('second', 'two')")
		s := site.Guest(t, central)
		file := s.Detect().Stdout
		wantText(t, file, "json_key: tenancy_db_name")
		wantHealthy(t, s)
		s.Configure(file + `  pattern: "{company}.example.test"` + "\n")
		server := s.Serve()
		wantApart(t, server, "one", "two")
		for _, host := range []string{"TWO.example.test", "second.example.test."} {
			want(t, http.StatusOK, server.Login("", ana, "two", "X-Forwarded-Host: "+host))
			wantText(t, server.Do(http.MethodGet, "/login?company=one", "", "X-Forwarded-Host: "+host).Body, `name="company" value="two"`)
		}
		wantText(t, server.Do(http.MethodGet, "/login", "", "X-Forwarded-Host: www.example.test").Body, `id="company"`)
	})
}

func TestADatabaseNamedByAPattern(t *testing.T) {
	t.Parallel()
	server := testdb.Server(t, dsn.MySQL)
	prefix := testdb.Name()
	for _, company := range []string{"one", "two"} {
		server.Run("CREATE DATABASE " + prefix + company)
		laravelUsers(server.Adopt(prefix+company), "users", company)
	}
	s := site.Guest(t, testdb.New(t, dsn.MySQL))
	s.Configure("layout: laravel\ntenants:\n  list: [one, two]\n  database_pattern: " + prefix + "{company}\n")
	wantApart(t, s.Serve(), "one", "two")
}

func TestAConnectionStringForEachTenant(t *testing.T) {
	t.Parallel()
	forms := map[dsn.Engine]string{
		dsn.Postgres:  "Host=%s;Port=%d;Database=%s;Username=%s;Password=%s;SSL Mode=Prefer;Maximum Pool Size=9",
		dsn.MySQL:     "Server=%s;Port=%d;Database=%s;User ID=%s;Password=%s;SslMode=Preferred;AllowUserVariables=True",
		dsn.SQLServer: "Server=%s,%d;Initial Catalog=%s;User Id=%s;Password=%s;TrustServerCertificate=True",
		dsn.SQLite:    "Data Source=%[3]s;Cache=Shared",
	}
	testdb.Each(t, testdb.Engines, func(t *testing.T, engine dsn.Engine) {
		central := testdb.New(t, engine)
		central.Run("CREATE TABLE TenantInfo (Id varchar(9), Identifier varchar(9), ConnectionString varchar(999))")
		for _, company := range []string{"one", "two"} {
			db := testdb.New(t, engine)
			laravelUsers(db, "users", company)
			to := db.Target
			text := fmt.Sprintf(forms[engine], to.Host, to.Port, to.Database, to.User, literal(string(to.Password)))
			central.Run(fmt.Sprintf("INSERT INTO TenantInfo VALUES ('id%s', '%[1]s', %s)", company, literal(text)))
		}
		s := site.Guest(t, central)
		detected := s.Detect()
		wantText(t, strings.ToLower(detected.Stdout), "connection: connectionstring", "id: identifier")
		wantApart(t, s.Serve(), "one", "two")
		printed := detected.Stdout + detected.Stderr + wantHealthy(t, s) + s.Run("", "tenant", "list", "--format", "json").Stdout
		if secret := string(central.Target.Password); len(secret) > 7 && strings.Contains(printed, secret) {
			t.Errorf("the password is in:\n%s", printed)
		}
	})
}

func TestUsersThatAllTenantsShare(t *testing.T) {
	t.Parallel()
	db := testdb.New(t, dsn.Postgres)
	db.Run("CREATE TABLE clients (id int, schema_name text)", "INSERT INTO clients VALUES (1, 'public'), (2, 'b')", "CREATE SCHEMA b",
		"CREATE TABLE b.otp_devices (user_id int)")
	laravelUsers(db, "users", "hers")
	s := site.Guest(t, db)
	wantText(t, s.Detect().Stderr, "every user may sign in to every tenant")
	server := s.Serve("GSMAUTH_THROTTLE_FAILURES=2")
	want(t, http.StatusOK, server.Login("b", ana, "hers"))
	db.Run("INSERT INTO b.otp_devices VALUES (1)")
	wantText(t, server.Login("b", ana, "hers").Body, "second_factor_required")
	for _, name := range []string{ana, "nobody"} {
		server.Login("b", name, "wrong")
		server.Login("b", name, "wrong")
		want(t, http.StatusTooManyRequests, server.Login("public", name, "hers"))
	}
}

func TestTenantsInOnePlaceNeedAColumn(t *testing.T) {
	t.Parallel()
	central, big, pool := testdb.New(t, dsn.SQLite), testdb.New(t, dsn.SQLite), testdb.New(t, dsn.SQLite)
	laravelUsers(big, "users", "big")
	laravelUsers(pool, "users", "acme")
	pool.Run("ALTER TABLE users ADD tenant_id TEXT DEFAULT 'acme'")
	central.Run("CREATE TABLE TenantInfo (Id, ConnectionString)", fmt.Sprintf("INSERT INTO TenantInfo VALUES ('big', 'Data Source=%s'), "+
		"('acme', 'Data Source=%s'), ('bolt', 'Data Source=%[2]s')", big.Target.Database, pool.Target.Database))
	s := site.Guest(t, central)
	file := s.Detect().Stdout
	server := s.Serve()
	want(t, http.StatusOK, server.Login("acme", ana, "acme"))
	want(t, http.StatusUnauthorized, server.Login("bolt", ana, "acme"))

	s.Configure(strings.Replace(file, "tenant: tenant_id", "email: email", 1))
	server = s.Serve()
	want(t, http.StatusOK, server.Login("big", ana, "big"))
	want(t, http.StatusServiceUnavailable, server.Login("bolt", ana, "acme"))
	wantText(t, s.Run("", "doctor").Stdout, "another tenant has the same table of users")
}
