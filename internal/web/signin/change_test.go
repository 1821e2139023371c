package signin_test

import (
	"testing"

	"gsmauth/internal/identity"
	"gsmauth/test/testkit/site"
)

func TestForcedChange(t *testing.T) {
	server := acme(t).Serve()
	v := visit(t, server)
	ticket := v.signIn("&return_to=/app", "new", site.Password).leadsTo("/login/password?company=acme&return_to=%2Fapp").givesNoToken().Cookie("gsm_ticket")
	if !ticket.HttpOnly || ticket.MaxAge != 0 || !ticket.Expires.IsZero() || ticket.Path != "/login" || server.Verify(ticket.Value) != 401 {
		t.Fatalf("the ticket is %+v", ticket)
	}
	v.get("/login/password").has(200, "Choose a new password", `autocomplete="new-password"`, "At least 15").lacks("current-password", ticket.Value)
	submit := v.changeForm("?return_to=/app")
	for next, text := range map[string]string{
		"short one": "Use at least 15 characters.", site.Password: "must differ", "abababababababababab": "repeats", " ": "Fill in",
	} {
		submit("", next, next).has(400, text, "return_to=%2Fapp").givesNoToken()
	}
	submit("", newPassword, newPassword+"!").has(400, "not the same").lacks(newPassword)
	if token := submit("", newPassword, newPassword).leadsTo("/app").Cookie("gsm_token"); server.Verify(token.Value) != 200 {
		t.Error("the new token is not good")
	}
	visit(t, server).get("/login/password", "Cookie: gsm_ticket="+ticket.Value).leadsTo("/login")
	visit(t, server).signIn("", "new", newPassword).leadsTo("/login")
}

func TestSigningOutEndsTheTicket(t *testing.T) {
	server := acme(t).Serve()
	v := visit(t, server)
	copied := "Cookie: gsm_ticket=" + v.signIn("", "new", site.Password).Cookie("gsm_ticket").Value
	visit(t, server).get("/login/password", copied).has(200, "Choose a new password")
	v.post("/login/sign-out", nil).leadsTo("/login?done=signed-out")
	visit(t, server).get("/login/password", copied).leadsTo("/login")
}

func TestATicketIsNoWayToGuessTheOldPassword(t *testing.T) {
	s := site.New(t)
	s.AddTenant("ACME").AddUser("new", func(u *identity.User) {
		u.MustChangePassword, u.PasswordHash = true, site.Hash("old secret", site.SHA512, site.Iterations)
	})
	v := visit(t, s.Serve())
	v.signIn("", "new", "old secret").has(303)
	submit := v.changeForm("")
	for _, guess := range []string{"a bad guess", "old secret"} {
		submit("", guess, guess).has(400, "too short")
	}
}

func TestATokenFromTheAPILeadsToTheForcedChange(t *testing.T) {
	server := acme(t).Serve()
	v := visit(t, server)
	token := v.server.Token("ACME", "new")
	visit(t, server).get("/login/password", "Cookie: gsm_ticket="+token).leadsTo("/login")
	v.get("/login?return_to=/app").leadsTo("/login/password?return_to=%2Fapp")
	submit := v.changeForm("?return_to=/app")
	submit("", newPassword, newPassword).has(400, "Fill in", "Current password")
	submit(site.Password, newPassword, newPassword).leadsTo("/app")
}

func TestVoluntaryChange(t *testing.T) {
	server := acme(t).Serve()
	v := visit(t, server)
	old := v.signIn("", "ana", site.Password).Cookie("gsm_token").Value
	submit := v.changeForm("")
	submit("not the password", newPassword, newPassword).has(401, "The current password is not right.")
	submit(site.Password, newPassword, newPassword).leadsTo("/login?done=changed")
	v.get("/login?done=changed").has(200, "Your password has been changed.")
	if server.Verify(old) != 401 {
		t.Error("the earlier token is still good")
	}
}

func TestAFormChangesOnlyItsOwnAccount(t *testing.T) {
	server := acme(t).Serve()
	v := visit(t, server)
	v.signIn("", "ana", site.Password).has(303)
	anas := v.changeForm("")
	v.signIn("", "new", site.Password).has(303) // in another tab
	anas(site.Password, newPassword, newPassword).has(401, "Your session has ended.")

	forced := v.changeForm("")
	v.post("/login/sign-out", nil).has(303)
	forced("", newPassword, newPassword).has(401, "Your session has ended.")
	server.Token("ACME", "new")
}
