package factor

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base32"
	"encoding/hex"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/hotp"

	"gsmauth/internal/identity"
)

// standard is RFC 6238 as every authenticator app has it, with one step either way.
var standard = identity.Clock{Step: 30, Digits: 6, Tolerance: 1}

// CodeLifetime is the longest that a standard code is accepted for.
const CodeLifetime = 90 * time.Second

// NewAuthenticator returns a Pending factor, and its seed in base32.
func (k Keys) NewAuthenticator(userID string) (f identity.Factor, seed identity.Secret) {
	raw := make([]byte, 20)
	rand.Read(raw)
	f, seed = newFactor(userID, identity.Pending), identity.Secret(base32.StdEncoding.EncodeToString(raw))
	f.Data = k.Encrypt(f, seed)
	return f, seed
}

func newFactor(userID string, kind identity.FactorKind) identity.Factor {
	return identity.Factor{ID: strings.ToLower(rand.Text()), UserID: userID, Kind: kind, Created: time.Now()}
}

// URI is what an authenticator app reads from a QR code.
func URI(issuer, account string, seed identity.Secret) identity.Secret {
	escape := func(text string) string {
		const longest = 80 // which keeps the QR code coarse enough to scan
		runes := []rune(strings.ReplaceAll(text, ":", " "))
		return strings.ReplaceAll(url.QueryEscape(string(runes[:min(len(runes), longest)])), "+", "%20")
	}
	return identity.Secret("otpauth://totp/" + escape(issuer) + ":" + escape(account) + "?secret=" + string(seed) + "&issuer=" + escape(issuer))
}

// NewRecoveryCodes returns ten codes, and their factors. Each has 120 random bits, so a
// plain hash protects it, and it still works when the data key is lost.
func NewRecoveryCodes(userID string) (codes []identity.Secret, factors identity.Factors) {
	for range 10 {
		t := strings.ToLower(rand.Text())
		code, f := strings.Join([]string{t[:6], t[6:12], t[12:18], t[18:24]}, "-"), newFactor(userID, identity.RecoveryCode)
		f.Data = recoveryHash(userID, code)
		codes, factors = append(codes, identity.Secret(code)), append(factors, f)
	}
	return codes, factors
}

// lookAlikes mends what is misread from paper: base32 has no 0, 1 or 8.
var lookAlikes = strings.NewReplacer("-", "", "0", "o", "1", "l", "8", "b")

// recoveryHash is a stored format.
func recoveryHash(userID, code string) identity.Secret {
	sum := sha256.Sum256([]byte("gsmauth recovery 1\x00" + userID + "\x00" + lookAlikes.Replace(strings.ToLower(code))))
	return identity.Secret(hex.EncodeToString(sum[:]))
}

var (
	digitsOnly = regexp.MustCompile(`^\d+$`)
	codeAtEnd  = regexp.MustCompile(`(?s)^(.+)(\d{6})$`)
)

// Split parts a password from the six digits after it. code is "" if there are none.
func Split(typed identity.Secret) (password, code identity.Secret) {
	if m := codeAtEnd.FindStringSubmatch(string(typed)); m != nil {
		return identity.Secret(m[1]), identity.Secret(m[2])
	}
	return typed, ""
}

// Use is a factor before and after it is spent.
type Use struct{ Before, After identity.Factor }

// Match finds the factor of which typed is a code at now. It fails with identity.ErrCode or,
// if typed could only be for seeds that do not open, with ErrNoKey.
func (k Keys) Match(factors identity.Factors, typed identity.Secret, now time.Time) (Use, error) {
	code := strings.Join(strings.Fields(string(typed)), "")
	var opened, shut bool
	for _, f := range factors {
		use, matches := Use{f, f}, false
		switch use.After.Used = now; f.Kind {
		case identity.RecoveryCode:
			matches = equal(string(f.Data), string(recoveryHash(f.UserID, code)))
		case identity.IdentityCode, identity.DjangoCode:
			matches = code != "" && equal(strings.ToLower(string(f.Data)), strings.ToLower(code))
			opened = opened || digitsOnly.MatchString(string(f.Data))
		case identity.IdentityAuthenticator:
			opened, matches = true, moveOn(&use.After, f.Data, standard, code, now)
		case identity.DjangoAuthenticator:
			opened, matches = true, moveOn(&use.After, f.Data, f.Clock, code, now)
		case identity.Authenticator, identity.Pending:
			seed, _, err := k.Decrypt(f)
			opened, shut = opened || err == nil, shut || err != nil
			matches = err == nil && moveOn(&use.After, seed, standard, code, now)
		}
		if matches {
			return use, nil
		}
	}
	if shut && !opened && digitsOnly.MatchString(code) {
		return Use{}, ErrNoKey
	}
	return Use{}, identity.ErrCode
}

// moveOn moves f on to the step of which code is the code, if that is near now and after the last one used.
func moveOn(f *identity.Factor, seed identity.Secret, c identity.Clock, code string, now time.Time) bool {
	for offset := -c.Tolerance; offset <= c.Tolerance; offset++ {
		step := (now.Unix()-c.Start)/c.Step + c.Drift + offset
		want, err := hotp.GenerateCodeCustom(string(seed), uint64(step), hotp.ValidateOpts{Digits: otp.Digits(c.Digits), Algorithm: otp.AlgorithmSHA1})
		if err == nil && equal(want, code) && step > f.Counter {
			f.Counter, f.Clock.Drift = step, c.Drift+offset
			return true
		}
	}
	return false
}

func equal(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }
