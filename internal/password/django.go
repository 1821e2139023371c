package password

import (
	"encoding/base64"
	"fmt"
	"strings"

	"gsmauth/internal/lanes"
)

// maxDjangoIterations is above MaxIterations because Django's default grows with
// each release, and its keys are a single block.
const maxDjangoIterations = 10_000_000

// djangoSalt has the 128 bits below which Django rehashes.
func djangoSalt() []byte { return textSalt(alphanumeric, 22) }

// djangoKey decodes a key, if the text is just as Django would write one of n
// bytes. Django compares whole texts, so no other would match there.
func djangoKey(text string, n int) (key []byte, ok bool) {
	key, _ = base64.StdEncoding.DecodeString(text) // a failure does not encode back
	return key, len(key) == n && base64.StdEncoding.EncodeToString(key) == text
}

func djangoPBKDF2Formats() []*format {
	variant := func(name string, prf lanes.PRF, keyLen int) *format {
		return &format{
			name: "django-pbkdf2-" + name, family: "django-pbkdf2", prefix: "pbkdf2_" + name + "$",
			params: []param{{name: "iterations", min: 1, max: maxDjangoIterations}},
			codec:  djangoPBKDF2{keyLen}, algorithm: pbkdf2Algorithm{prf},
		}
	}
	return []*format{variant("sha256", lanes.SHA256, 32), variant("sha1", lanes.SHA1, 20)}
}

// djangoPBKDF2 is iterations$salt$key. The salt is used as text.
type djangoPBKDF2 struct{ keyLen int }

func (d djangoPBKDF2) read(text string) (hash, error) {
	if f := strings.SplitN(text, "$", 3); len(f) == 3 && number(f[0]) >= 0 && f[1] != "" {
		if key, ok := djangoKey(f[2], d.keyLen); ok {
			return hash{Shape{costs: costs{number(f[0])}}, []byte(f[1]), key}, nil
		}
	}
	return hash{}, malformed("Django PBKDF2")
}

func (djangoPBKDF2) write(h hash) string {
	return fmt.Sprintf("%d$%s$%s", h.costs[0], h.salt, base64.StdEncoding.EncodeToString(h.key))
}

func (d djangoPBKDF2) fresh(costs) ([]byte, int) { return djangoSalt(), d.keyLen }
