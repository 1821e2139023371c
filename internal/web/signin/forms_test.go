package signin_test

import (
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"

	"gsmauth/test/gateway"
	"gsmauth/test/testkit/site"
)

func TestBrowserKeepsTheFragment(t *testing.T) {
	gateway.Each(t, func(t *testing.T, proxy string) {
		b := newTab(t).withoutScripts()
		// Only the first host is a secure context, to which browsers send Sec-Fetch-Site.
		for _, host := range []string{"127.0.0.1", "app.test"} {
			d := serveDemo(t)
			target := at(host, gateway.Start(t, proxy, strings.TrimPrefix(d.URL, "http://"))) + "/app?a=1#/orders/2"
			follow := func(until string) {
				b.open(linkFromElsewhere(t, target))
				b.do(chromedp.Click(chromedp.CSS("a")))
				b.await(until)
			}
			follow("Company ID")
			b.fill("VERDE")
			b.click("#other-company")
			b.fill("ACME")
			b.fill("newhire", "not the password")
			b.fill(d.password("ACME", "newhire"))
			b.click("#to-en")
			b.fill(newPassword, "something else")
			b.fill(newPassword, newPassword)
			b.is("location.href", target)

			follow("Welcome back")
			b.click("#continue")
			b.is("location.href", target)
			b.shows(`"X-Company-Id":["ACME"]`)
		}
	})
}

func TestAStepLeadsOnlyWhereAReturnAddressMay(t *testing.T) {
	v := visit(t, acme(t).Serve())
	v.post("/login", url.Values{"go": {"/app?a=1"}}).leadsTo("/app?a=1")
	v.post("/login", url.Values{"go": {"//elsewhere.test"}}).leadsTo("/login")
	v.get("/login?go=/app").has(200)
	page{v.server.Do(http.MethodPost, "/login", "go=/app", formType, "Sec-Fetch-Site: cross-site"), t}.has(403)
}

func TestTheSignInFormWorksWhereverItIsShown(t *testing.T) {
	v := visit(t, acme(t).Serve())
	v.post("/login/password?company=ACME", nil).has(401, "Your session has ended.", `name="step" value="sign-in"`)
	v.post("/login/password?return_to=/app", url.Values{"step": {"sign-in"}, "company": {"ACME"}, "username": {"ana"}, "password": {site.Password}}).leadsTo("/app")
}

func TestALinkFromAnotherSiteFindsAnySessionAndNeverLoops(t *testing.T) {
	server := acme(t).Serve()
	mark := server.Login("ACME", "ana", site.Password).Cookie("gsm_signed_in")
	if mark == nil {
		t.Fatal("the API's login leaves no mark")
	}
	page{server.Do(http.MethodGet, "/login?return_to=/app", "", "Cookie: gsm_signed_in="+mark.Value), t}.has(200, "Welcome back")
	stale := page{server.Do(http.MethodPost, "/login", "go=/app", formType, "Cookie: gsm_signed_in="+mark.Value), t}.leadsTo("/app")
	if c := stale.Cookie("gsm_signed_in"); c == nil || c.Value != "" {
		t.Error("a mark without a token would lead back to the same screen")
	}
}

func TestSigningInAndOutAreSafeToSendTwice(t *testing.T) {
	server := acme(t).Serve()
	// Both carry the cookies from before the first reply, as after a double click.
	twice := func(path, form, cookie string) (replies [2]page) {
		var both sync.WaitGroup
		for i := range replies {
			both.Go(func() { replies[i] = page{server.Do(http.MethodPost, path, form, formType, "Cookie: "+cookie), t} })
		}
		both.Wait()
		return replies
	}
	for _, in := range twice("/login?company=ACME&return_to=/app", anasForm, "a=b") {
		token := in.leadsTo("/app").Cookie("gsm_token").Value
		visit(t, server).get("/login", "Cookie: gsm_token="+token).has(200, "You are signed in")
		for range 2 {
			for _, out := range twice("/login/sign-out", "", "gsm_token="+token) {
				out.leadsTo("/login?done=signed-out")
			}
		}
		if server.Verify(token) != 401 {
			t.Error("the token outlived signing out")
		}
	}
	for _, in := range twice("/login?company=ACME", strings.Replace(anasForm, "=ana", "=new", 1), "a=b") {
		visit(t, server).get("/login/password", "Cookie: gsm_ticket="+in.has(303).Cookie("gsm_ticket").Value).has(200, "Choose a new password")
	}
}

func TestWhatIsPastedOrSetTwiceIsRead(t *testing.T) {
	v := visit(t, acme(t).Serve())
	v.get("/login?company=%E2%80%8B").has(200, "Company ID")
	v.signIn("", "\u200b", site.Password).has(400, "Fill in every field.")
	v.post("/login?company=%EF%BB%BFacme", url.Values{"username": {"ana\u200b"}, "password": {site.Password}}).leadsTo("/login")
	for _, more := range []string{"; foo", ", application/x-www-form-urlencoded"} {
		page{v.server.Do(http.MethodPost, "/login?company=ACME", anasForm, formType+more), t}.leadsTo("/login")
	}
}
