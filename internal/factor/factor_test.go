package factor

import (
	"encoding/hex"
	"errors"
	"strings"
	"testing"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/test/testkit"
)

// rfcSeed is that of RFC 6238, appendix B.
const rfcSeed = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ"

func testKeys(t testing.TB) Keys {
	key, err := ParseKey(identity.Secret(strings.Repeat("A", 43) + "="))
	testkit.Must(t, err)
	return Keys{key}
}

func TestCodesWorkOneStepEitherWayAndOnce(t *testing.T) {
	const at, code = 1111111109, "081 804"
	keys, f := testKeys(t), identity.Factor{ID: "f", UserID: "u", Kind: identity.Authenticator}
	f.Data = keys.Encrypt(f, rfcSeed)
	for steps, good := range map[int64]bool{-2: false, -1: true, 0: true, 1: true, 2: false} {
		now := time.Unix(at+30*steps, 0)
		use, err := keys.Match(identity.Factors{f}, code, now)
		if good != (err == nil) || good && use.After.Counter != at/30 {
			t.Errorf("%d steps on: %v, counter %d", steps, err, use.After.Counter)
		}
		if _, err = keys.Match(identity.Factors{use.After}, code, now); !errors.Is(err, identity.ErrCode) {
			t.Errorf("%d steps on, again: %v", steps, err)
		}
	}
}

func TestDjangosClock(t *testing.T) {
	f := identity.Factor{Kind: identity.DjangoAuthenticator, Data: rfcSeed, Counter: -1, Clock: identity.Clock{Step: 60, Start: 1000, Digits: 8, Tolerance: 2, Drift: -3}}
	use, err := Keys{}.Match(identity.Factors{f}, "94287082", time.Unix(1000+6*60, 0)) // the RFC's code for step 1
	if err != nil || use.After.Counter != 1 || use.After.Clock.Drift != -5 {
		t.Errorf("got %v, %+v", err, use.After)
	}
}

// An answer that is not counted must say nothing of a guess.
func TestOnlyAGuessThatMetNoSeedIsUnjudged(t *testing.T) {
	keys := testKeys(t)
	good, _ := keys.NewAuthenticator("u")
	lost := good
	lost.UserID = "another"
	if _, err := keys.Match(identity.Factors{lost}, "1234567", time.Now()); !errors.Is(err, ErrNoKey) {
		t.Errorf("alone: %v", err)
	}
	if _, err := keys.Match(identity.Factors{lost, good}, "1234567", time.Now()); !errors.Is(err, identity.ErrCode) {
		t.Errorf("beside another: %v", err)
	}
}

// The values were made with Python's hashlib and cryptography.
func TestStoredFormats(t *testing.T) {
	if seed, current, err := testKeys(t).Decrypt(identity.Factor{ID: "f", UserID: "u", Data: "AAECAwQFBgcICQoLz45pFkezza+FIWGxrEyUXRMp8t74082giJLXX9x6RT7LCXi49P3eTZvudMwRuNAy"}); seed != rfcSeed || !current {
		t.Errorf("the seed does not open: %v", err)
	}
	if got := recoveryHash("u", "ABC0EF-1hijkl"); got != "25a3f95c0725d794856e5d29cb10c991b8104ac2e9d79e8e3353540cc2bc062c" {
		t.Errorf("a recovery code's hash is %s", string(got))
	}
	if got := hex.EncodeToString(handle("ACME", "u")); got != "954db0c443802b8e8361a1d541434d45" {
		t.Errorf("a passkey's handle is %s", got)
	}
	if got := handle(strings.Repeat("é", 27), "u"); len(got) != digestSize {
		t.Errorf("a long company's handle has %d bytes", len(got))
	}
}

func TestNamesStayTextInAURI(t *testing.T) {
	if got := URI("A&B: Co", "j/?#+é", "S"); got != "otpauth://totp/A%26B%20%20Co:j%2F%3F%23%2B%C3%A9?secret=S&issuer=A%26B%20%20Co" {
		t.Errorf("got %s", string(got))
	}
}

func FuzzBrowsersAnswers(f *testing.F) {
	f.Add([]byte(`{"id":"AA","rawId":"AA","type":"public-key","response":{"clientDataJSON":"e30","attestationObject":"oA"}}`))
	f.Add([]byte(`{"id":"AA","rawId":"AA","type":"public-key","response":{"clientDataJSON":"e30","signature":"AA","userHandle":"AA","authenticatorData":"` + strings.Repeat("A", 50) + `"}}`))
	f.Fuzz(func(t *testing.T, answer []byte) {
		site := Site{"https://a.example", "a.example"}
		_, made := site.Register(answer, "u")
		assertion, used := ParseAssertion(answer)
		if used == nil {
			_, _, used = site.Check(assertion, identity.Factors{{ID: assertion.FactorID, Kind: identity.Passkey}})
		}
		if !errors.Is(made, identity.ErrPasskey) || !errors.Is(used, identity.ErrPasskey) {
			t.Errorf("got %v and %v", made, used)
		}
	})
}
