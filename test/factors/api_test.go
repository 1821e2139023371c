package factors

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/test/testkit/site"
	"gsmauth/test/testkit/testdb"
	"gsmauth/test/testkit/testredis"
)

func TestAnAuthenticatorFromEnrolmentToRemoval(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Engines, func(t *testing.T, engine dsn.Engine) {
		a := newACME(t, engine, optional)
		server, replica, plain := a.Serve(), a.Serve(), a.Serve(noPolicy, noKey)
		token, other := server.Token("ACME", "ana"), plain.Token("ACME", "ana")
		wantAMR(t, token, "pwd")
		want(t, http.StatusForbidden, plain.TOTP(http.MethodPost, other, site.Password, ""))
		wantRefused(t, "", server.TOTP(http.MethodPost, token, "not the password", ""))
		want(t, http.StatusBadRequest, server.TOTP(http.MethodPut, token, "", "123456"))
		if _, err := a.db.Exec("SELECT 1 FROM " + a.table); err == nil {
			t.Error("the table was made before it was needed")
		}

		begun := want(t, http.StatusOK, server.TOTP(http.MethodPost, token, site.Password, "")).Data
		seed := begun.Secret
		wantText(t, begun.URI, "otpauth://totp/ACME:ana?secret="+seed+"&issuer=ACME")
		replica.Token("ACME", "ana") // what is not confirmed is not demanded
		wantRefused(t, "invalid_code", server.TOTP(http.MethodPut, token, "", site.Code(t, seed, 5)))
		first := site.Code(t, seed, 0)
		done := want(t, http.StatusOK, replica.TOTP(http.MethodPut, token, "", first)).Data
		codes := done.RecoveryCodes
		a.KeepSecret(append([]string{seed}, codes...)...)
		if n := len(slices.Compact(slices.Sorted(slices.Values(codes)))); n != 10 || a.rows(t, "version = 1") != 11 ||
			a.rows(t, "data LIKE '%"+seed+"%' OR data LIKE '%"+codes[0][:6]+"-%'") != 0 {
			t.Errorf("%d codes, or not 11 rows, or a secret in the clear", n)
		}
		want(t, http.StatusBadRequest, server.TOTP(http.MethodPut, token, "", first))

		// This server has just seen that there is no table, and has neither the key nor the policy.
		wantRefused(t, "code_required", plain.Login("ACME", "ana", site.Password))
		want(t, http.StatusServiceUnavailable, plain.LoginWithCode("ACME", "ana", site.Code(t, seed, 1)))
		want(t, http.StatusOK, plain.LoginWithCode("ACME", "ana", strings.ToUpper(strings.ReplaceAll(codes[0], "-", " "))))
		wantEnded(t, server, other)
		wantAMR(t, done.Token, "pwd otp mfa")
		if server.Verify(token) != http.StatusOK || server.Verify(done.Token) != http.StatusOK {
			t.Error("the change ended the token that made it, or the one that it gave")
		}

		if wrong, bob := server.Login("ACME", "ana", "wrong"), server.Login("ACME", "bob", "wrong"); wrong.Message != bob.Message || wrong.Details != "" {
			t.Errorf("a wrong password shows the factor: %s", wrong.Body)
		}
		wantRefused(t, "invalid_code", server.LoginWithCode("ACME", "ana", first))
		wantRefused(t, "invalid_code", server.LoginWithCode("ACME", "ana", codes[0]))
		for _, code := range []string{site.Code(t, seed, 1), codes[1]} {
			if n := successes(code, server, replica); n != 1 {
				t.Errorf("one code signed in %d times", n)
			}
			a.Run("", "user", "unlock", "--tenant", "ACME", "ana")
		}
		want(t, http.StatusOK, server.LoginWithCode("ACME", "bob", "ignored"))

		wantRefused(t, "code_required", server.TOTP(http.MethodPost, done.Token, site.Password, ""))
		wantRefused(t, "code_required", server.TOTP(http.MethodDelete, done.Token, site.Password, ""))
		wantRefused(t, "", server.TOTP(http.MethodDelete, done.Token, "wrong", codes[2]))
		removed := want(t, http.StatusOK, server.TOTP(http.MethodDelete, done.Token, site.Password, codes[2])).Data.Token
		wantEnded(t, server, token)
		if server.Token("ACME", "ana"); a.rows(t, "1 = 1") != 0 || server.Verify(removed) != http.StatusOK {
			t.Error("rows are left, or the new token is not good")
		}
		want(t, http.StatusForbidden, server.Do(http.MethodGet, "/api/v1/auth/verify?require_second_factor=true", "", site.Bearer(removed)))
		wantText(t, replica.Log(), `"event":"factor_add","outcome":"success"`, `"factor":"totp"`)
		wantText(t, server.Log(), `"event":"factor_remove","outcome":"success"`, `"reason":"wrong_code"`)
	})
}

