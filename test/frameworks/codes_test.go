package frameworks

import (
	"net/http"

	"gsmauth/test/testkit/site"
)

// djangoSeed is the key of every device that the Django program makes.
const djangoSeed = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ"

// sharesCodesWithDjango has each side spend a code, which the other must then refuse.
func (s *story) sharesCodesWithDjango() {
	ours := func(name, code string) bool { return s.server.LoginWithCode("", name, code).Status == http.StatusOK }
	theirs := func(name, code string) bool { return s.app.ask(request{Do: "takes_code", Name: name, Code: code}).Yes }
	const totp, static = "totp@example.com", "static@example.com"
	// The two must be of steps in a row: if a step ends meanwhile, Django takes the first as drift.
	var code, following string
	for code != site.Code(s.t, djangoSeed, 0) {
		code, following = site.Code(s.t, djangoSeed, 0), site.Code(s.t, djangoSeed, 1)
	}
	if !theirs(totp, code) || ours(totp, code) {
		s.t.Error("a code that Django took is good here")
	}
	for name, code := range map[string]string{totp: following, static: "abcd2345"} {
		if first, again, there := ours(name, code), ours(name, code), theirs(name, code); !first || again || there {
			s.t.Errorf("the code of %s works: %t; again: %t; and then in Django: %t", name, first, again, there)
		}
	}
}
