package password

import (
	"bytes"
	"encoding/base64"
	"errors"
	"math"
	"strings"
	"testing"

	"gsmauth/internal/identity"
	"gsmauth/internal/lanes"
)

// blankHash is a version 3 hash of that shape, which no password matches.
func blankHash(prf lanes.PRF, iterations, salt, key int) identity.Secret {
	return record{prf, iterations, make([]byte, salt), make([]byte, key)}.encode()
}

func inBase64(b []byte) identity.Secret { return identity.Secret(base64.StdEncoding.EncodeToString(b)) }

var unusableHashes = []struct {
	stored identity.Secret
	cause  string
}{
	{"", "empty"},
	{" \r\n", "empty"},
	{"hunter2!", "not base64"},
	{"$2b$12$" + identity.Secret(strings.Repeat("x", 53)), "not base64"},
	{blankHash(lanes.SHA512, 1, 16, 32)[:82], "not base64"},
	{"\v" + blankHash(lanes.SHA512, 1, 16, 32), "not base64"},
	{inBase64(bytes.Repeat([]byte{2}, 49)), "neither version"},
	{inBase64(make([]byte, 48)), "wrong length"},
	{inBase64(make([]byte, 50)), "wrong length"},
	{blankHash(lanes.SHA512, 1, 16, 32)[:16], "header is truncated"},
	{blankHash(3, 1, 16, 32), "PRF"},
	{blankHash(math.MaxUint32, 1, 16, 32), "PRF"},
	{blankHash(lanes.SHA512, 0, 16, 32), "no iterations"},
	{blankHash(lanes.SHA512, MaxIterations+1, 16, 32), "over 5000000 iterations"},
	{blankHash(lanes.SHA512, -1, 16, 32), "over 5000000 iterations"},
	{blankHash(lanes.SHA512, 1, 15, 32), "salt is under 16"},
	{blankHash(lanes.SHA512, 1, 16, 15), "subkey is under 16"},
	{blankHash(lanes.SHA512, 1, 16, 129), "subkey is over 128"},
	{inBase64(append([]byte{1, 0, 0, 0, 2, 0, 0, 0, 1, 255, 255, 255, 255}, make([]byte, 48)...)), "truncated"},
}

func TestUnusableHashesNameTheirCause(t *testing.T) {
	h := testHasher(t, lanes.Options{}, 10)
	for _, c := range unusableHashes {
		weak, inspected := Inspect(c.stored, 10)
		_, verified := h.Verify(t.Context(), "a", "", c.stored)
		for _, err := range []error{inspected, verified} {
			if weak || !errors.Is(err, ErrUnusable) || !strings.Contains(err.Error(), c.cause) {
				t.Errorf("%q: got %v, want %q", string(c.stored), err, c.cause)
			}
		}
	}
}

func TestLimitsAndWhiteSpaceAreAccepted(t *testing.T) {
	s := blankHash(lanes.SHA512, MaxIterations, 16, 128)
	for _, stored := range []identity.Secret{
		s, blankHash(lanes.SHA512, 1, 16, 16), " " + s[:5] + "\t\r\n" + s[5:len(s)-1] + " " + s[len(s)-1:] + "\n",
	} {
		if _, err := Inspect(stored, 1); err != nil {
			t.Errorf("%q: %v", string(stored), err)
		}
	}
}

func FuzzParseHash(f *testing.F) {
	seed := func(stored identity.Secret) {
		b, _ := base64.StdEncoding.DecodeString(string(stored))
		f.Add(string(stored), b)
	}
	for _, v := range opensslVectors {
		seed(v.stored)
	}
	for _, c := range unusableHashes {
		seed(c.stored)
	}
	f.Fuzz(func(t *testing.T, text string, raw []byte) {
		for _, stored := range []identity.Secret{identity.Secret(text), inBase64(raw)} {
			r, err := parse(stored)
			if err != nil {
				if !errors.Is(err, ErrUnusable) || len(err.Error()) > 120 {
					t.Fatalf("error %v", err)
				}
				continue
			}
			if r.prf > lanes.SHA512 || r.iterations < 1 || r.iterations > MaxIterations ||
				len(r.salt) < 16 || len(r.key) < 16 || len(r.key) > 128 {
				t.Fatalf("accepted %+v", r)
			}
		}
		if r, err := parse(inBase64(raw)); err == nil && raw[0] == v3Marker && r.encode() != inBase64(raw) {
			t.Fatalf("%x was read as %+v", raw, r)
		}
	})
}
