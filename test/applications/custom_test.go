package applications

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"gsmauth/internal/dsn"
	"gsmauth/test/testkit/site"
	"gsmauth/test/testkit/testdb"
)

func TestAnUnknownApplicationIsGuessed(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Engines, func(t *testing.T, engine dsn.Engine) {
		db := testdb.New(t, engine)
		db.Run("CREATE TABLE mail_servers (id int, name varchar(9), password varchar(99))", "INSERT INTO mail_servers VALUES (1, 'smtp', 'in the clear')",
			"CREATE TABLE staff (staff_no varchar(50), nick varchar(50), secret varchar(255), roles varchar(50), is_banned varchar(9), status varchar(9))",
			fmt.Sprintf(`INSERT INTO staff VALUES ('a.b@c', 'Ana', %s, '["b", "a"]', 'no', NULL), ('2', 'bo', %[1]s, 'x, y', 'maybe', NULL),
				('3', 'cy', '5f4dcc3b5aa765d61d8327deb882cf99', NULL, NULL, NULL)`, hash("password")))
		s := site.Guest(t, db)
		r := s.Detect()
		wantText(t, r.Stdout, "A GUESS", "layout: custom", "table: staff", "id: staff_no", "name: nick", "hash: secret", "disabled: is_banned")
		wantText(t, r.Stderr, `"status" refuses nobody`)
		wantText(t, wantHealthy(t, s), "1 unusable")
		server := s.Serve()
		token := want(t, http.StatusOK, server.Login("", "ANA", "password")).Data.Token
		wantText(t, claims(t, token), `"sub":"a.b@c"`, `"roles":["a","b"]`)
		want(t, http.StatusUnauthorized, server.Login("", "bo", "password"))
		want(t, http.StatusUnauthorized, server.Login("", "cy", "password"))

		// The page's form names the user by id.
		form := server.Do(http.MethodGet, "/login/password", "", site.Bearer(token)).Body
		_, account, _ := strings.Cut(form, `name="account" value="`)
		account, _, _ = strings.Cut(account, `"`)
		next := strings.ReplaceAll(newPassword, " ", "+")
		want(t, http.StatusSeeOther, server.Do(http.MethodPost, "/login/password",
			"password=password&new_password="+next+"&repeat_password="+next+"&account="+strings.ReplaceAll(account, "%", "%25"),
			site.Bearer(token), "Content-Type: application/x-www-form-urlencoded"))
		want(t, http.StatusOK, server.Login("", "ana", newPassword))
	})
}

func TestAViewAndAReaderAreEnough(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Servers, func(t *testing.T, engine dsn.Engine) {
		db := testdb.New(t, engine)
		laravelUsers(db, "people", "hers")
		schema := ""
		if engine != dsn.MySQL {
			db.Run("CREATE SCHEMA db_ms")
			schema = "  schema: db_ms\n"
		}
		db.Run("CREATE VIEW " + db.Users() + " AS SELECT id AS n, email AS who, password AS what FROM people")
		if engine == dsn.SQLServer {
			db.Run("GRANT SELECT ON people TO public") // Babelfish has no chain of ownership
		}
		s := site.Guest(t, db.Reader("the reader's password"))
		s.Configure("layout: custom\nusers:\n  table: Users\n" + schema + "  columns: {id: n, name: who, hash: what}\n")
		server := s.Serve()
		want(t, http.StatusOK, verify(server, want(t, http.StatusOK, server.Login("", ana, "hers")).Data.Token, ""))
		wantText(t, wantHealthy(t, s), "read-only")
	})
}

func TestADeletedUserIsNobody(t *testing.T) {
	t.Parallel()
	db := testdb.New(t, dsn.SQLite)
	db.Run("CREATE TABLE users (id INTEGER PRIMARY KEY, email, password, remember_token, deleted_at, two_factor_secret, two_factor_confirmed_at)",
		fmt.Sprintf(`INSERT INTO users VALUES (1, 'ana', %s, NULL, '2020-01-01', NULL, NULL), (2, 'ana', %s, NULL, NULL, NULL, NULL),
			(3, 'begun', %[2]s, NULL, NULL, 'eyJ', NULL), (4, 'enrolled', %[2]s, NULL, NULL, 'eyJ', '2020-01-01')`, hash("old"), hash("new")))
	s := site.Guest(t, db)
	s.Detect()
	server := s.Serve()
	wantText(t, server.Login("", "ana", "old").Body, "Invalid credentials.")
	want(t, http.StatusOK, server.Login("", "begun", "new"))
	wantText(t, server.Login("", "enrolled", "new").Body, "second_factor_required")
	wantText(t, wantHealthy(t, s), "1 user with a second factor that is not confirmed")
	token := want(t, http.StatusOK, server.Login("", "ANA", "new")).Data.Token
	db.Run("UPDATE users SET deleted_at = '2026-01-01'")
	wantEnded(t, server, token, "deleting")
}

