package site

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"time"

	"gsmauth/internal/identity"
)

// Sign makes an HS256 token of a JSON payload, without the library that gsmauth uses.
func Sign(secret, payload string) string {
	encode := base64.RawURLEncoding.EncodeToString
	text := encode([]byte(`{"alg":"HS256","typ":"JWT"}`)) + "." + encode([]byte(payload))
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write([]byte(text))
	return text + "." + encode(mac.Sum(nil))
}

// DotNetToken is what the .NET service would have issued at a time: no iat, no jti, and
// the profile as a string.
func (s *Site) DotNetToken(company string, user identity.User, issued time.Time) string {
	return Sign(s.Secret, fmt.Sprintf(`{"sub":%q,"companyId":%q,"idProfile":"%d","exp":%d,"iss":"GSMAuth","aud":"GSMClients"}`,
		user.ID, company, user.Profile, issued.Add(240*time.Minute).Unix()))
}
