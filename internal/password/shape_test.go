package password

import (
	"strings"
	"testing"

	"gsmauth/internal/identity"
)

func TestParseShape(t *testing.T) {
	for text, want := range map[string]string{
		" argon2id  p=1 length=32 t=16\tm=262144": "argon2id m=262144 t=16 p=1",
		"identity-v2 iterations=1000":             "identity-v2",
		"bcrypt-2y cost=16":                       "bcrypt-2y cost=16",
		"django-scrypt n=262144 r=8 p=4":          "django-scrypt n=262144 r=8 p=4",
	} {
		if got := shape(t, text).String(); got != want {
			t.Errorf("%q became %q", text, got)
		}
	}
	for text, want := range map[string]string{
		"":                                      "bcrypt-2a, bcrypt-2b, bcrypt-2y, argon2id",
		"bcrypt cost=12":                        "django-pbkdf2-sha256",
		"bcrypt-2y":                             `"bcrypt-2y cost=N"`,
		"bcrypt-2y cost=-1":                     `"bcrypt-2y cost=N"`,
		"bcrypt-2y cost=10 cost=12":             `"bcrypt-2y cost=N"`,
		"bcrypt-2y cost=10 rounds=3":            `"bcrypt-2y cost=N"`,
		"argon2id m=64 t=1 p=1 length=long":     `"argon2id m=N t=N p=N [length=N]"`,
		"bcrypt-2y cost=17":                     "cost over 16",
		"identity-v2 iterations=2000":           "iterations over 1000",
		"identity-v3-sha512 iterations=5000001": "iterations over 5000000",
		"argon2id m=262144 t=17 p=1":            "m*t over",
	} {
		if s, err := ParseShape(text); s != (Shape{}) || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %q, %v; want %q", text, s, err, want)
		}
	}
}

func FuzzParseShape(f *testing.F) {
	for _, v := range vectors {
		f.Add(v.shape)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s, err := ParseShape(text)
		if err != nil || s.blank().permitted() != nil {
			return
		}
		if read, err := ShapeOf(blankOf(t, s.String())); read != s {
			t.Fatalf("a hash of %s was read as %s, %v", s, read, err)
		}
	})
}

func TestUsual(t *testing.T) {
	skipIfFIPSOnly(t)
	const y10, y11, a12, argon = "bcrypt-2y cost=10", "bcrypt-2y cost=11", "bcrypt-2a cost=12", "argon2id m=262144 t=4 p=1"
	for _, c := range []struct {
		sample         []string
		fallback, want string
	}{
		{nil, y11, y11},
		{[]string{argon, a12, a12, y10}, y11, a12},
		{[]string{argon, a12, y10}, y11, y10},
		{[]string{argon, a12}, y11, a12},
		{[]string{y10, y11}, y10, y11},
		{[]string{y10, argon}, "identity-v2", argon},
	} {
		sample := []identity.Secret{"", "", "", "!", "!", "!"}
		for _, text := range c.sample {
			sample = append(sample, blankOf(t, text))
		}
		if got := Usual(sample, shape(t, c.fallback)); got.String() != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
	if got := Usual([]identity.Secret{blankOf(t, y10), blankOf(t, a12)}, Shape{}); got.String() != a12 {
		t.Errorf("with no fallback: %s", got)
	}
}
