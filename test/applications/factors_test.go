package applications

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"gsmauth/internal/dsn"
	"gsmauth/test/testkit/site"
	"gsmauth/test/testkit/testdb"
)

func TestIdentitysOwnAuthenticatorAndRecoveryCodes(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Engines, func(t *testing.T, engine dsn.Engine) {
		db, sql := identityDatabase(t, engine), quoting(engine)
		s := site.Guest(t, db)
		s.Detect()
		login := func(server *site.Server, user, code string) site.Reply {
			body, _ := json.Marshal(map[string]string{"user": user, "password": identityPassword, "code": code})
			return server.Do(http.MethodPost, "/api/v1/auth/login", string(body), site.JSON)
		}
		stored := func(name string) string {
			return dump(t, db, sql("SELECT [Value] FROM [AspNetUserTokens] t JOIN [AspNetUsers] u ON u.[Id] = t.[UserId] WHERE [UserName] = 'authenticator' AND [Name] = '"+name+"'"))
		}
		server, replica, code := s.Serve(), s.Serve(), site.Code(t, stored("AuthenticatorKey"), 0)
		wantText(t, login(server, "mailedcode", code).Body, "second_factor_required")
		want(t, http.StatusOK, verify(server, want(t, http.StatusOK, login(server, "authenticator", code)).Data.Token, "?require_second_factor=true"))
		wantText(t, login(replica, "authenticator", code).Body, "invalid_code")

		stamps := sql("SELECT [SecurityStamp], [ConcurrencyStamp] FROM [AspNetUsers] WHERE [UserName] = 'authenticator'")
		codes, before := strings.Split(stored("RecoveryCodes"), ";"), strings.Split(dump(t, db, stamps), "|")
		for i, code := range codes {
			want(t, http.StatusOK, login(server, "authenticator", code))
			if left := stored("RecoveryCodes"); left != strings.Join(codes[i+1:], ";") {
				t.Fatalf("after %d codes, %q are left", i+1, left)
			}
		}
		wantText(t, login(server, "authenticator", codes[0]).Body, "invalid_code")
		if after := strings.Split(dump(t, db, stamps), "|"); len(codes) != 10 || after[0] != before[0] || after[1] == before[1] {
			t.Errorf("%d codes took the stamps from %v to %v", len(codes), before, after)
		}
	})
}

func TestFactorsStayWithTheirTenant(t *testing.T) {
	t.Parallel()
	db := testdb.New(t, dsn.Postgres)
	db.Run("CREATE TABLE users (id int, tenant text, email text, password text, remember_token text)",
		"INSERT INTO users SELECT 1, t, 'ana', "+hash(site.Password)+", NULL FROM unnest(ARRAY['a', 'b']) t",
		"CREATE SCHEMA a", `CREATE SCHEMA "B-2"`, "CREATE TABLE a.users AS SELECT * FROM users LIMIT 1", `CREATE TABLE "B-2".users AS SELECT * FROM a.users`)
	for file, companies := range map[string][2]string{
		"users: {columns: {tenant: tenant}}\ntenants: {list: [a, b]}\n": {"a", "b"},
		"tenants: {list: [B-2, a], schema_pattern: '{company}'}\n":      {"B-2", "a"},
	} {
		s := site.Guest(t, db)
		s.WithFactors("layout: laravel\n"+file, "policy: optional")
		server := s.Serve()
		first := server.Enrol(companies[0], "ana")
		server.Enrol(companies[1], "ana")
		wantText(t, server.LoginWithCode(companies[1], "ana", first.RecoveryCodes[0]).Body, "invalid_code")
		s.Run("", "user", "factors", "--reset", "--tenant", companies[1], "ana")
		server.Token(companies[1], "ana")
		wantText(t, server.Login(companies[0], "ana", site.Password).Body, "code_required")
	}
}