// If the spellings of an unknown name shared a count where those of a known one do not, the count would tell them apart.
func TestCountsDoNotShowWhoExists(t *testing.T) {
	t.Parallel()
	db := testdb.New(t, dsn.SQLite)
	db.Run("CREATE TABLE auth_user (id INTEGER PRIMARY KEY, username, password, is_active, last_login)",
		"INSERT INTO auth_user VALUES (1, 'ana', "+hash("hers")+", 1, NULL)")
	s := site.Guest(t, db)
	s.Configure("layout: django")
	server := s.Serve("GSMAUTH_THROTTLE_FAILURES=1")
	for _, name := range []string{"ana", "bob"} {
		want(t, http.StatusUnauthorized, server.Login("", strings.ToUpper(name), "wrong"))
		want(t, http.StatusUnauthorized, server.Login("", name, "wrong"))
		want(t, http.StatusTooManyRequests, server.Login("", strings.Map(func(r rune) rune { return r - 'a' + 'ａ' }, name), "wrong"))
	}
}

func TestThePlatformsTablesCanBeRenamed(t *testing.T) {
	t.Parallel()
	s := site.New(t)
	tenant := s.AddTenant("ACME")
	tenant.AddUser("ana")
	wantText(t, s.Detect().Stdout, "layout: platform")
	tenant.Run("ALTER TABLE Users RENAME TO People", "ALTER TABLE People RENAME COLUMN Username TO Login")
	s.Registry.Run("ALTER TABLE Tenants RENAME COLUMN CompanyId TO Code")
	s.Configure("users: {table: People, columns: {name: Login}}\ntenants: {columns: {id: Code}}\nhosts: {pattern: '{company}.example.test'}")
	token := want(t, http.StatusOK, s.Serve().Login("", "ana", site.Password, "X-Forwarded-Host: acme.example.test")).Data.Token
	if strings.Contains(claims(t, token), `"roles"`) {
		t.Error("the platform's token has roles")
	}
	wantText(t, s.Run(newPassword, "user", "add", "bo", "--tenant", "ACME", "--first-name", "Bo", "--profile", "1").Stderr, "Added user")
}

func TestDetectOverlooksNoSecondFactor(t *testing.T) {
	t.Parallel()
	db := testdb.New(t, dsn.SQLite)
	db.Run("CREATE TABLE users (id, email, password_digest, otp_secret, client_id)", "CREATE TABLE webauthn_credentials (user_id)",
		"CREATE TABLE footprints (user_id)", "INSERT INTO webauthn_credentials VALUES (2)", "INSERT INTO footprints VALUES (3)",
		"INSERT INTO users VALUES (1, 'code', "+hash("p")+", 'seed', 1), (2, 'key', "+hash("p")+", NULL, 1), (3, 'plain', "+hash("p")+", NULL, 1)")
	s := site.Guest(t, db)
	wantText(t, s.Detect().Stderr, `"otp_secret"`, `"webauthn_credentials"`, `"client_id"`)
	server := s.Serve()
	wantText(t, server.Login("", "code", "p").Body, "second_factor_required")
	wantText(t, server.Login("", "key", "p").Body, "second_factor_required")
	want(t, http.StatusOK, server.Login("", "plain", "p"))
}

func TestPostgresArraysAndHiddenDevices(t *testing.T) {
	t.Parallel()
	db := testdb.New(t, dsn.Postgres)
	db.Run("CREATE TABLE users (id int, email text, password_digest text, roles text[])", "CREATE TABLE mfa_keys (user_id int)",
		"INSERT INTO users VALUES (1, 'ana', "+hash("p")+`, ARRAY['Field "A" Manager', 'x,admin,y', NULL, 'z'])`)
	s := site.Guest(t, db)
	s.Detect()
	wantText(t, claims(t, s.Serve().Login("", "ana", "p").Data.Token), `"roles":["Field \"A\" Manager","x,admin,y","z"]`)

	db.Run("INSERT INTO mfa_keys VALUES (1)", "ALTER TABLE mfa_keys ENABLE ROW LEVEL SECURITY", "GRANT SELECT ON users, mfa_keys TO PUBLIC",
		"CREATE SCHEMA db_ms", "CREATE TABLE db_ms.Users (x int)") // which Reader grants
	s.Environ = append(s.Environ, "DB_MASTER_URL="+db.Reader("reads").URL())
	want(t, http.StatusInternalServerError, s.Serve().Login("", "ana", "p"))
	wantText(t, s.Run("", "doctor").Stdout, "BYPASSRLS")
}
