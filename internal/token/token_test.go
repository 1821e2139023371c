package token_test

import (
	"encoding/base64"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/token"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

const (
	secret = "the current secret, of 32 bytes or more"
	userID = "3fa85f64-5717-4562-b3fc-2c963f66afa6"
)

func signer(current, previous identity.Secret) *token.Signer {
	return token.NewSigner(token.Settings{Secret: current, Previous: previous, Issuer: "I", Audience: "A", Lifetime: time.Hour})
}

var claims = identity.Claims{
	TokenID: "j", UserID: userID, CompanyID: "C", Profile: 2,
	IssuedAt: time.UnixMilli(1_700_000_000_123), ExpiresAt: time.Unix(4_000_000_000, 0), PasswordStamp: new(int64(7)),
}

func TestSignWritesThePlatformsClaims(t *testing.T) {
	got, err := signer(secret, "old").Sign(claims)
	testkit.Must(t, err)
	want := site.Sign(secret, `{"iss":"I","sub":"`+userID+`","exp":4000000000,"iat":1700000000,"jti":"j","companyId":"C","idProfile":2,`+
		`"iatMs":1700000000123,"pwdAt":7,"aud":"A","http://schemas.microsoft.com/ws/2008/06/identity/claims/role":"2"}`)
	if string(got) != want {
		t.Errorf("got  %s\nwant %s", string(got), want)
	}
	if read, err := signer("new", secret).Parse(got); err != nil || !reflect.DeepEqual(read, claims) {
		t.Errorf("under the previous secret: %+v, %v", read, err)
	}
}

func TestParse(t *testing.T) {
	expires := time.Now().Add(time.Minute).Unix()
	good := fmt.Sprintf(`{"sub":%q,"companyId":"C","idProfile":"2","iss":"I","aud":"A","exp":%d}`, strings.ToUpper(userID), expires)
	got, err := signer(secret, "").Parse(identity.Secret(site.Sign(secret, good)))
	want := identity.Claims{UserID: userID, CompanyID: "C", Profile: 2, ExpiresAt: time.Unix(expires, 0), IssuedAt: time.Unix(expires-3600, 0)}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("a .NET token gave %+v, %v", got, err)
	}

	with := func(old, replacement string) string {
		return site.Sign(secret, strings.Replace(good, old, replacement, 1))
	}
	encode := func(s string) string { return base64.RawURLEncoding.EncodeToString([]byte(s)) }
	for name, text := range map[string]string{
		"empty":          "",
		"another secret": site.Sign("other", good),
		"empty secret":   site.Sign("", good),
		"unsigned":       encode(`{"alg":"none"}`) + "." + encode(good) + ".",
		"issuer":         with(`"I"`, `"J"`),
		"audience":       with(`"A"`, `"B"`),
		"expired":        with(fmt.Sprint(expires), fmt.Sprint(expires-61)),
		"no expiry":      with(`"exp"`, `"x"`),
		"not yet":        with(`"exp"`, fmt.Sprintf(`"nbf":%d,"exp"`, expires)),
		"no user":        with(`"sub"`, `"x"`),
		"no company":     with(`"C"`, `" "`),
		"no profile":     with(`"idProfile"`, `"x"`),
		"odd profile":    with(`"2"`, `2.5`),
	} {
		if _, err := signer(secret, "").Parse(identity.Secret(text)); !errors.Is(err, identity.ErrToken) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestSealsAreGoodForOnePurposeOnly(t *testing.T) {
	s := signer(secret, "")
	sealed := s.Seal("one", claims)
	if got, err := signer("new", secret).Unseal("one", sealed); err != nil || !reflect.DeepEqual(got, claims) {
		t.Fatalf("got %+v, %v", got, err)
	}
	signed, _ := s.Sign(claims)
	expired := claims
	expired.ExpiresAt = time.Now()
	errorOf := func(_ identity.Claims, err error) error { return err }
	for name, err := range map[string]error{
		"another purpose": errorOf(s.Unseal("two", sealed)),
		"another secret":  errorOf(signer("new", "").Unseal("one", sealed)),
		"altered":         errorOf(s.Unseal("one", sealed[:60]+"AAAA"+sealed[64:])),
		"expired":         errorOf(s.Unseal("one", s.Seal("one", expired))),
		"as a token":      errorOf(s.Parse(sealed)),
		"a token":         errorOf(s.Unseal("one", signed)),
	} {
		if !errors.Is(err, identity.ErrToken) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
