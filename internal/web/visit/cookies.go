package visit

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"gsmauth/internal/auth"
	"gsmauth/internal/identity"
)

const (
	tokenCookie  = "gsm_token"
	deviceCookie = "gsm_device"
)

// Cookie returns a cookie's value, or "".
func (v *Visit) Cookie(name string) string {
	if cookie, err := v.Request.Cookie(name); err == nil {
		return cookie.Value
	}
	return ""
}

// tokenCookies reads the Cookie header as ASP.NET Core does, and not as net/http does:
// a comma also parts cookies, names match in any case, and there may be any number.
// Otherwise a revoked token could pass to the platform's services behind a good one.
func (v *Visit) tokenCookies() (tokens []identity.Secret) {
	for _, header := range v.Request.Header["Cookie"] {
		for pairs := range strings.SplitSeq(header, ";") {
			for pair := range strings.SplitSeq(pairs, ",") {
				name, value, _ := strings.Cut(strings.Trim(pair, " \t"), "=")
				if len(name) != len(tokenCookie) || !strings.EqualFold(name, tokenCookie) {
					continue
				}
				if len(value) > 1 && value[0] == '"' && value[len(value)-1] == '"' {
					value = value[1 : len(value)-1]
				}
				tokens = append(tokens, identity.Secret(value))
			}
		}
	}
	return tokens
}

// Token returns the request's token, or "". As in the platform's other services, the
// last cookie wins, and the Authorization header counts only if there is none.
func (v *Visit) Token() identity.Secret {
	for _, token := range slices.Backward(v.tokenCookies()) {
		if token != "" {
			return token
		}
	}
	return bearer(v.Request.Header.Get("Authorization"))
}

// Tokens returns every token that the request shows, each once.
func (v *Visit) Tokens() []identity.Secret {
	tokens := v.tokenCookies()
	for _, header := range v.Request.Header["Authorization"] {
		tokens = append(tokens, bearer(header))
	}
	slices.Sort(tokens)
	return slices.DeleteFunc(slices.Compact(tokens), func(t identity.Secret) bool { return t == "" })
}

func bearer(header string) identity.Secret {
	if scheme, token, _ := strings.Cut(header, " "); strings.EqualFold(scheme, "Bearer") {
		return identity.Secret(strings.TrimSpace(token))
	}
	return ""
}

// SetCookie sets an HttpOnly cookie, Secure if the request came over HTTPS. Its path is
// / and it is SameSite=Strict unless it says otherwise.
func (v *Visit) SetCookie(cookie http.Cookie) {
	if cookie.Path == "" {
		cookie.Path = "/"
	}
	if cookie.SameSite == 0 {
		cookie.SameSite = http.SameSiteStrictMode
	}
	cookie.HttpOnly, cookie.Secure = true, v.secure()
	http.SetCookie(v, &cookie)
}

// ClearCookie removes a cookie that was set on path.
func (v *Visit) ClearCookie(name, path string) {
	v.SetCookie(http.Cookie{Name: name, Path: path, Expires: time.Unix(0, 0), MaxAge: -1})
}

// StartSession hands a session's token and device mark to the browser.
func (v *Visit) StartSession(s auth.Session) {
	v.SetCookie(http.Cookie{Name: tokenCookie, Value: string(s.Token), Expires: s.ExpiresAt})
	v.SetCookie(http.Cookie{Name: deviceCookie, Value: string(s.Device), Expires: s.DeviceExpiresAt})
}

// EndSession takes the token from the browser. The device mark stays.
func (v *Visit) EndSession() { v.ClearCookie(tokenCookie, "/") }

// SentTokenCookie says whether the request carried the token's cookie, even an empty one.
func (v *Visit) SentTokenCookie() bool { return len(v.tokenCookies()) > 0 }
