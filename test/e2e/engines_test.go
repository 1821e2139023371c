package e2e

import (
	"net/http"
	"testing"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/test/testkit/site"
	"gsmauth/test/testkit/testdb"
)

func wantStatus(t testing.TB, reply site.Reply, status int) site.Reply {
	t.Helper()
	if reply.Status != status {
		t.Fatalf("got %d %s, want %d", reply.Status, reply.Body, status)
	}
	return reply
}

// The registry is on each engine in turn, with one tenant beside it, named by host and
// port alone, and one on SQLite. Both have a josé.
func TestWholeSessionOnEveryEngine(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Engines, func(t *testing.T, engine dsn.Engine) {
		s := site.On(t, testdb.New(t, engine))
		near, far := s.NewTenant(engine), s.AddTenant("Far")
		row := near.Row()
		if row.Server = ""; engine != dsn.SQLite {
			row.Server = near.Address()
		}
		s.Register("Ñandú", row, new(`{"meta":{"name":"Ñandú 😀"}}`))
		weak := site.Hash(site.Password, site.SHA256, 500)
		josé := near.AddUser("josé", func(u *identity.User) { u.PasswordHash = weak })
		far.AddUser("josé", func(u *identity.User) { u.PasswordHash = site.Hash("the other one's", site.SHA512, 1000) })
		server := s.Serve()

		wantStatus(t, server.Login("far", "josé", site.Password), http.StatusUnauthorized)
		wantStatus(t, server.Login("ñANDÚ", "josé", "the other one's"), http.StatusUnauthorized)
		wantStatus(t, server.Login("ñANDÚ", "jose", site.Password), http.StatusUnauthorized)
		wantStatus(t, server.Login("far", "josé", "the other one's"), http.StatusOK)
		before := time.Now().Add(-time.Second)
		login := wantStatus(t, server.Login(" ñANDÚ ", " JOSÉ ", site.Password), http.StatusOK)
		if got := login.Data.User; got.IDUser != josé.ID || got.Username != "josé" {
			t.Errorf("signed in as %+v", got)
		}
		stored := near.User("josé")
		if stored.LastSession.Before(before) || stored.LastSession.After(time.Now()) {
			t.Errorf("LastSessionDate is %v", stored.LastSession)
		}
		if stored.PasswordHash == weak || !stored.PasswordUpdated.IsZero() {
			t.Errorf("upgraded: %v; PasswordUpdateDate: %v", stored.PasswordHash != weak, stored.PasswordUpdated)
		}
		verified := wantStatus(t, server.Do("GET", "/api/v1/auth/verify", "", site.Bearer(login.Data.Token)), http.StatusOK)
		if got := verified.Header.Get("X-Company-Id"); got != "Ñandú" {
			t.Errorf("X-Company-Id is %q", got)
		}
		if got := resolve(t, server, "ñandú").Data.JSONStyles; got == nil || *got != `{"meta":{"name":"Ñandú 😀"}}` {
			t.Errorf("jsonStyles is %v", got)
		}

		changed := wantStatus(t, changePassword(server, login.Data.Token, site.Password, newPassword), http.StatusOK)
		if old, fresh := server.Verify(login.Data.Token), server.Verify(changed.Data.Token); old != http.StatusUnauthorized || fresh != http.StatusOK {
			t.Errorf("after a change the old token gets %d and the new one %d", old, fresh)
		}
		wantStatus(t, server.Login("ñandú", "josé", newPassword), http.StatusOK)
		wantStatus(t, logout(server, site.Bearer(changed.Data.Token)), http.StatusOK)
		if got := server.Verify(changed.Data.Token); got != http.StatusUnauthorized {
			t.Errorf("after logout: %d", got)
		}
	})
}

func TestReadOnlyDatabaseUserStillSignsIn(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Servers, func(t *testing.T, engine dsn.Engine) {
		s := site.New(t)
		tenant := s.NewTenant(engine)
		tenant.AddUser("ana")
		row := tenant.Reader(`Pa;s=s@w/o'r"d?#%&+\ {1}`).Row()
		row.User, row.Password = " "+row.User+" ", " "+row.Password+" "
		s.Register("RO", row, nil)
		server := s.Serve()
		server.Token("RO", "ana")
		if lines := server.Lines("LastSessionDate was not written"); len(lines) != 1 || lines[0].Tenant != "RO" {
			t.Errorf("the log says %+v", lines)
		}
	})
}
