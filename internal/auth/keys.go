package auth

import (
	"strconv"

	"gsmauth/internal/identity"
	"gsmauth/internal/state"
)

// The keys here are a stored format: state written by one release is read by the next.

// company is a tenant's id as keys hold it. That is without its letter case, unless it is
// twinned: the registry has another id that folds the same.
type company struct {
	id      string
	twinned bool
}

// unless returns no company if shared.
func (c company) unless(shared bool) company {
	if shared {
		return company{}
	}
	return c
}

func (c company) key(kind string, parts ...string) state.Key {
	if c.twinned {
		return state.KeyOf(append([]string{"exact " + kind, c.id}, parts...)...)
	}
	return state.KeyOf(append([]string{kind, identity.FoldCase(c.id)}, parts...)...)
}

// tokenKey comes from the claims, not the text, so that re-encoding a token changes nothing.
// A token with an id is told from a twin's by that.
func tokenKey(c identity.Claims, twinned bool) state.Key {
	return company{c.CompanyID, twinned && c.TokenID == ""}.key("token", c.UserID, c.TokenID,
		strconv.Itoa(int(c.Profile)), strconv.FormatInt(c.ExpiresAt.Unix(), 10))
}

func (c company) userKey(id string) state.Key { return c.key("user", id) }

func (c company) tenantKey() state.Key { return c.key("tenant") }

// accountKey includes the password's stamp: guesses at one password say nothing of the next.
func (c company) accountKey(user identity.User) state.Key {
	return c.key("account", user.ID, strconv.FormatInt(user.PasswordStamp(), 10))
}

func logoutKeys(c identity.Claims) []state.Key {
	if c.TokenID != "" {
		return []state.Key{tokenKey(c, false)}
	}
	return []state.Key{tokenKey(c, false), tokenKey(c, true)}
}

// revocationKeys are all that may have ended c, whose company the registry spells as
// registered. Twins come and go, so a revocation is sought in both of its forms.
func revocationKeys(c identity.Claims, registered string) []state.Key {
	forms := []company{{registered, false}, {registered, true}}
	if c.CompanyID != registered { // the .NET service writes what was typed
		forms = append(forms, company{c.CompanyID, false}, company{c.CompanyID, true})
	}
	keys := logoutKeys(c)
	for _, form := range forms {
		keys = append(keys, form.userKey(c.UserID), form.tenantKey())
	}
	return keys
}
