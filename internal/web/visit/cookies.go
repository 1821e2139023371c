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

// tokenCookies matches the name in any case, as ASP.NET Core does.
func (v *Visit) tokenCookies() []*http.Cookie {
	return slices.DeleteFunc(v.Request.Cookies(), func(c *http.Cookie) bool { return !strings.EqualFold(c.Name, tokenCookie) })
}

// Token returns the request's token, or "". The cookie comes before the Authorization
// header, as it does in the platform's other services: the two must never disagree on
// who is asking. Of several cookies, ASP.NET Core keeps the last, and so does this.
func (v *Visit) Token() identity.Secret {
	for _, cookie := range slices.Backward(v.tokenCookies()) {
		if cookie.Value != "" {
			return identity.Secret(cookie.Value)
		}
	}
	return bearer(v.Request.Header.Get("Authorization"))
}

// Tokens returns every token that the request shows, each once.
func (v *Visit) Tokens() (tokens []identity.Secret) {
	for _, cookie := range v.tokenCookies() {
		tokens = append(tokens, identity.Secret(cookie.Value))
	}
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
