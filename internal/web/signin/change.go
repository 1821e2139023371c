package signin

import (
	"cmp"
	"errors"

	"gsmauth/internal/auth"
	"gsmauth/internal/identity"
)

// changer is whose password the form is for. With a ticket they have just proved the
// old password; without one they hold a token, and must prove it now.
type changer struct {
	auth.Principal
	ticket identity.Secret
}

func (x *exchange) changer() (changer, error) {
	ticket := identity.Secret(x.Cookie(ticketCookie))
	who, err := x.Auth.TicketHolder(x.ctx, ticket)
	if errors.Is(err, identity.ErrToken) {
		ticket = ""
		who, err = x.Auth.Verify(x.ctx, x.Token())
	}
	return changer{who, ticket}, err
}

// account names the changer in the form, since another tab may sign someone else in meanwhile.
func (c changer) account() string { return c.User.ID + "@" + c.CompanyID }

func (x *exchange) passwordForm() {
	switch c, err := x.changer(); {
	case errors.Is(err, identity.ErrToken):
		x.redirect(x.link(homePath))
	case err != nil:
		x.render(view{Screen: problemScreen, Next: x.link(passwordPath)}, err)
	default:
		x.renderChange(c, nil)
	}
}

func (x *exchange) renderChange(c changer, cause error) {
	err := x.brand(c.CompanyID)
	x.render(view{Screen: passwordScreen, User: c.User, Account: c.account(), AskCurrent: c.ticket == ""}, cmp.Or(cause, err))
}

func (x *exchange) changePassword() {
	c, err := x.changer()
	if err == nil && x.Request.PostForm.Get("account") != c.account() {
		err = identity.ErrToken
	}
	if err != nil {
		x.signInForm(x.Request.PostForm.Get("username"), err)
		return
	}
	switch session, err := x.change(c); {
	case err == nil:
		x.start(session, homePath+"?done="+changed)
	case errors.Is(err, identity.ErrToken), errors.Is(err, identity.ErrConflict):
		x.signInForm(c.User.Username, err)
	default:
		x.renderChange(c, err)
	}
}

func (x *exchange) change(c changer) (auth.Session, error) {
	next, err := x.secret("new_password")
	if err != nil {
		return auth.Session{}, err
	}
	if x.Request.PostForm.Get("repeat_password") != string(next) {
		return auth.Session{}, errMismatch
	}
	if c.ticket != "" {
		return x.Auth.RedeemTicket(x.ctx, x.Caller(), c.ticket, next)
	}
	current, err := x.secret("password")
	if err != nil {
		return auth.Session{}, err
	}
	return x.Auth.ChangePassword(x.ctx, x.Caller(), x.Token(), current, next)
}
