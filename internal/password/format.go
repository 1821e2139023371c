package password

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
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

// record is a stored hash, taken apart.
type record struct {
	prf        lanes.PRF
	iterations int
	salt, key  []byte
}

var ignoreSpace = strings.NewReplacer(" ", "", "\t", "", "\r", "", "\n", "")

// parse's errors wrap ErrUnusable, and quote nothing of the text: it may be a
// password that someone stored as it was.
func parse(stored identity.Secret) (record, error) {
	b, err := base64.StdEncoding.DecodeString(ignoreSpace.Replace(string(stored)))
	switch {
	case err != nil:
		return unusable("it is not base64")
	case len(b) == 0:
		return unusable("it is empty")
	case b[0] == v3Marker:
		return parseV3(b)
	case b[0] != v2Marker:
		return unusable("it is neither version 2 nor version 3 of ASP.NET Core Identity")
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
		return unusable(fmt.Sprintf("it has over %d iterations", MaxIterations))
	case saltLen < saltSize:
		return unusable(fmt.Sprintf("its salt is under %d bytes", saltSize))
	case keyLen < minKey:
		return unusable(fmt.Sprintf("it is truncated, or its subkey is under %d bytes", minKey))
	case keyLen > maxKey:
		return unusable(fmt.Sprintf("its subkey is over %d bytes", maxKey))
	}
	return record{prf, int(iterations), rest[:saltLen], rest[saltLen:]}, nil
}

func unusable(cause string) (record, error) {
	return record{}, fmt.Errorf("%w: %s", ErrUnusable, cause)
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