func TestANewAuthenticatorReplacesTheOld(t *testing.T) {
	t.Parallel()
	a := newACME(t, dsn.SQLite, optional)
	server := a.Serve("GSMAUTH_STATE_URL=redis://" + testredis.Start(t).Address)
	old := server.Enrol("ACME", "ana")
	seed := want(t, http.StatusOK, server.TOTP(http.MethodPost, old.Token, site.Password, old.RecoveryCodes[0])).Data.Secret
	want(t, http.StatusOK, server.TOTP(http.MethodPut, old.Token, "", site.Code(t, seed, 0)))
	wantRefused(t, "invalid_code", server.LoginWithCode("ACME", "ana", site.Code(t, old.Seed, 1)))
	wantRefused(t, "invalid_code", server.LoginWithCode("ACME", "ana", old.RecoveryCodes[1]))
	want(t, http.StatusOK, server.LoginWithCode("ACME", "ana", site.Code(t, seed, 1)))

	// A spared token still ends at logout, and proof goes stale.
	want(t, http.StatusOK, server.Do(http.MethodPost, "/api/v1/auth/logout", "", site.Bearer(old.Token)))
	wantEnded(t, server, old.Token)
	bob := server.Token("ACME", "bob")
	seed = server.TOTP(http.MethodPost, bob, site.Password, "").Data.Secret
	a.db.Run("UPDATE gsmauth_factors SET created = datetime('now', '-11 minutes')")
	want(t, http.StatusBadRequest, server.TOTP(http.MethodPut, bob, "", site.Code(t, seed, 0)))
}

func TestWrongCodesHaveACountOfTheirOwn(t *testing.T) {
	t.Parallel()
	a := newACME(t, dsn.SQLite, optional)
	server := a.Serve("GSMAUTH_THROTTLE_FAILURES=3", "GSMAUTH_THROTTLE_WAIT=10m")
	e := server.Enrol("ACME", "ana")
	for _, wrong := range []string{site.Code(t, e.Seed, 4), "aaaaaa-aaaaaa-aaaaaa-aaaaaa", strings.Repeat("9", 50_000)} {
		wantRefused(t, "invalid_code", server.LoginWithCode("ACME", "ana", wrong))
		wantRefused(t, "code_required", server.Login("ACME", "ana", site.Password))
	}
	a.Run(site.Password, "user", "passwd", "--tenant", "ACME", "ana")
	want(t, http.StatusTooManyRequests, server.LoginWithCode("ACME", "ana", e.RecoveryCodes[0]))
	wantRefused(t, "", server.Login("ACME", "ana", "wrong"))
	a.Run("", "user", "unlock", "--tenant", "ACME", "ana")
	want(t, http.StatusOK, server.LoginWithCode("ACME", "ana", e.RecoveryCodes[0]))
}

