package signin_test

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"gsmauth/internal/identity"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

// openForm is a password form as a browser holds it, with the cookie that it had then.
type openForm struct {
	*testing.T
	server                   *site.Server
	cookie, account, current string
}

func openChangeForm(t *testing.T, server *site.Server, user string) openForm {
	v := visit(t, server)
	reply, f := v.signIn("", user, site.Password), openForm{T: t, server: server}
	if ticket := reply.Cookie("gsm_ticket"); ticket.Value != "" {
		f.cookie = "Cookie: gsm_ticket=" + ticket.Value
	} else {
		f.cookie, f.current = "Cookie: gsm_token="+reply.Cookie("gsm_token").Value, site.Password
	}
	f.account = accountField.FindStringSubmatch(v.get("/login/password").Body)[1]
	return f
}

func (f openForm) send(query, next string) page {
	form := url.Values{"account": {f.account}, "password": {f.current}, "new_password": {next}, "repeat_password": {next}}
	return page{f.server.Do(http.MethodPost, "/login/password"+query, form.Encode(), formType, f.cookie), f.T}
}

func (f openForm) saysChanged(p page) {
	f.Helper()
	next := p.has(303).Header.Get("Location")
	visit(f.T, f.server).get(next, "Cookie: gsm_token="+p.Cookie("gsm_token").Value).has(200, "You are signed in", "Your password has been changed.")
}

func eachChange(t *testing.T, test func(t *testing.T, user string)) {
	t.Run("forced", func(t *testing.T) { test(t, "new") })
	t.Run("ordinary", func(t *testing.T) { test(t, "ana") })
}

func TestAChangeSentAgain(t *testing.T) {
	eachChange(t, func(t *testing.T, user string) {
		f := openChangeForm(t, acme(t).Serve(), user)
		first := f.send("", newPassword)
		f.saysChanged(f.send("", newPassword))
		f.saysChanged(f.send("?return_to=/app", newPassword).leadsTo("/login?done=changed&return_to=%2Fapp"))
		f.cookie = "Cookie: gsm_token=" + first.Cookie("gsm_token").Value // the first reply was not lost
		f.saysChanged(f.send("", newPassword))
		f.saysChanged(first)
	})
}

func TestAChangeSentManyTimesAtOnce(t *testing.T) {
	eachChange(t, func(t *testing.T, user string) {
		f := openChangeForm(t, acme(t).Serve("GSMAUTH_HASH_ITERATIONS=20000"), user)
		replies := make([]page, 4)
		var wg sync.WaitGroup
		for i := range replies {
			wg.Go(func() { replies[i] = f.send("", newPassword) })
		}
		wg.Wait()
		for _, reply := range replies {
			f.saysChanged(reply)
		}
		changes := slices.DeleteFunc(f.server.Lines("audit"), func(e site.Line) bool { return e.Event != "password_change" || e.Outcome != "success" })
		if len(changes) != 1 {
			t.Errorf("audited %+v", changes)
		}
	})
}

func TestSendingAgainIsAGuessLikeAnyOther(t *testing.T) {
	eachChange(t, func(t *testing.T, user string) {
		f := openChangeForm(t, acme(t).Serve(), user)
		f.send("", newPassword).has(303)
		for range 10 {
			f.send("", "some other long password").has(401, "Your session has ended.").givesNoToken()
		}
		f.send("", newPassword).has(429).givesNoToken()
		if reply := f.server.Login("ACME", user, newPassword); reply.Status != 429 {
			t.Errorf("a login got %d", reply.Status)
		}
	})
}

func TestOnlyAChangeOfPasswordCanBeSentAgain(t *testing.T) {
	eachChange(t, func(t *testing.T, user string) {
		for name, spoil := range map[string]func(*openForm, site.Tenant){
			"inactive":        func(_ *openForm, db site.Tenant) { db.Run("UPDATE Users SET IsActive = 0") },
			"another profile": func(_ *openForm, db site.Tenant) { db.Run("UPDATE Users SET IdProfile = 1") },
			"must change":     func(_ *openForm, db site.Tenant) { db.Run("UPDATE Users SET PasswordChangeRequired = 1") },
			"no cookie":       func(f *openForm, _ site.Tenant) { f.cookie = "Cookie: a=b" },
			"another's form":  func(f *openForm, _ site.Tenant) { f.account = identity.NewGUID() + "@ACME" },
			"signed out":      nil,
		} {
			t.Run(name, func(t *testing.T) {
				s := site.New(t)
				db := s.AddTenant("ACME")
				held := db.AddUser(user, func(u *identity.User) { u.MustChangePassword = user == "new" })
				server := s.Serve()
				f, winner := openChangeForm(t, server, user), openChangeForm(t, server, user)
				if spoil == nil {
					server.Do(http.MethodPost, "/login/sign-out", "", f.cookie)
				}
				winner.send("", newPassword).has(303)
				if spoil != nil {
					spoil(&f, db)
				}
				f.send("", newPassword).has(401, "Your session has ended.").givesNoToken()
				events := server.Lines("audit")
				if e := events[len(events)-1]; e.Event != "password_change" || e.Reason != "invalid_token" || (e.UserID == held.ID) == (name == "no cookie") {
					t.Errorf("audited %+v", e)
				}
			})
		}
	})
}

func TestAFormFromBeforeAChangeCanStillMakeAnother(t *testing.T) {
	f := openChangeForm(t, acme(t).Serve(), "ana")
	f.cookie, f.current = "Cookie: gsm_token="+f.send("", newPassword).Cookie("gsm_token").Value, newPassword
	f.saysChanged(f.send("", "some other long password"))
	visit(t, f.server).signIn("", "ana", "some other long password").leadsTo("/login")
}

// A second click makes a browser drop the first reply. Here a proxy drops it, so that no timing decides.
func TestBrowserSendsThePasswordFormTwice(t *testing.T) {
	b, d := newTab(t).withoutScripts(), serveDemo(t)
	target, err := url.Parse(d.URL)
	testkit.Must(t, err)
	var posts atomic.Int32
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.ModifyResponse = func(r *http.Response) error {
		if r.Request.Method == http.MethodPost && r.Request.URL.Path == "/login/password" && posts.Add(1)%2 == 1 {
			r.StatusCode, r.Header = http.StatusNoContent, http.Header{}
		}
		return nil
	}
	front := httptest.NewServer(proxy)
	t.Cleanup(front.Close)
	twice := func(keys string) {
		t.Helper()
		testkit.Eventually(t, "a field has the focus", func() bool { return eval[bool](b, `document.activeElement.matches("input")`) })
		b.do(chromedp.KeyEvent(keys + kb.Enter))
		testkit.Eventually(t, "the first reply is dropped", func() bool { return posts.Load()%2 == 1 })
		b.do(chromedp.KeyEvent(kb.Enter))
		b.await("Your password has been changed.")
		b.shows("You are signed in", "Noor Hale")
	}
	b.open(front.URL + "/login?company=ACME&lang=en")
	b.fill("newhire", d.password("ACME", "newhire"))
	twice(newPassword + kb.Tab + newPassword)
	b.click("#change")
	twice(newPassword + kb.Tab + "some other long password" + kb.Tab + "some other long password")
}
