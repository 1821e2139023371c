package password

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/crypto/bcrypt"

	"gsmauth/internal/identity"
	"gsmauth/internal/lanes"
)

const (
	maxBcryptCost  = 16
	maxBcryptInput = 72 // bytes

	// A bcrypt hash's salt and key are kept as their text.
	bcryptSaltSize = 22
	bcryptKeySize  = 31
)

// bcryptFormats gives the three variants as a framework stores them, after its
// marker. For UTF-8 they differ only in name.
func bcryptFormats(family, marker string, input func(password, pepper identity.Secret) input) (variants []*format) {
	for _, variant := range []string{"2a", "2b", "2y"} {
		variants = append(variants, &format{
			name: family + "-" + variant, family: family, prefix: marker + "$" + variant + "$",
			params: []param{{name: "cost", min: bcrypt.MinCost, max: maxBcryptCost}},
			codec:  bcryptCodec{}, algorithm: bcryptAlgorithm{}, input: input,
		})
	}
	return variants
}

// peppered appends the pepper and keeps what bcrypt reads, as Devise does. Its
// usual pepper is itself too long, so only cutting the password makes that unfit.
func peppered(password, pepper identity.Secret) input {
	text := password + pepper
	in := input{text: text[:min(len(text), maxBcryptInput)], refused: hasNUL(password)}
	if len(password) > maxBcryptInput {
		in.unfit = because(ErrUnfit, "it is over %d bytes, which is all that bcrypt reads", maxBcryptInput)
	}
	return in
}

func unpeppered(password, _ identity.Secret) input { return peppered(password, "") }

// digested is Django's way round bcrypt's limits.
func digested(password, _ identity.Secret) input {
	sum := sha256.Sum256([]byte(password))
	return input{text: identity.Secret(hex.EncodeToString(sum[:]))}
}

// hasNUL finds the byte at which C would end the password.
func hasNUL(password identity.Secret) bool { return strings.IndexByte(string(password), 0) >= 0 }

// bcryptCodec is cost$saltkey.
type bcryptCodec struct{}

var bcryptText = regexp.MustCompile(`^(\d\d)\$([./A-Za-z0-9]{22})([./A-Za-z0-9]{31})$`)

func (bcryptCodec) read(text string) (hash, error) {
	f := bcryptText.FindStringSubmatch(text)
	if f == nil {
		return hash{}, malformed("bcrypt")
	}
	cost, _ := strconv.Atoi(f[1]) // two digits
	return hash{Shape{costs: costs{cost}}, []byte(f[2]), []byte(f[3])}, nil
}

func (bcryptCodec) write(h hash) string { return fmt.Sprintf("%02d$%s%s", h.costs[0], h.salt, h.key) }

// fresh gives a salt that serves only a stand-in, since derive draws its own.
func (bcryptCodec) fresh(costs) ([]byte, int) {
	return bytes.Repeat([]byte{'.'}, bcryptSaltSize), bcryptKeySize
}

// bcryptAlgorithm has one cost, the logarithm of its rounds.
type bcryptAlgorithm struct{}

func (bcryptAlgorithm) check(costs) error { return nil }

func (bcryptAlgorithm) effort(h hash) lanes.Effort {
	return lanes.Effort{Kind: "bcrypt", Time: 65 * time.Microsecond << h.costs[0]}
}

// derive replaces the salt too: x/crypto takes none from its caller.
func (bcryptAlgorithm) derive(input identity.Secret, h hash) (hash, error) {
	text, err := bcrypt.GenerateFromPassword([]byte(input), h.costs[0])
	if err != nil {
		return hash{}, err
	}
	text = text[len(text)-bcryptSaltSize-bcryptKeySize:]
	return hash{h.Shape, text[:bcryptSaltSize], text[bcryptSaltSize:]}, nil
}

func (bcryptAlgorithm) matches(input identity.Secret, h hash) bool {
	return bcrypt.CompareHashAndPassword([]byte("$2a$"+bcryptCodec{}.write(h)), []byte(input)) == nil
}

func (bcryptAlgorithm) part(c costs, share float64) (parts []costs) {
	for _, exponent := range binaryParts(1<<c[0], share, bcrypt.MinCost) {
		parts = append(parts, costs{exponent})
	}
	return parts
}
