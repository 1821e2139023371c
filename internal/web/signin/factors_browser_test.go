package signin_test

import (
	"bytes"
	"html"
	"net"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/webauthn"
	"github.com/chromedp/chromedp"

	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

// scan reads the screen's QR code as a phone would.
func (b *tab) scan() string {
	b.Helper()
	picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
	testkit.Must(b, err)
	zbar := exec.Command(testkit.Program(b, "zbarimg"), "--quiet", "--raw", "--nodbus", "-")
	zbar.Stdin = bytes.NewReader(picture)
	text, err := zbar.Output()
	testkit.Must(b, err)
	return strings.TrimSpace(string(text))
}

func (b *tab) write(selector, text string) {
	b.Helper()
	b.do(chromedp.SendKeys(chromedp.CSS(selector), text))
}

func TestBrowserEnrolsAnAuthenticatorWithoutScripts(t *testing.T) {
	_, server := withFactors(t, "policy: required")
	b := newTab(t).withoutScripts()
	b.scheme("dark")
	b.open(server.URL + "/login?company=acme")
	b.fill("new", site.Password)
	b.shows("You need a second factor", "Acme Freight")
	seed := strings.Join(strings.Fields(eval[string](b, `document.getElementById("key").textContent`)), "")
	if got := b.scan(); got != "otpauth://totp/ACME:new?secret="+seed+"&issuer=ACME" {
		t.Fatalf("the QR code says %q", got)
	}
	b.write("#code", site.Code(t, seed, 0))
	b.write("#name", "<b>Phone</b>")
	b.click("#confirm")
	codes := strings.Fields(eval[string](b, `document.getElementById("codes").innerText`))
	b.click("#saved")
	b.fill(newPassword, newPassword)
	b.click("#sign-out")
	b.fill("new", newPassword)
	b.fill(site.Code(t, seed, 1))

	b.click("#factors")
	b.shows("<b>Phone</b>", "Unused: 10", "confirm your password")
	b.fill(newPassword)
	b.fill(codes[9])
	b.write(`.factors [name="name"]`, "!")
	b.click(`[value="rename"]`)
	b.shows("The name has been saved.", "!", "Unused: 9")
	b.click("#add")
	second, _ := url.Parse(b.scan())
	b.write("#code", site.Code(t, second.Query().Get("secret"), 0))
	b.click("#confirm")
	b.click(`[value="remove"]`)
	if b.shows("Authenticator app", "Unused: 9"); strings.Contains(b.text(), "Phone") {
		t.Errorf("the first authenticator is still there:\n%s", b.text())
	}
	b.click("#finish")
	b.shows("You are signed in")
	b.staysOn(server.URL + "/login")
}

// passkeySite is served on localhost, since browsers make no passkey for an IP address.
func passkeySite(t *testing.T, policy string) (s *site.Site, server *site.Server, origin string) {
	address := testkit.FreeAddress(t)
	_, port, _ := net.SplitHostPort(address)
	s, origin = acme(t), "http://localhost:"+port
	s.WithFactors("", policy)
	s.Environ = append(s.Environ, "GSMAUTH_PUBLIC_URL="+origin)
	return s, s.Serve("ASPNETCORE_URLS=http://" + address), origin
}

// plugIn gives the browser an authenticator that is touched at once. One that verifies also answers autofill at once.
func (b *tab) plugIn(verifies bool) webauthn.AuthenticatorID {
	_, err := chromedp.Call(b.ctx, webauthn.Enable, webauthn.EnableParams{})
	testkit.Must(b, err)
	added, err := chromedp.Call(b.ctx, webauthn.AddVirtualAuthenticator, webauthn.AddVirtualAuthenticatorParams{Options: &webauthn.VirtualAuthenticatorOptions{
		Protocol: webauthn.AuthenticatorProtocolCtap2, Transport: map[bool]webauthn.AuthenticatorTransport{true: "internal", false: "usb"}[verifies],
		HasResidentKey: verifies, HasUserVerification: verifies, IsUserVerified: verifies, AutomaticPresenceSimulation: true,
	}})
	testkit.Must(b, err)
	return added.AuthenticatorID
}

// assertion has the authenticator sign a page's challenge, and returns the answer without sending it.
func (b *tab) assertion(page string) string {
	b.Helper()
	challenge := regexp.MustCompile(`challenge&#34;:&#34;([\w-]+)`).FindStringSubmatch(page)[1]
	return eval[string](b, `navigator.credentials.get({publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(
		{challenge: "`+challenge+`", userVerification: "required"})}).then(JSON.stringify)`)
}

func TestBrowserUsesASecurityKeyAsTheSecondFactor(t *testing.T) {
	_, server, origin := passkeySite(t, "policy: required")
	b := newTab(t)
	b.plugIn(false)
	b.open(origin + "/login?company=acme")
	b.fill("ana", site.Password)
	b.click("#passkey")
	b.click("#saved")
	b.click("#sign-out")
	if reply := server.Login("ACME", "ana", site.Password); reply.Details != "code_required" {
		t.Errorf("the API says %s", reply.Body)
	}
	b.fill("ana", site.Password)
	b.shows("Use your passkey")
	b.click("#passkey")
	b.shows("You are signed in")
	if lines := server.Lines("audit"); lines[len(lines)-1].Factor != "passkey" {
		t.Errorf("the login is audited as %+v", lines[len(lines)-1])
	}
	b.staysOn(origin + "/login")
}

func TestBrowserSignsInByAPasskeyAlone(t *testing.T) {
	s, server, origin := passkeySite(t, "policy: optional")
	b := newTab(t)
	b.open(origin + "/login?company=acme")
	b.fill("ana", site.Password)
	key := b.plugIn(true)
	b.click("#factors")
	b.fill(site.Password)
	b.click("#add")
	b.click("#passkey")
	b.click("#saved")
	b.shows("Passkey", "Unused: 10")

	// As in another browser: no cookie, and nothing typed.
	_, err := chromedp.Call(b.ctx, network.ClearBrowserCookies, cdp.Empty{})
	testkit.Must(t, err)
	b.open(origin + "/login")
	b.await("You are signed in")

	host := "X-Forwarded-Host: " + strings.TrimPrefix(origin, "http://")
	answer := func() string {
		return b.assertion(visit(t, server).get("/login", host).Body)
	}
	send := func(to *site.Server, answer string) page {
		return visit(t, to).post("/login", url.Values{"step": {"passkey"}, "answer": {answer}})
	}
	visit(t, server).get("/login").has(200).lacks("<script", "webauthn") // on another host
	good := answer()
	send(s.Serve("GSMAUTH_PUBLIC_URL=http://localhost:1"), good).has(401, "not accepted").givesNoToken()
	send(server, strings.Replace(good, `"signature":"ME`, `"signature":"MF`, 1)).has(401).givesNoToken()
	shown := visit(t, server).get("/login", host).Body
	older, newer := answer(), b.assertion(shown)
	if token := send(server, newer).leadsTo("/login").Cookie("gsm_token"); server.Verify(token.Value) != 200 {
		t.Error("the token is not good")
	}
	send(server, older).has(401).givesNoToken() // its counter is behind, as a copy's would be
	sameChallenge := b.assertion(shown)
	send(server, sameChallenge).has(401).givesNoToken()
	send(server, "{").has(401).givesNoToken()

	s.Run("", "user", "disable", "--tenant", "ACME", "ana")
	send(server, answer()).has(401, "is disabled").givesNoToken()
	s.Run("", "user", "enable", "--tenant", "ACME", "ana")
	s.Run("", "tenant", "disable", "ACME")
	send(s.Serve(), answer()).has(401).givesNoToken()
	s.Run("", "tenant", "enable", "ACME")

	_, err = chromedp.Call(b.ctx, webauthn.SetResponseOverrideBits, webauthn.SetResponseOverrideBitsParams{AuthenticatorID: key, IsBadUV: new(true)})
	testkit.Must(t, err)
	server = s.Serve()
	send(server, answer()).has(401).givesNoToken()

	// A passkey that was added without a check of its user cannot earn one later.
	s.Run("", "user", "factors", "--reset", "--tenant", "ACME", "ana")
	v := visit(t, server)
	v.signIn("", "ana", site.Password)
	v.confirm()
	options := regexp.MustCompile(`data-options="([^"]+)"`).FindStringSubmatch(v.get("/login/enrol", host).Body)[1]
	made := eval[string](b, `navigator.credentials.create({publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(`+html.UnescapeString(options)+`)})
		.then(c => { // no attestation signs the flags, which follow the 32 bytes of the site's hash
			const json = c.toJSON(), object = new Uint8Array(c.response.attestationObject);
			object[object.length - c.response.getAuthenticatorData().byteLength + 32] &= ~4;
			json.response.attestationObject = btoa(String.fromCharCode(...object)).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
			return JSON.stringify(json);
		})`)
	v.post("/login/enrol", url.Values{"answer": {made}}).has(200, "not shown again")
	_, err = chromedp.Call(b.ctx, webauthn.SetResponseOverrideBits, webauthn.SetResponseOverrideBitsParams{AuthenticatorID: key})
	testkit.Must(t, err)
	send(server, answer()).has(401).givesNoToken()
	v.signIn("", "ana", site.Password)
	v.post("/login/code", url.Values{"answer": {b.assertion(v.get("/login/code", host).Body)}}).leadsTo("/login")
}

func TestBrowserFindsTheScreensOfFactorsAccessible(t *testing.T) {
	script, err := os.ReadFile(testkit.Address(t, "axe"))
	testkit.Must(t, err)
	_, _, origin := passkeySite(t, "policy: required")
	b := newTab(t)
	audit := func(name, text string) {
		t.Helper()
		b.shows(text)
		b.audit(string(script), name)
	}
	b.open(origin + "/login")
	audit("passkey", "Use a passkey")
	b.fill("acme")
	b.fill("ana", site.Password)
	audit("enrol", "Scan this")
	seed := eval[string](b, `document.getElementById("key").textContent.replaceAll(" ", "")`)
	b.write("#code", site.Code(t, seed, 0))
	b.click("#confirm")
	audit("recovery", "not shown again")
	b.open(origin + "/login/factors?lang=es")
	b.fill(site.Password)
	audit("code", "Un paso más")
	b.fill(site.Code(t, seed, 1))
	audit("factors", "Generar códigos nuevos")
}
