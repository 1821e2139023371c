package site

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"testing"
	"time"

	"gsmauth/test/testkit"
)

// NewDataKey returns a value for GSMAUTH_DATA_KEY.
func NewDataKey() string {
	return base64.StdEncoding.EncodeToString([]byte((rand.Text() + rand.Text())[:32]))
}

// WithFactors gives the site a data key, which it returns, and a settings file: file, and then policy under second_factor.
func (s *Site) WithFactors(file, policy string) (key string) {
	key = NewDataKey()
	s.KeepSecret(key)
	s.Configure(file + "second_factor: {" + policy + "}\n")
	s.Environ = append(s.Environ, "GSMAUTH_DATA_KEY="+key)
	return key
}

// Code asks oathtool for a seed's code, so many steps from now.
func Code(t testing.TB, seed string, steps int) string {
	t.Helper()
	out, err := exec.Command(testkit.Program(t, "oathtool"), "--totp", "-b", seed, "--now", fmt.Sprint("@", time.Now().Unix()+30*int64(steps))).Output()
	testkit.Must(t, err)
	return strings.TrimSpace(string(out))
}

// LoginWithCode posts Password and a code to the login route.
func (s *Server) LoginWithCode(company, user, code string) Reply {
	s.site.t.Helper()
	body, _ := json.Marshal(struct{ IDCompany, User, Password, Code string }{company, user, Password, code})
	return s.Do(http.MethodPost, "/api/v1/auth/login", string(body), JSON)
}

// TOTP calls the route of authenticators.
func (s *Server) TOTP(method, token, password, code string) Reply {
	s.site.t.Helper()
	body, _ := json.Marshal(map[string]string{"password": password, "code": code})
	return s.Do(method, "/api/v1/auth/totp", string(body), JSON, Bearer(token))
}

// Enrolment is a user's new authenticator, whose present code has been used.
type Enrolment struct {
	Seed, Token   string
	RecoveryCodes []string
}

// Enrol gives an authenticator to a user who has none.
func (s *Server) Enrol(company, user string) Enrolment {
	t := s.site.t
	t.Helper()
	token := s.Token(company, user)
	begun := s.TOTP(http.MethodPost, token, Password, "")
	if begun.Status != http.StatusOK {
		t.Fatalf("beginning an enrolment: %d %s", begun.Status, begun.Body)
	}
	done := s.TOTP(http.MethodPut, token, "", Code(t, begun.Data.Secret, 0))
	if done.Status != http.StatusOK {
		t.Fatalf("confirming an enrolment: %d %s", done.Status, done.Body)
	}
	s.site.KeepSecret(append([]string{begun.Data.Secret}, done.Data.RecoveryCodes...)...)
	return Enrolment{begun.Data.Secret, done.Data.Token, done.Data.RecoveryCodes}
}
