package signin_test

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"gsmauth/test/testkit/site"
)

var (
	keyGroup = regexp.MustCompile(`<span>([A-Z2-7]{4})</span>`)
	factorID = regexp.MustCompile(`name="factor" value="([^"]+)"`)
)

func (p page) seed() (key string) {
	for _, group := range keyGroup.FindAllStringSubmatch(p.has(200, `id="key"`).Body, -1) {
		key += group[1]
	}
	return key
}

func (v visitor) enter(code string, more ...string) page {
	form := url.Values{"code": {code}}
	for _, name := range more {
		form.Set(name, "on")
	}
	return v.post("/login/code", form)
}

func (v visitor) confirm() page {
	return v.post("/login/factors", url.Values{"step": {"confirm"}, "password": {site.Password}})
}

func withFactors(t *testing.T, policy string) (*site.Site, *site.Server) {
	s := acme(t)
	s.WithFactors("", policy)
	return s, s.Serve()
}

func TestATicketServesOnlyItsOwnStep(t *testing.T) {
	t.Parallel()
	_, server := withFactors(t, "policy: optional")
	e, v := server.Enrol("ACME", "new"), visit(t, server)
	account := accountField.FindStringSubmatch(v.get("/login/password", site.Bearer(e.Token)).Body)[1]
	v.signIn("", "new", site.Password).leadsTo("/login/code?company=acme").givesNoToken()
	v.get("/login/password").leadsTo("/login")
	v.post("/login/password", url.Values{"account": {account}, "new_password": {newPassword}, "repeat_password": {newPassword}}).has(401).givesNoToken()
	v.get("/login/enrol").leadsTo("/login/code")
	v.post("/login/enrol", url.Values{"code": {site.Code(t, e.Seed, 1)}}).leadsTo("/login/code?done=added").givesNoToken()
	for _, action := range []string{"renew", "remove", "rename"} {
		v.post("/login/factors", url.Values{"do": {action}}).has(401).givesNoToken()
	}
	v.enter("000").has(401, "That code is not right").givesNoToken()
	v.enter(e.RecoveryCodes[0]).leadsTo("/login/password").givesNoToken()
	v.changeForm("")("", newPassword, newPassword).has(303)
	v.get("/login").has(200, "You are signed in")
	if outcome := server.Lines("audit")[3]; outcome.Outcome != "pending" || outcome.Reason != "code_required" {
		t.Errorf("the password alone is audited as %+v", outcome)
	}
}

func TestForcedEnrolment(t *testing.T) {
	t.Parallel()
	_, server := withFactors(t, "policy: required")
	thief, owner := visit(t, server), visit(t, server)
	thief.signIn("", "ana", site.Password).givesNoToken()
	stolen := thief.get("/login/enrol").seed()
	ticket := owner.signIn("", "ana", site.Password).leadsTo("/login/enrol?company=acme").Cookie("gsm_ticket")
	seed := owner.get("/login/enrol").seed()
	if seed == stolen || owner.get("/login/enrol?lang=es").has(200, "Necesitas").seed() != seed {
		t.Error("a seed is shared between sign-ins, or does not last through one")
	}
	form := url.Values{"code": {site.Code(t, seed, 0)}}
	owner.post("/login/enrol?lang=en", url.Values{"code": form["code"], "name": {strings.Repeat("x", 61)}}).has(400, "too long")
	if done := owner.post("/login/enrol", form).has(200, "not shown again"); strings.Count(done.Body, "<li><code>") != 10 || done.Cookie("gsm_token") == nil {
		t.Errorf("got %s", done.main())
	}
	page{server.Do(http.MethodPost, "/login/enrol", form.Encode(), formType, "Cookie: gsm_ticket="+ticket.Value), t}.leadsTo("/login/code?done=added").givesNoToken()
	thief.post("/login/enrol", url.Values{"code": {site.Code(t, stolen, 0)}}).has(401).givesNoToken()

	owner.confirm().leadsTo("/login/code")
	owner.enter(site.Code(t, seed, 1)).leadsTo("/login/factors")
	id := factorID.FindStringSubmatch(owner.get("/login/factors").Body)[1]
	owner.post("/login/factors", url.Values{"do": {"remove"}, "factor": {id}}).has(403, "must keep a second factor")
}

func TestARememberedBrowser(t *testing.T) {
	t.Parallel()
	s, server := withFactors(t, "policy: optional")
	e, v := server.Enrol("ACME", "ana"), visit(t, server)
	server.Enrol("ACME", "new")
	v.signIn("", "ana", site.Password)
	cookie := v.enter(e.RecoveryCodes[0], "remember").leadsTo("/login").Cookie("gsm_remembered")
	if cookie.MaxAge != 30*24*60*60 || !cookie.HttpOnly {
		t.Errorf("the cookie is %v", cookie)
	}
	v.post("/login/sign-out", nil)
	v.signIn("", "new", site.Password).leadsTo("/login/code?company=acme")
	v.signIn("", "ana", site.Password).leadsTo("/login")

	// That is not enough for a route that asks, nor for changing factors.
	const strict = "/api/v1/auth/verify?require_second_factor=true"
	offer := v.get(strict, "X-Forwarded-Uri: /pay", "X-Forwarded-Method: GET", "Accept: text/html").has(403).Header.Get("X-Sign-In")
	v.get(offer).leadsTo("/login/code?return_to=%2Fpay").givesNoToken()
	v.post(offer, url.Values{"code": {e.RecoveryCodes[1]}}).leadsTo("/pay")
	v.get(strict).has(200)
	v.get("/login/code").leadsTo("/login").givesNoToken()
	v.post("/login/factors", url.Values{"do": {"renew"}}).has(401, "Confirm your password again")
	v.confirm().leadsTo("/login/code")
	v.get("/login/code").lacks(`name="remember"`)
	v.enter(e.RecoveryCodes[2]).leadsTo("/login/factors")

	s.Configure("second_factor: {policy: optional, remember_browser: false}")
	asks := visit(t, s.Serve())
	page{asks.server.Do(http.MethodPost, "/login?company=acme", url.Values{"username": {"ana"}, "password": {site.Password}}.Encode(), formType,
		"Cookie: gsm_remembered="+cookie.Value), t}.leadsTo("/login/code?company=acme")
	if asks.get("/login/code").lacks(`name="remember"`); asks.enter(e.RecoveryCodes[3], "remember").has(303).Cookie("gsm_remembered") != nil {
		t.Error("the browser is remembered against the policy")
	}

	v.post("/login/factors", url.Values{"do": {"renew"}}).has(200, "not shown again")
	v.signIn("", "ana", site.Password).leadsTo("/login/code?company=acme")
	v.enter(e.RecoveryCodes[4]).has(401)
}

func TestTheCodeFormSentTwice(t *testing.T) {
	t.Parallel()
	_, server := withFactors(t, "policy: optional")
	code := server.Enrol("ACME", "ana").RecoveryCodes[0]
	ticket := visit(t, server).signIn("", "ana", site.Password).Cookie("gsm_ticket").Value
	send := func(code string) page {
		return page{server.Do(http.MethodPost, "/login/code", "code="+code, formType, "Cookie: gsm_ticket="+ticket), t}
	}
	for range 2 {
		if token := send(code).leadsTo("/login").Cookie("gsm_token"); server.Verify(token.Value) != 200 {
			t.Error("the token is not good")
		}
	}
	send("123").has(401).givesNoToken()
	other := visit(t, server)
	other.signIn("", "ana", site.Password)
	other.enter(code).has(401).givesNoToken()
}

func TestAnApplicationsLogoutEndsTheChangingOfFactors(t *testing.T) {
	t.Parallel()
	_, server := withFactors(t, "policy: optional")
	e, v := server.Enrol("ACME", "ana"), visit(t, server)
	v.signIn("", "ana", site.Password)
	v.enter(e.RecoveryCodes[0])
	v.confirm()
	reply := v.enter(e.RecoveryCodes[1]).leadsTo("/login/factors")
	before := "Cookie: gsm_ticket=" + reply.Cookie("gsm_ticket").Value + "; gsm_token=" + reply.Cookie("gsm_token").Value
	renew := func() page {
		return page{server.Do(http.MethodPost, "/login/factors", "do=renew", formType, before), t}
	}
	renew().has(200, "not shown again")
	renew().has(200, "not shown again") // as after a double click
	v.post("/api/v1/auth/logout", nil).has(200)
	renew().has(401).givesNoToken()
	v.post("/login/factors", url.Values{"do": {"renew"}}).has(401).givesNoToken()
}