func TestCodeAfterPassword(t *testing.T) {
	t.Parallel()
	a := newACME(t, dsn.SQLite, optional+", code_after_password: true")
	a.db.AddUser("digits", func(u *identity.User) { u.PasswordHash = site.Hash("ends in 123456", site.SHA512, site.Iterations) })
	server := a.Serve()
	code := site.Code(t, server.Enrol("ACME", "ana").Seed, 1)
	want(t, http.StatusOK, server.Login("ACME", "digits", "ends in 123456"))
	wantRefused(t, "code_required", server.Login("ACME", "ana", site.Password))
	for _, user := range []string{"bob", "nobody"} {
		wantRefused(t, "", server.Login("ACME", user, site.Password+code))
	}
	wantRefused(t, "", server.Login("ACME", "ana", "wrong"+code))
	wantRefused(t, "", a.Serve(noPolicy).Login("ACME", "ana", site.Password+code))
	wantAMR(t, want(t, http.StatusOK, server.Login("ACME", "ana", site.Password+code)).Data.Token, "pwd otp mfa")
	wantRefused(t, "invalid_code", server.Login("ACME", "ana", site.Password+code))
}

func TestRequiredOfSome(t *testing.T) {
	t.Parallel()
	a := newACME(t, dsn.SQLite, optional)
	a.AddTenant("FREE").AddUser("ana", func(u *identity.User) { u.Profile = 1 })
	cleo := a.db.AddUser("cleo", func(u *identity.User) { u.Profile = 1 })
	before := a.Serve()
	e, earlier := before.Enrol("ACME", "ana"), before.Token("ACME", "cleo")
	a.Configure("second_factor: {tenants: {acme: required}, profiles: [1]}")
	server := a.Serve()

	wantRefused(t, "enrolment_required", server.Login("ACME", "cleo", site.Password))
	want(t, http.StatusForbidden, server.TOTP(http.MethodPost, server.Token("FREE", "ana"), site.Password, ""))
	for token, status := range map[string]int{
		e.Token: 200, server.Token("ACME", "bob"): 200, a.DotNetToken("acme", a.bob, time.Now()): 200,
		earlier: 401, a.DotNetToken("acme", cleo, time.Now()): 401, a.DotNetToken("acme", a.ana, time.Now().Add(time.Minute)): 401,
	} {
		if got := server.Verify(token); got != status {
			t.Errorf("got %d for %s, want %d", got, token, status)
		}
	}
	wantText(t, want(t, http.StatusForbidden, server.TOTP(http.MethodDelete, e.Token, site.Password, e.RecoveryCodes[0])).Details, "last_factor")

	body, _ := json.Marshal(map[string]string{"oldPassword": site.Password, "newPassword": "granite kettle under moon"})
	want(t, http.StatusUnauthorized, server.Do(http.MethodPut, "/api/v1/auth/password", string(body), site.JSON, site.Bearer(earlier)))
	wantAMR(t, want(t, http.StatusOK, server.Do(http.MethodPut, "/api/v1/auth/password", string(body), site.JSON, site.Bearer(e.Token))).Data.Token, "pwd mfa")
}

func TestARouteAsksForASecondFactor(t *testing.T) {
	t.Parallel()
	server := newACME(t, dsn.SQLite, optional).Serve()
	ana, bob := server.Enrol("ACME", "ana").Token, server.Token("ACME", "bob")
	verify := func(token, value string) site.Reply {
		return server.Do(http.MethodGet, "/api/v1/auth/verify?require_second_factor="+value, "", "Cookie: gsm_token="+token,
			"X-Forwarded-Uri: /payroll", "X-Forwarded-Method: GET", "Accept: text/html")
	}
	want(t, http.StatusOK, verify(ana, "true"))
	want(t, http.StatusOK, verify(bob, "false"))
	want(t, http.StatusForbidden, verify(ana, "yes"))
	want(t, http.StatusForbidden, verify(bob, "true&require_second_factor=false"))
	wantText(t, want(t, http.StatusForbidden, verify(bob, "true")).Header.Get("X-Sign-In"), "/login/enrol?return_to=%2Fpayroll")
}
