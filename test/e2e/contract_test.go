package e2e

import (
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"gsmauth/internal/identity"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

func TestLoginReplyTokenAndCookie(t *testing.T) {
	t.Parallel()
	s := site.New(t)
	user := s.AddTenant("IH001").AddUser("jSmith", func(u *identity.User) {
		u.FullName, u.Location, u.MustChangePassword = nil, new("Farm A"), true
	})
	s.AddTenant("Other")
	server := s.Serve("JwtSettings__ExpirationMinutes=30", "JwtSettings__Issuer=I", "JwtSettings__Audience=A")
	reply := server.Login("ih001", "JSMITH", site.Password, "X-Company-Id: Other")
	want := fmt.Sprintf(`{"success":true,"message":"Login successful.","data":{"token":%q,"expiresAtUtc":%q,"user":{"idUser":%q,`+
		`"username":"jSmith","fullName":null,"email":null,"idProfile":2,"passwordChangeRequired":true,"location":"Farm A","department":null}},`+
		`"errorType":null,"traceId":null,"details":null}`, reply.Data.Token, reply.Data.ExpiresAtUTC, user.ID)
	if reply.Body != want || reply.Header.Get("Cache-Control") != "no-store" {
		t.Fatalf("got  %s %v\nwant %s", reply.Body, reply.Header, want)
	}

	payload, err := base64.RawURLEncoding.DecodeString(strings.Split(reply.Data.Token, ".")[1])
	testkit.Must(t, err)
	var claims struct {
		Sub, CompanyID, Iss, Aud, Jti string
		IDProfile, Exp, Iat           int64
		Nbf                           *int64
	}
	testkit.Must(t, json.Unmarshal(payload, &claims))
	if site.Sign(s.Secret, string(payload)) != reply.Data.Token || claims.Sub != user.ID || claims.CompanyID != "IH001" || claims.IDProfile != 2 ||
		claims.Iss != "I" || claims.Aud != "A" || claims.Exp-claims.Iat != 30*60 || claims.Jti == "" || claims.Nbf != nil {
		t.Errorf("the token says %s", payload)
	}
	expires := time.Unix(claims.Exp, 0).UTC()
	maxAge := reply.Cookie("gsm_token").MaxAge
	if maxAge > 30*60 || time.Now().Add(time.Duration(maxAge)*time.Second).Before(expires) || reply.Cookie("gsm_device").MaxAge < maxAge {
		t.Errorf("the cookies depend on the client's clock: %q", reply.Header["Set-Cookie"])
	}
	wantCookie := fmt.Sprintf("gsm_token=%s; Path=/; Expires=%s; Max-Age=%d; HttpOnly; SameSite=Strict", reply.Data.Token, expires.Format(http.TimeFormat), maxAge)
	if got := reply.Header.Get("Set-Cookie"); got != wantCookie || reply.Data.ExpiresAtUTC != expires.Format("2006-01-02T15:04:05Z") {
		t.Errorf("got  %s\nwant %s", got, wantCookie)
	}

	for _, reply := range []site.Reply{
		server.Login("IH001", "jsmith", site.Password, "X-Forwarded-Proto: https"),
		s.Serve("GSMAUTH_SECURE_COOKIES=true").Login("IH001", "jsmith", site.Password),
	} {
		if !reply.Cookie("gsm_token").Secure || !reply.Cookie("gsm_device").Secure {
			t.Errorf("not Secure: %v", reply.Header["Set-Cookie"])
		}
	}
}

func TestRefusedLoginsLookAlikeAndAreAuditedTruly(t *testing.T) {
	t.Parallel()
	s := site.New(t)
	tenant := s.AddTenant("ACME")
	tenant.AddUser("ana")
	tenant.AddUser("gone", func(u *identity.User) { u.Active = false })
	tenant.AddUser("nohash", func(u *identity.User) { u.PasswordHash = "" })
	tenant.AddUser("bcrypt", func(u *identity.User) { u.PasswordHash = "$2a$10$abcdefghijklmnopqrstuv" })
	s.Register("OFF", identity.Database{Name: "never opened.db"}, nil)
	s.Registry.Run("UPDATE Tenants SET IsActive = 0 WHERE CompanyId = 'OFF'")
	s.KeepSecret("typed-in-the-wrong-field")
	server := s.Serve()

	const invalid = "Invalid credentials."
	for i, tc := range []struct{ company, user, password, message, reason, logged string }{
		{"typed-in-the-wrong-field", "ana", site.Password, invalid, "unknown_tenant", ""},
		{"OFF", "ana", site.Password, invalid, "unknown_tenant", ""},
		{"ACME", "typed-in-the-wrong-field", site.Password, invalid, "unknown_user", ""},
		{"ACME", "ANA", site.Password + " ", invalid, "wrong_password", "ana"},
		{"ACME", "ana", strings.Replace(site.Password, "ñ", "n\u0303", 1), invalid, "wrong_password", "ana"},
		{"ACME", "nohash", site.Password, invalid, "unusable_hash", "nohash"},
		{"ACME", "bcrypt", site.Password, invalid, "unusable_hash", "bcrypt"},
		{"ACME", "gone", "wrong", invalid, "wrong_password", "gone"},
		{"ACME", "gone", site.Password, "User is inactive.", "inactive_user", "gone"},
	} {
		reply := server.Login(tc.company, tc.user, tc.password)
		want := fmt.Sprintf(`{"success":false,"message":%q,"data":null,"errorType":"Unauthorized","traceId":%q,"details":null}`, tc.message, reply.TraceID)
		if reply.Status != http.StatusUnauthorized || reply.Body != want || reply.Header.Get("Set-Cookie") != "" {
			t.Errorf("%+v: got %d %s", tc, reply.Status, reply.Body)
		}
		events := server.Lines("audit")
		if e := events[len(events)-1]; len(events) != i+1 || e.Event != "login" || e.Outcome != "failure" || e.Reason != tc.reason || e.Level != "WARN" ||
			e.User != tc.logged || e.Address != "127.0.0.1" || e.TraceID != reply.TraceID || (e.Tenant == "ACME") != (tc.company == "ACME") {
			t.Errorf("%+v: audited as %+v", tc, e)
		}
	}
	if !tenant.User("gone").LastSession.IsZero() {
		t.Error("a refused login wrote LastSessionDate")
	}
}

func inUTF16(text string, order binary.AppendByteOrder) (body string) {
	for _, unit := range utf16.Encode([]rune(text)) {
		body += string(order.AppendUint16(nil, unit))
	}
	return body
}

func TestLoginBodies(t *testing.T) {
	t.Parallel()
	_, _, server := acme(t)
	good := site.LoginBody("ACME", "ana", site.Password)
	with := func(user string) string { return strings.Replace(good, `"ana"`, user, 1) }
	const plain, wide = "application/json", "application/json; charset=UTF-16"
	for _, tc := range []struct {
		contentType, body string
		status            int
		details           string
	}{
		{"text/json", good, 200, ""},
		{`Application/Vnd.x+JSON; charset="utf-8"`, "\ufeff " + good + "\n", 200, ""},
		{"application/json, application/json", good, 200, ""},
		{"application/json;charset=utf-8,application/json;charset=utf-8", good, 200, ""},
		{"application/json; foo", good, 200, ""},
		{"application/json ;; a=; b=c d; charset=utf-8; charset=UTF-8;", good, 200, ""},
		{`application/json; foo; x="a,\";charset=latin1"; Charset = "utf-16", text/json`, inUTF16(good, binary.LittleEndian), 200, ""},
		{wide, inUTF16(good, binary.LittleEndian), 200, ""},
		{wide, inUTF16("\ufeff"+good, binary.BigEndian), 200, ""},
		{plain, strings.Replace(good, `"IDCompany"`, `"x":[{"User":1}],"user":5,"idcompany"`, 1), 200, ""},
		{plain, with(`"\ud83d\ude00\\ud83d"`), 401, ""},
		{plain, site.LoginBody("ACME", "ana", strings.Repeat("x", 1024)), 401, ""},
		{plain, site.LoginBody("ACME", "ana", strings.Repeat("é", 513)), 400, "1024 bytes"},
		{plain, "", 400, "empty"},
		{plain, "null", 400, "object"},
		{plain, good[:len(good)-1], 400, "not valid JSON"},
		{plain, good + "{}", 400, "more data"},
		{plain, "{}", 400, "IDCompany is missing"},
		{plain, with("null"), 400, "User is null"},
		{plain, with(`" \t"`), 400, "User is blank"},
		{plain, with("7"), 400, "User is not a string"},
		{plain, with("\"\xff\""), 400, "User is not valid Unicode"},
		{plain, with(`"a\ud83d"`), 400, "User is not valid Unicode"},
		{plain, with(`"\ude00"`), 400, "User is not valid Unicode"},
		{wide, "\x00\xd8" + inUTF16(good, binary.LittleEndian), 400, "UTF-16"},
		{plain, good + strings.Repeat(" ", 64<<10-len(good)), 200, ""},
		{plain, good + strings.Repeat(" ", 64<<10), 413, "64 KiB"},
		{"", good, 415, "Content-Type"},
		{"text/plain", good, 415, "Content-Type"},
		{"text/plain, application/json", good, 415, "Content-Type"},
		{"text/plain; application/json", good, 415, "Content-Type"},
		{"application/json; foo; charset=latin1", good, 415, "Content-Type"},
		{"application/json; charset=latin1", good, 415, "Content-Type"},
	} {
		reply := server.Do(http.MethodPost, "/api/v1/auth/login", tc.body, "Content-Type: "+tc.contentType)
		if reply.Status != tc.status || !strings.Contains(reply.Details, tc.details) ||
			tc.status == 400 && (reply.Message != "Invalid request data." || reply.ErrorType != "Validation") {
			t.Errorf("%s %.60q: got %d %.200s", tc.contentType, tc.body, reply.Status, reply.Body)
		}
	}
	wantStatus(t, server.Do(http.MethodPost, "/api/v1/auth/login", good, site.JSON, site.JSON), http.StatusOK)
	wantStatus(t, server.Do(http.MethodPost, "/api/v1/auth/login", good, site.JSON+"; foo", site.JSON), http.StatusOK)
}

func TestRoutes(t *testing.T) {
	t.Parallel()
	s, _, server := acme(t, "GSMAUTH_LOGIN_PAGE=false")
	routes := []struct {
		method, path string
		status       int
		allow        string
	}{
		{"POST", "/api/security/v1/Auth/login", 200, ""},
		{"POST", "/API/V1/AUTH/LOGIN/", 200, ""},
		{"POST", "/api/v1/auth/login//", 404, ""},
		{"POST", "/api/v1/x/../auth/login", 404, ""},
		{"GET", "/api/v1/auth/login", 405, "POST"},
		{"OPTIONS", "/api/security/v1/tenant/resolve", 405, "POST"},
		{"POST", "/health", 405, "GET, HEAD"},
		{"HEAD", "/Health/", 200, ""},
		{"GET", "/swagger/v1/swagger.json", 404, ""},
		{"GET", "/metrics", 404, ""},
		{"GET", "/login", 404, ""},
	}
	for _, tc := range routes {
		reply := server.Do(tc.method, tc.path, site.LoginBody("ACME", "ana", site.Password), site.JSON)
		if reply.Status != tc.status || reply.Header.Get("Allow") != tc.allow || (reply.TraceID == "") != (tc.status == 200) ||
			reply.Header.Get("Content-Type") != "application/json; charset=utf-8" {
			t.Errorf("%+v: got %d %v %s", tc, reply.Status, reply.Header, reply.Body)
		}
	}
	const trace = "0af7651916cd43dd8448eb211c80319c"
	if got := server.Do("GET", "/health?token=x", "", "traceparent: 00-"+trace+"-b7ad6b7169203331-01").Body; got != `{"message":"Auth is healthy."}` {
		t.Errorf("health says %s", got)
	}
	server.Stop()
	lines := server.Lines("request")
	if last := lines[len(lines)-1]; len(lines) != len(routes)+1 || last.TraceID != trace || last.Path != "/health" || last.Status != 200 {
		t.Errorf("logged %+v", lines)
	}

	development := s.Serve("ASPNETCORE_ENVIRONMENT=Development")
	for _, path := range []string{"/swagger", "/swagger/index.html", "/swagger/v1/swagger.json", "/swagger/swagger-ui-bundle.js"} {
		wantStatus(t, development.Do("GET", path, ""), http.StatusOK)
	}
}

func TestNoSpellingOfAPathHidesItFromAProxy(t *testing.T) {
	t.Parallel()
	_, _, server := acme(t)
	for _, path := range []string{
		"/api/v1/auth%2Flogin", "/api%2fv1/auth/login", "/api/v1/auth/login%2F", "/api/security%2Fv1/auth/logout", "/api/v1/tenant%2Fresolve",
		"/api/v1/auth%2Fverify", "/health%2F", "/login%2F", "/login%2Fpassword", "/login/sign-out%2f", "/api/v1/auth%252Flogin", "/api/v1/auth%5Clogin",
		"/api/v1/auth/log%C4%B0n", "/log%C4%B0n", "/login/s%C4%B0gn-out", // U+0130, whose lower case is i
	} {
		// Not Do, which would hold the reply to the schema of the decoded path.
		reply, err := server.Client.Post(server.URL+path, "application/json", strings.NewReader(site.LoginBody("ACME", "ana", site.Password)))
		testkit.Must(t, err)
		testkit.Must(t, reply.Body.Close())
		if reply.StatusCode != http.StatusNotFound {
			t.Errorf("%s gave %d", path, reply.StatusCode)
		}
	}
	// An encoded letter is that letter, to proxies too.
	wantStatus(t, server.Do(http.MethodGet, "/he%61lth?a=%2F", ""), http.StatusOK)
}

func TestOpenAPIKeepsTheClientsNames(t *testing.T) {
	document, err := site.OpenAPI()
	testkit.Must(t, err)
	testkit.Must(t, document.Validate(t.Context()))
	for path, id := range map[string]string{"/api/v1/Auth/login": "Login", "/api/v1/Auth/logout": "Logout", "/api/v1/tenant/resolve": "Resolve"} {
		if got := document.Paths.Value(path).Post.OperationID; got != id {
			t.Errorf("%s is %s", path, got)
		}
	}
	for _, name := range []string{"LoginRequestDto", "LoginDto", "AuthenticatedUserDto", "TenantResolveRequestDto", "TenantResolveDto", "ErrorType"} {
		if document.Components.Schemas[name] == nil {
			t.Errorf("no schema %s", name)
		}
	}
}

func TestResolve(t *testing.T) {
	t.Parallel()
	s := site.New(t)
	const styles = " {\"meta\": {\"name\": \"<b>&\"}}\n"
	s.Register("Styled", identity.Database{Name: "never opened.db"}, new(styles))
	s.Register("Plain", identity.Database{Name: "never opened.db"}, nil)
	server := s.Serve()
	if r := resolve(t, server, " STYLED "); !r.TenantExists || !r.Data.TenantExists || *r.JSONStyles != styles || *r.Data.JSONStyles != styles {
		t.Errorf("got %+v", r)
	}
	if r := resolve(t, server, "plain"); !r.Data.TenantExists || r.Data.JSONStyles != nil {
		t.Errorf("got %+v", r)
	}
	reply := wantStatus(t, server.Do("POST", "/api/v1/tenant/resolve", `{"idCompany":"x"}`, site.JSON), http.StatusNotFound)
	if want := `{"success":false,"message":"Company is invalid or inactive.","data":null,"errorType":"NotFound","traceId":"` + reply.TraceID +
		`","details":null,"tenantExists":false,"jsonStyles":null}`; reply.Body != want {
		t.Errorf("got %s", reply.Body)
	}
	s.Registry.Run("UPDATE Tenants SET JsonStyles = 'new'")
	time.Sleep(takesEffect)
	if r := resolve(t, server, "plain"); r.JSONStyles == nil || *r.JSONStyles != "new" {
		t.Errorf("after a change: %+v", r)
	}
}

func TestMissingColumnIsLoggedAndNeverAdded(t *testing.T) {
	t.Parallel()
	_, tenant, server := acme(t)
	tenant.Run("ALTER TABLE Users DROP COLUMN Department")
	reply := wantStatus(t, server.Login("ACME", "ana", site.Password), http.StatusInternalServerError)
	if e := server.Lines("audit")[0]; e.Tenant != "ACME" || !strings.Contains(e.Error, "Department") || strings.Contains(reply.Body, "Department") {
		t.Errorf("logged %+v, and replied %s", e, reply.Body)
	}
	tenant.Run("ALTER TABLE Users ADD COLUMN Department TEXT")
	server.Token("ACME", "ana")
}

func TestHashUpgrade(t *testing.T) {
	t.Parallel()
	s, tenant, server := acme(t)
	frozen := s.Serve("GSMAUTH_HASH_UPGRADE=false")
	updated := time.Now().Add(-time.Hour).Truncate(time.Second)
	for name, tc := range map[string]struct {
		stored identity.Secret
		want   string // the header of the hash afterwards: v3, SHA-512, so many iterations
	}{
		"sha1":     {site.Hash(site.Password, site.SHA1, 1000), "AQAAAAIAAAPo"},
		"fewer":    {site.Hash(site.Password, site.SHA512, 999), "AQAAAAIAAAPo"},
		"more":     {site.Hash(site.Password, site.SHA256, 4096), "AQAAAAIAABAA"},
		"stronger": {site.Hash(site.Password, site.SHA512, 1001), ""},
	} {
		tenant.AddUser(name, func(u *identity.User) { u.PasswordHash, u.PasswordUpdated = tc.stored, updated })
		earlier := frozen.Token("ACME", name)
		wantStatus(t, server.Login("ACME", name, "wrong"), http.StatusUnauthorized)
		if tenant.User(name).PasswordHash != tc.stored {
			t.Errorf("%s: changed with upgrading off, or by a wrong password", name)
		}
		server.Token("ACME", name)
		after := tenant.User(name)
		if (after.PasswordHash == tc.stored) != (tc.want == "") || !strings.HasPrefix(string(after.PasswordHash), tc.want) || !after.PasswordUpdated.Equal(updated) {
			t.Errorf("%s: now %s, updated %v", name, string(after.PasswordHash), after.PasswordUpdated)
		}
		if server.Token("ACME", name); server.Verify(earlier) != http.StatusOK {
			t.Errorf("%s: the upgrade ended a token", name)
		}
	}
}
