package signin

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"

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
	ticket := x.ticket()
	who, err := x.Auth.TicketHolder(x.ctx, ticket)
	if errors.Is(err, identity.ErrToken) {
		ticket = ""
		who, err = x.Auth.Verify(x.ctx, x.Token())
	}
	return changer{who, ticket}, err
}

// account names the changer and their present password in the form, since another tab may
// sign someone else in meanwhile, and since the form may be sent again after the change.
func (c changer) account() string {
	return fmt.Sprintf("%s.%d@%s", strings.ReplaceAll(url.QueryEscape(c.User.ID), ".", "%2E"), c.User.PasswordStamp(), c.CompanyID)
}

// posted reads back the form's account, and what the browser holds.
func (x *exchange) posted() (form auth.Resent) {
	form.Held = x.held()
	var user, stamp string
	user, form.CompanyID, _ = strings.Cut(x.Request.PostForm.Get("account"), "@")
	user, stamp, _ = strings.Cut(user, ".")
	form.UserID, _ = url.QueryUnescape(user)
	if n, err := strconv.ParseInt(stamp, 10, 64); err == nil {
		form.PasswordStamp = &n
	}
	return form
}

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
	form := x.posted()
	c, err := x.changer()
	if err == nil && (form.UserID != c.User.ID || form.CompanyID != c.CompanyID) {
		err = identity.ErrToken
	}
	if err != nil {
		x.refuseChange(form, x.Request.PostForm.Get("username"), x.Auth.RefuseChange(x.Caller(), form.Held, err))
		return
	}
	// A form from before a change is either that change again, or another from a second tab.
	if form.PasswordStamp != nil && *form.PasswordStamp != c.User.PasswordStamp() && x.finishResent(form) == nil {
		return
	}
	switch progress, err := x.change(c); {
	case err == nil:
		x.proceed(progress, homePath+"?done="+changed)
	case isOvertaken(err):
		x.refuseChange(form, c.User.Username, err)
	default:
		x.renderChange(c, err)
	}
}

// isOvertaken says whether err is what a change meets when another has come first.
func isOvertaken(err error) bool {
	return errors.Is(err, identity.ErrToken) || errors.Is(err, identity.ErrConflict)
}

// refuseChange sends the visitor back to sign in, unless it was their own change that came first.
func (x *exchange) refuseChange(form auth.Resent, username string, cause error) {
	if isOvertaken(cause) {
		switch err := x.finishResent(form); {
		case err == nil:
			return
		case !errors.Is(err, identity.ErrToken) && !errors.Is(err, identity.ErrCredentials):
			cause = err
		}
	}
	x.signInForm(username, cause)
}

// finishResent signs the visitor in and says that the password was changed, if the form's
// new password is in place already. Otherwise it writes nothing.
func (x *exchange) finishResent(form auth.Resent) (err error) {
	if form.Next, err = x.newPassword(); err != nil {
		return identity.ErrToken
	}
	progress, err := x.Auth.LoginResent(x.ctx, x.Caller(), form)
	if err != nil {
		return err
	}
	// The return address waits behind the notice: the visitor has not seen that it worked.
	notice := x.link(homePath, "done", changed)
	x.returnTo = ""
	x.proceed(progress, notice)
	return nil
}

func (x *exchange) newPassword() (identity.Secret, error) {
	next, err := x.secret("new_password")
	if err == nil && x.Request.PostForm.Get("repeat_password") != string(next) {
		return "", errMismatch
	}
	return next, err
}

func (x *exchange) change(c changer) (auth.Progress, error) {
	next, err := x.newPassword()
	if err != nil {
		return auth.Progress{}, err
	}
	if c.ticket != "" {
		return x.Auth.RedeemTicket(x.ctx, x.Caller(), c.ticket, next)
	}
	current, err := x.secret("password")
	if err != nil {
		return auth.Progress{}, err
	}
	return x.Auth.ChangePassword(x.ctx, x.Caller(), x.Token(), current, next)
}
