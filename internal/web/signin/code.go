package signin

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"gsmauth/internal/auth"
	"gsmauth/internal/identity"
)

// codeForm also serves someone who is signed in, and whom a route asks for a factor.
func (x *exchange) codeForm(cause error) {
	o, err := x.Auth.Overview(x.ctx, x.held(), auth.StepCode)
	if errors.Is(err, identity.ErrToken) && x.Request.Method != http.MethodPost {
		var p auth.Progress
		if p, err = x.Auth.StepUp(x.ctx, x.Caller(), x.Token()); err == nil {
			x.proceed(p, homePath)
			return
		}
	}
	x.renderFactors(view{Screen: codeScreen, Overview: o}, err, cause)
}

// renderFactors writes a screen about an Overview, unless reading that ended in err.
func (x *exchange) renderFactors(v view, err, cause error) {
	switch {
	case errors.Is(err, identity.ErrToken) && x.Request.Method == http.MethodPost && !x.isSignedIn():
		x.signInForm("", err)
	case errors.Is(err, identity.ErrToken):
		x.redirect(x.link(homePath))
	case err != nil:
		x.render(view{Screen: problemScreen, Next: x.link(screenPaths[v.Screen])}, cmp.Or(cause, err))
	default:
		v.User, v.Passkey = v.Overview.User, x.passkey(v.Overview.PasskeyOptions)
		x.render(v, cmp.Or(cause, x.brand(v.Overview.CompanyID)))
	}
}

func (x *exchange) isSignedIn() bool {
	_, err := x.Auth.Verify(x.ctx, x.Token())
	return err == nil
}

// passkey returns options if the browser is where passkeys work, and otherwise "".
func (x *exchange) passkey(options string) string {
	if !strings.EqualFold((&url.URL{Host: x.Host()}).Hostname(), x.PasskeyHost) {
		return ""
	}
	return options
}

func (x *exchange) enterCode() {
	form := x.Request.PostForm
	answer := auth.Answer{Remember: form.Has("remember")}
	var err error
	if response := form.Get("answer"); response != "" {
		answer.Passkey = []byte(response)
	} else if answer.Code, err = x.secret("code"); err != nil {
		x.codeForm(errBlank)
		return
	}
	p, err := x.Auth.SecondStep(x.ctx, x.Caller(), x.ticket(), answer)
	if err != nil {
		x.codeForm(err)
		return
	}
	x.proceed(p, homePath)
}

func (x *exchange) signInByPasskey() {
	p, err := auth.Progress{}, x.cookiesLost()
	if err == nil {
		p, err = x.Auth.LoginByPasskey(x.ctx, x.Caller(), auth.Credentials{Company: x.company, Only: x.implied}, []byte(x.Request.PostForm.Get("answer")))
	}
	if err != nil {
		x.signInForm("", err)
		return
	}
	x.company = p.CompanyID
	x.proceed(p, homePath)
}
