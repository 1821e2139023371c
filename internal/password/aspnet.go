package password

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"gsmauth/internal/identity"
	"gsmauth/internal/lanes"
)

const (
	// DefaultIterations is what .NET 7 and later write.
	DefaultIterations = 100_000
	// MaxIterations bounds the work that a stored hash can ask for.
	MaxIterations = 5_000_000
)

// The layout of ASP.NET Core Identity's hashes, in bytes before base64.
const (
	v2Marker     = 0x00
	v2Iterations = 1000
	v3Marker     = 0x01
	v3Header     = 13 // marker, PRF, iterations, salt length

	saltSize  = 16 // what both versions write, and the least that is read
	keySize   = 32 // what both versions write
	minKey    = 16
	maxKey    = 128
	maxStored = 375 // fills the PasswordHash column's 500 characters
)

// record is one of Identity's hashes, taken apart.
type record struct {
	prf        lanes.PRF
	iterations int
	salt, key  []byte
}

var ignoreSpace = strings.NewReplacer(" ", "", "\t", "", "\r", "", "\n", "")

func decode(stored identity.Secret) ([]byte, error) {
	return base64.StdEncoding.DecodeString(ignoreSpace.Replace(string(stored)))
}

// parse reads only what .NET can. Its errors wrap ErrUnusable.
func parse(stored identity.Secret) (record, error) {
	b, err := decode(stored)
	switch {
	case err != nil:
		return record{}, because(ErrUnknownFormat, "it is not base64")
	case len(b) == 0:
		return unusable("it is empty")
	case b[0] == v3Marker:
		return parseV3(b)
	case b[0] != v2Marker:
		return record{}, because(ErrUnknownFormat, "it is neither version 2 nor version 3 of ASP.NET Core Identity")
	case len(b) != 1+saltSize+keySize:
		return unusable("it has the wrong length for version 2")
	}
	return record{lanes.SHA1, v2Iterations, b[1 : 1+saltSize], b[1+saltSize:]}, nil
}

func parseV3(b []byte) (record, error) {
	if len(b) < v3Header {
		return unusable("its header is truncated")
	}
	prf := lanes.PRF(binary.BigEndian.Uint32(b[1:]))
	iterations := binary.BigEndian.Uint32(b[5:])
	saltLen := int64(binary.BigEndian.Uint32(b[9:]))
	rest := b[v3Header:]
	switch keyLen := int64(len(rest)) - saltLen; {
	case prf > lanes.SHA512:
		return unusable("its PRF is not SHA-1, SHA-256 or SHA-512")
	case iterations == 0:
		return unusable("it has no iterations")
	case iterations > MaxIterations:
		return record{}, because(ErrTooCostly, "it has over %d iterations", MaxIterations)
	case saltLen < saltSize:
		return unusable(fmt.Sprintf("its salt is under %d bytes", saltSize))
	case keyLen < minKey:
		return unusable(fmt.Sprintf("it is truncated, or its subkey is under %d bytes", minKey))
	case keyLen > maxKey:
		return record{}, because(ErrTooCostly, "its subkey is over %d bytes", maxKey)
	}
	return record{prf, int(iterations), rest[:saltLen], rest[saltLen:]}, nil
}

func unusable(cause string) (record, error) {
	return record{}, because(ErrUnusable, "%s", cause)
}

// encode writes version 3.
func (r record) encode() identity.Secret {
	b := []byte{v3Marker}
	b = binary.BigEndian.AppendUint32(b, uint32(r.prf))
	b = binary.BigEndian.AppendUint32(b, uint32(r.iterations))
	b = binary.BigEndian.AppendUint32(b, uint32(len(r.salt)))
	b = append(append(b, r.salt...), r.key...)
	return identity.Secret(base64.StdEncoding.EncodeToString(b))
}

func (r record) weakerThan(iterations int) bool {
	return r.prf != lanes.SHA512 || r.iterations < iterations
}

// Inspect reports, without hashing, whether stored is weaker than a policy of
// SHA-512 at so many iterations. Its error wraps ErrUnusable.
func Inspect(stored identity.Secret, iterations int) (weak bool, err error) {
	r, err := parse(stored)
	return err == nil && r.weakerThan(iterations), err
}

func aspnetFormats() []*format {
	v3 := func(name string, prf lanes.PRF) *format {
		return &format{
			name: "identity-v3-" + name, family: "identity-v3",
			params: []param{{name: "iterations", min: 1, max: MaxIterations}},
			codec:  aspnetCodec{v3Marker, prf}, algorithm: pbkdf2Algorithm{prf},
		}
	}
	return []*format{v3("sha512", lanes.SHA512), v3("sha256", lanes.SHA256), v3("sha1", lanes.SHA1), {
		name: "identity-v2", family: "identity-v2",
		params: []param{{name: "iterations", min: v2Iterations, max: v2Iterations, implied: v2Iterations}},
		codec:  aspnetCodec{v2Marker, lanes.SHA1}, algorithm: pbkdf2Algorithm{lanes.SHA1},
	}}
}

// dotNetShape is what .NET 7 and later write.
func dotNetShape() Shape {
	at := slices.IndexFunc(formats, func(f *format) bool { return f.name == "identity-v3-sha512" })
	return Shape{formats[at], costs{DefaultIterations}}
}

// aspnetCodec has no prefix to go by: its variant is inside the base64.
type aspnetCodec struct {
	marker byte
	prf    lanes.PRF
}

func (a aspnetCodec) read(text string) (hash, error) {
	b, err := decode(identity.Secret(text))
	if err != nil || len(b) < v3Header || b[0] != a.marker {
		return hash{}, errForeign
	}
	r, err := parse(identity.Secret(text))
	if err == nil && r.prf != a.prf {
		err = errForeign
	}
	return hash{Shape{costs: costs{r.iterations}}, r.salt, r.key}, err
}

func (a aspnetCodec) write(h hash) string {
	if a.marker == v2Marker {
		return base64.StdEncoding.EncodeToString(slices.Concat([]byte{v2Marker}, h.salt, h.key))
	}
	return string(record{a.prf, h.costs[0], h.salt, h.key}.encode())
}

func (aspnetCodec) fresh(costs) ([]byte, int) { return randomSalt(), keySize }
