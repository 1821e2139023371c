package password

import (
	"crypto/fips140"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"

	"gsmauth/internal/identity"
	"gsmauth/internal/lanes"
)

// formats is every format that a Guest reads and writes. To add one, give it a
// file and a line here.
var formats = slices.Concat(
	aspnetFormats(),
	bcryptFormats("bcrypt", "", peppered),
	argon2Formats("", "", phpSalt),
	djangoPBKDF2Formats(),
	djangoScryptFormats(),
	bcryptFormats("django-bcrypt", "bcrypt$", unpeppered),
	bcryptFormats("django-bcrypt-sha256", "bcrypt_sha256$", digested),
	argon2Formats("django-", "argon2", djangoSalt),
	bcryptFormats("spring-bcrypt", "{bcrypt}", unpeppered),
	argon2Formats("spring-", "{argon2}", randomSalt),
)

// format is one way to store a password.
type format struct {
	name   string
	family string // shared by variants, whose costs mean the same
	prefix string // what each of its hashes starts with
	params []param
	codec
	algorithm algorithm
	// input gives what the algorithm hashes. Nil means the password as it is.
	input func(password, pepper identity.Secret) input
}

// codec reads and writes what follows a format's prefix.
type codec interface {
	// read leaves the costs for parseAny to check, and the format for it to set.
	// Its error is errForeign or wraps ErrUnusable.
	read(text string) (hash, error)
	write(h hash) string
	// fresh returns a new salt as the format's framework makes one, and the
	// length of the key.
	fresh(c costs) (salt []byte, keyLen int)
}

// algorithm is the arithmetic that several formats may share.
type algorithm interface {
	// check applies the bounds that depend on several costs at once.
	check(c costs) error
	effort(h hash) lanes.Effort
	// derive returns h with the key that input gives.
	derive(input identity.Secret, h hash) (hash, error)
	// part returns costs that add up to about that share, from 0 to 1, of c's
	// time and of its memory.
	part(c costs, share float64) []costs
}

// matcher is an algorithm that cannot derive a key from a given salt.
type matcher interface {
	matches(input identity.Secret, h hash) bool
}

// input is a password made ready for an algorithm.
type input struct {
	text    identity.Secret
	refused bool  // it matches no hash
	unfit   error // why it must not be stored
}

// hash is a stored hash of any format, taken apart.
type hash struct {
	Shape
	salt, key []byte
}

// errForeign sends a text on to the next format.
var errForeign = errors.New("another format")

// parseAny is the only way from a text to a hash, so every hash is within bounds.
func parseAny(stored identity.Secret) (hash, error) {
	if err := neverUsable(string(stored)); err != nil {
		return hash{}, err
	}
	for _, f := range formats {
		text, ok := strings.CutPrefix(string(stored), f.prefix)
		if !ok {
			continue
		}
		h, err := f.read(text)
		if errors.Is(err, errForeign) {
			continue
		}
		if err != nil {
			return hash{}, err
		}
		h.format = f
		if err := h.check(); err != nil {
			return hash{}, err
		}
		return h, h.permitted()
	}
	return hash{}, because(ErrUnknownFormat, "it is in no known format, and may be plain text")
}

// permitted refuses what would fail, panic or go unnoticed under GODEBUG=fips140=only.
func (h hash) permitted() error {
	if !fips140.Enforced() {
		return nil
	}
	if a, ok := h.format.algorithm.(pbkdf2Algorithm); !ok || a.prf == lanes.SHA1 || len(h.salt) < saltSize {
		return because(ErrUnusable, "FIPS-only mode allows only PBKDF2 with SHA-2 and a salt of %d bytes or more", saltSize)
	}
	return nil
}

func (h hash) effort() lanes.Effort { return h.format.algorithm.effort(h) }

func (h hash) text() identity.Secret { return identity.Secret(h.format.prefix + h.format.write(h)) }

// matches does all of h's work on the calling goroutine.
func (h hash) matches(input identity.Secret) bool {
	if m, ok := h.format.algorithm.(matcher); ok {
		return m.matches(input, h)
	}
	got, err := h.format.algorithm.derive(input, h)
	defer clear(got.key)
	return err == nil && subtle.ConstantTimeCompare(got.key, h.key) == 1
}

func (f *format) prepare(password, pepper identity.Secret) input {
	if f.input == nil {
		return input{text: password}
	}
	return f.input(password, pepper)
}

// number reads a cost as frameworks write one: decimal, with no sign or leading
// zero. It gives -1 for anything else, and a huge cost stays above every ceiling.
func number(text string) int {
	if text == "" || strings.Trim(text, "0123456789") != "" || len(text) > 1 && text[0] == '0' {
		return -1
	}
	n, err := strconv.ParseInt(text, 10, 32)
	if err != nil {
		return math.MaxInt32
	}
	return int(n)
}

func malformed(name string) error { return because(ErrUnusable, "it is a malformed %s hash", name) }

const alphanumeric = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"

func randomSalt() []byte {
	salt := make([]byte, saltSize)
	rand.Read(salt)
	return salt
}

// textSalt returns n characters, each drawn evenly from an alphabet of up to 64.
func textSalt(alphabet string, n int) []byte {
	salt := make([]byte, 0, n)
	for len(salt) < n {
		for _, b := range randomSalt() {
			if i := int(b % 64); i < len(alphabet) && len(salt) < n {
				salt = append(salt, alphabet[i])
			}
		}
	}
	return salt
}
