package signin

import (
	"errors"
	"fmt"
	"strings"

	"github.com/boombuler/barcode/qr"

	"gsmauth/internal/auth"
	"gsmauth/internal/identity"
)

// factorsForm lists the visitor's factors: with the means to change them after fresh proof, and otherwise with the form for that.
func (x *exchange) factorsForm(cause error) {
	o, err := x.Auth.Overview(x.ctx, x.held(), auth.StepFactors)
	if errors.Is(err, identity.ErrToken) {
		o, err = x.Auth.Overview(x.ctx, x.held())
	}
	if o.Step == auth.StepFactors && o.MayEnrol && !o.Enrolled && x.returnTo != "" && cause == nil {
		x.redirect(x.link(enrolPath)) // a route has asked for one
		return
	}
	x.renderFactors(view{Screen: factorsScreen, Overview: o, AskCurrent: o.Step != auth.StepFactors}, err, cause)
}

func (x *exchange) reauthenticate() {
	var p auth.Progress
	password, err := x.secret("password")
	if err == nil {
		p, err = x.Auth.Reauthenticate(x.ctx, x.Caller(), x.Token(), password)
	}
	if err != nil {
		x.factorsForm(err)
		return
	}
	x.proceed(p, homePath)
}

func (x *exchange) changeFactors() {
	var p auth.Progress
	var err error
	switch form := x.Request.PostForm; form.Get("do") {
	case "rename":
		if err = x.Auth.NameFactor(x.ctx, x.Caller(), x.held(), form.Get("factor"), form.Get("name")); err == nil {
			x.redirect(x.link(factorsPath, "done", saved))
			return
		}
	case "remove":
		p, err = x.Auth.RemoveFactor(x.ctx, x.Caller(), x.held(), form.Get("factor"))
	case "renew":
		p, err = x.Auth.RenewRecoveryCodes(x.ctx, x.Caller(), x.held())
	case "finish":
		x.proceed(auth.Progress{Next: auth.StepDone}, homePath)
		return
	default:
		err = errForm
	}
	if err != nil {
		x.factorsForm(err)
		return
	}
	x.proceed(p, homePath)
}

func (x *exchange) enrolForm(cause error) {
	v := view{Screen: enrolScreen}
	var err error
	if v.Overview, err = x.Auth.Overview(x.ctx, x.held(), auth.StepEnrol, auth.StepFactors); err == nil {
		v.Seed, err = x.Auth.TicketSeed(x.ctx, x.held())
	}
	switch noTicket := errors.Is(err, identity.ErrToken); {
	case errors.As(err, new(identity.FactorRefusal)):
		x.render(view{Screen: problemScreen}, err)
	case noTicket && x.isAtCode() && cause == nil:
		x.redirect(x.link(codePath))
	case noTicket && x.isAtCode(): // the form was sent twice, and the first has made the factor
		x.redirect(x.link(codePath, "done", added))
	case noTicket && x.isSignedIn():
		x.redirect(x.link(factorsPath))
	default:
		x.renderFactors(v, err, cause)
	}
}

func (x *exchange) isAtCode() bool {
	_, err := x.Auth.Overview(x.ctx, x.held(), auth.StepCode)
	return err == nil
}

func (x *exchange) enrol() {
	form := x.Request.PostForm
	var p auth.Progress
	code, err := x.secret("code")
	switch response := form.Get("answer"); {
	case x.ticket() == "":
		err = identity.ErrToken
	case response != "":
		p, err = x.Auth.AddPasskey(x.ctx, x.Caller(), x.held(), []byte(response), form.Get("name"))
	case err == nil:
		p, err = x.Auth.ConfirmAuthenticator(x.ctx, x.Caller(), x.held(), code, form.Get("name"))
	}
	if err != nil {
		x.enrolForm(err)
		return
	}
	x.proceed(p, homePath)
}

// qrCode is a QR code as an SVG path, in a square of Size with the margin that scanners need.
type qrCode struct {
	Size int
	Path string
}

// QR is for the template. Its Size is 0 if the text is too long, and then the key must be typed.
func (v view) QR() qrCode {
	const margin = 4
	code, err := qr.Encode(string(v.Seed.URI), qr.M, qr.Auto)
	if err != nil {
		return qrCode{}
	}
	var path strings.Builder
	size := code.Bounds().Dx()
	for i := range size * size {
		if red, _, _, _ := code.At(i%size, i/size).RGBA(); red == 0 {
			fmt.Fprintf(&path, "M%d %dh1v1h-1z", i%size+margin, i/size+margin)
		}
	}
	return qrCode{size + 2*margin, path.String()}
}

// Key is the seed in groups of four, for typing.
func (v view) Key() (groups []string) {
	for key := string(v.Seed.Key); key != ""; key = key[min(len(key), 4):] {
		groups = append(groups, key[:min(len(key), 4)])
	}
	return groups
}

// entry is a line of the list of factors.
type entry struct {
	identity.Factor
	Title, Detail string
	// Own says that it can be changed here, and is not the application's.
	Own bool
}

// Entries is for the template.
func (d document) Entries() (entries []entry) {
	for _, f := range d.Overview.Factors.Of(append([]identity.FactorKind{identity.Passkey}, identity.Authenticators...)...) {
		e := entry{Factor: f, Title: d.T.Authenticator, Detail: d.T.InApplication, Own: f.Kind == identity.Passkey || f.Kind == identity.Authenticator}
		if f.Kind == identity.Passkey {
			e.Title = d.T.Passkey
		}
		if e.Own {
			e.Detail = fmt.Sprintf(d.T.AddedOn, f.Created.Format("2006-01-02"))
		}
		if f.Name != "" {
			e.Title, e.Detail = f.Name, e.Title+" · "+e.Detail
		}
		entries = append(entries, e)
	}
	return entries
}

// CodesLeft is for the template.
func (v view) CodesLeft() int { return len(v.Overview.Factors.Of(identity.RecoveryCodes...)) }

// HasOwn says whether the user has a factor that recovery codes can go with.
func (v view) HasOwn() bool {
	return v.Overview.Factors.Of(identity.Authenticator, identity.Passkey) != nil
}

// Forced says whether the user must enrol before they are signed in.
func (v view) Forced() bool { return v.Overview.Step == auth.StepEnrol }

// HasAuthenticator is for the template.
func (v view) HasAuthenticator() bool {
	return v.Overview.Factors.Of(identity.Authenticators...) != nil
}
