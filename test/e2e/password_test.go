package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/test/testkit/site"
)

func TestChangePassword(t *testing.T) {
	eachState(t, func(t *testing.T, setting string) {
		s, tenant, here := acme(t, setting)
		there := s.Serve(setting)
		before := tenant.AddUser("bartholomew", func(u *identity.User) { u.MustChangePassword = true })
		bystander, token := here.Token("ACME", "ana"), here.Token("ACME", "bartholomew")

		for next, reason := range map[string]string{
			"short": "15 characters", site.Password: "current", "passwordpassword": "", "bartholomew12345": "name", strings.Repeat("x", 1025): "1024", " ": "blank",
		} {
			if reply := wantStatus(t, changePassword(here, token, site.Password, next), http.StatusBadRequest); reply.Details == "" || !strings.Contains(reply.Details, reason) {
				t.Errorf("%.20q: %s", next, reply.Body)
			}
		}
		wantStatus(t, changePassword(here, token, "wrong", newPassword), http.StatusUnauthorized)
		wantStatus(t, changePassword(here, "", site.Password, newPassword), http.StatusUnauthorized)
		if tenant.User("bartholomew").PasswordHash != before.PasswordHash {
			t.Fatal("a refused change wrote the hash")
		}

		others := []string{token, there.Token("ACME", "bartholomew"), s.DotNetToken("ACME", before, time.Now())}
		wantVerify(t, here, http.StatusForbidden, others...)
		reply := wantStatus(t, changePassword(here, token, site.Password, newPassword), http.StatusOK)
		wantVerify(t, here, http.StatusUnauthorized, others...)
		wantVerify(t, here, http.StatusOK, reply.Data.Token, bystander)
		wantVerify(t, there, http.StatusOK, reply.Cookie("gsm_token").Value)
		after := tenant.User("bartholomew")
		if after.MustChangePassword || time.Since(after.PasswordUpdated).Abs() > time.Minute || !strings.Contains(reply.Body, `"passwordChangeRequired":false`) {
			t.Errorf("stored %+v, replied %s", after, reply.Body)
		}
		wantStatus(t, there.Login("ACME", "bartholomew", site.Password), http.StatusUnauthorized)
		wantStatus(t, there.Login("ACME", "bartholomew", newPassword), http.StatusOK)
	})
}

func TestWrongOldPasswordIsAGuess(t *testing.T) {
	t.Parallel()
	_, _, server := acme(t)
	token := server.Token("ACME", "ana")
	for range 10 {
		wantStatus(t, changePassword(server, token, "wrong", newPassword), http.StatusUnauthorized)
	}
	wantStatus(t, changePassword(server, token, site.Password, newPassword), http.StatusTooManyRequests)
	wantStatus(t, server.Login("ACME", "ana", site.Password), http.StatusTooManyRequests)
}

func TestOfChangesAtOnceOneWins(t *testing.T) {
	t.Parallel()
	_, _, server := acme(t, "GSMAUTH_HASH_ITERATIONS=20000")
	token := server.Token("ACME", "ana")
	replies := make([]site.Reply, 4)
	statuses := atOnce(len(replies), func(i int) site.Reply {
		replies[i] = changePassword(server, token, site.Password, fmt.Sprint(newPassword, i))
		return replies[i]
	})
	// A loser is told of the conflict or, if it came later, that its token has ended.
	if statuses[http.StatusOK] != 1 || statuses[http.StatusConflict]+statuses[http.StatusUnauthorized] != 3 {
		t.Fatalf("got %v", statuses)
	}
	for i, reply := range replies {
		if reply.Status == http.StatusOK {
			wantVerify(t, server, http.StatusOK, reply.Data.Token)
			wantStatus(t, server.Login("ACME", "ana", fmt.Sprint(newPassword, i)), http.StatusOK)
		}
	}
}
