package password

import (
	"crypto/fips140"
	"errors"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"gsmauth/internal/identity"
	"gsmauth/internal/lanes"
)

const tea = "tea at fóur"

var longPassword = identity.Secret(strings.Repeat("long ", 20))

// The hashes were made by PHP 8.2, Django 3.2, python3-bcrypt, argon2-cffi 21.1
// and hashlib.scrypt. Spring's are those of Python behind its markers.
var vectors = []struct {
	shape            string
	password, stored identity.Secret
}{
	{"bcrypt-2y cost=5", tea, "$2y$05$v7vt8pCXEOsE4vWkjzLoZuwTo95vb/zuNUA0pX9dw78tLqB7Hg9dm"},
	{"bcrypt-2y cost=4", longPassword, "$2y$04$Z6bXiVsilOkpHfMI4qJu1uXHVZMSJASzrOean23TRIYLMeG8Opa8K"},
	{"bcrypt-2y cost=4", "", "$2y$04$WGx36BtWFSN2nxsFkHnS0eRbvOYtE5dd8jC6j93ZGgYQW/F7wRN5u"},
	{"bcrypt-2a cost=4", tea, "$2a$04$YaTlz7.x8mb9wmgNVWelN.1N8JvQFYyoi335YIHaaga.yo62E0bMa"},
	{"bcrypt-2b cost=4", tea, "$2b$04$o5mDQ6sYzXLzTkE/0ZEFEec50/wjsbIS6lgn4x.x3MgKWvrxa0bxa"},
	{"argon2id m=128 t=4 p=1", tea, "$argon2id$v=19$m=128,t=4,p=1$NG5FVDlnY0ttQ0UyS0xPZg$mjvlNjdHWFXFrP29TUjGzgxi1PMfHhySNERM4OUrKPE"},
	{"argon2i m=128 t=4 p=1", tea, "$argon2i$v=19$m=128,t=4,p=1$czNCRnpzS3FPS256QlhEaQ$BFuAUx8y7jh6oSWg/ZaqN5KN1Z9vo08DHjTGyLdhMYQ"},
	{"django-pbkdf2-sha256 iterations=1000", tea, "pbkdf2_sha256$1000$pajQNvizIaquun58jIchQQ$I2oGwm2dxdpfnwC1ZWVrNUyRjv86ffXZBKbZQE+AlN8="},
	{"django-pbkdf2-sha256 iterations=1200", tea, "pbkdf2_sha256$1200$twelve5chars$9eXcV+ULJMLg5Rcn5Mzn7026EXtyv1Yqil3JmoKRoww="},
	{"django-pbkdf2-sha1 iterations=1000", tea, "pbkdf2_sha1$1000$gIY8HgNdTWfmAwUujiRpf2$W4EF0jqGv561/5nNglLDzs+RrcE="},
	{"django-argon2id m=256 t=2 p=8 length=16", tea, "argon2$argon2id$v=19$m=256,t=2,p=8$OHMzTUdYZ2lHc1pkVU9XSGJLYmVEYw$Ta7uFxmlu9RPpeqFibxSTQ"},
	{"django-argon2i m=512 t=2 p=2 length=16", tea, "argon2$argon2i$v=19$m=512,t=2,p=2$r9Tf9oibJMD2HEIx$1Pi9EohIJFKNL9dfZ8bVTg"},
	{"django-bcrypt-2b cost=4", tea, "bcrypt$$2b$04$Bj64/FdRQdhNCdOQek2iVOt5797MIFpLH1KEDu3XPElLaNYbsI/rG"},
	{"django-bcrypt-sha256-2b cost=4", tea, "bcrypt_sha256$$2b$04$opz3Amxe.E2qL0NZBOTcZe34.1Dxu9RZGFrVqNZd9SvhxdzCbyf2i"},
	{"django-bcrypt-sha256-2b cost=4", longPassword + "\x00.", "bcrypt_sha256$$2b$04$23UCO3K3N3Ph3.5ICOI80ezv6iOPpUadlYMd0CXypU12EEdJwyQwK"},
	{"django-scrypt n=64 r=8 p=5", tea, "scrypt$64$0R3y1Txxp2Z2cjA1u3dYZD$8$5$2i/YeJUea9LoTqLVbBJ0rzMZXOOo9/M/uF26UktOHqhnIJWfY8rITYYCq4wKqWqT6AOP+goxGwq46+O+KmtIeA=="},
	{"spring-bcrypt-2a cost=4", tea, "{bcrypt}$2a$04$txESz7LBX7cgB2XpQc94e.vRXLcv9MsBalvF/5FKUtw4GP58yfalC"},
	{"spring-argon2id m=100 t=2 p=3", tea, "{argon2}$argon2id$v=19$m=100,t=2,p=3$g4cjM61tY6N0USl3t9zSjg$Njkpbz9b6C8dX9MHZtaz75lYvBf0GyXQQwxRUuL7OFE"},
	{"identity-v2", opensslVectors[0].password, opensslVectors[0].stored},
	{"identity-v3-sha1 iterations=3000", opensslVectors[1].password, opensslVectors[1].stored},
	{"identity-v3-sha256 iterations=10000", opensslVectors[2].password, opensslVectors[2].stored},
	{"identity-v3-sha512 iterations=2000", opensslVectors[5].password, opensslVectors[5].stored},
}

func shape(t testing.TB, text string) Shape {
	t.Helper()
	s, err := ParseShape(text)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return s
}

// blankOf is a hash of that shape, which no password matches.
func blankOf(t testing.TB, text string) identity.Secret {
	t.Helper()
	h := shape(t, text).blank()
	if _, ok := h.format.codec.(bcryptCodec); ok {
		h.key = []byte(strings.Repeat(".", bcryptKeySize))
	}
	return h.text()
}

func testGuest(t testing.TB, o GuestOptions) *Guest {
	return NewGuest(testHasher(t, lanes.Options{}, 1).pool, o)
}

func skipIfFIPSOnly(t *testing.T) {
	if fips140.Enforced() {
		t.Skip("FIPS-only mode forbids these formats")
	}
}

func TestGuestVerifiesWhatOthersWrote(t *testing.T) {
	skipIfFIPSOnly(t)
	for _, usual := range []string{"bcrypt-2y cost=5", "django-pbkdf2-sha256 iterations=5000", "argon2id m=512 t=2 p=2", "django-scrypt n=128 r=8 p=5"} {
		g := testGuest(t, GuestOptions{Default: shape(t, usual)})
		for _, v := range vectors {
			if s, err := ShapeOf(v.stored); err != nil || s.String() != v.shape || s != shape(t, v.shape) {
				t.Errorf("%s was read as %q, %v", v.shape, s, err)
			}
			if weak, err := g.Verify(t.Context(), "a", v.password, v.stored); weak || err != nil {
				t.Errorf("%s among %s: weak %t, error %v", v.shape, usual, weak, err)
			}
			if _, err := g.Verify(t.Context(), "a", "x"+v.password, v.stored); !errors.Is(err, ErrMismatch) || errors.Is(err, ErrUnusable) {
				t.Errorf("%s among %s, a wrong password: %v", v.shape, usual, err)
			}
		}
	}
}

func TestThePlatformReadsOnlyIdentity(t *testing.T) {
	h := testHasher(t, lanes.Options{}, 10)
	for _, v := range vectors {
		if strings.HasPrefix(v.shape, "identity") {
			continue
		}
		_, inspected := Inspect(v.stored, 1)
		if _, err := h.Verify(t.Context(), "a", v.password, v.stored); !errors.Is(err, ErrUnknownFormat) || !errors.Is(inspected, ErrUnknownFormat) {
			t.Errorf("%s: %v, %v", v.shape, err, inspected)
		}
	}
}

var (
	bcryptTail = strings.Repeat("z", 53)
	argon2Tail = "$c2FsdHNhbHQ$" + strings.Repeat("A", 43)
	sha256Tail = "$salt$" + strings.Repeat("A", 43) + "="
	scryptTail = "$" + strings.Repeat("A", 86) + "=="
)

var unusableTexts = []struct {
	text  string
	kind  error
	cause string
}{
	{"", ErrUnusable, "empty"},
	{"!" + strings.Repeat("x", 40), ErrUnusable, "no password"},
	{"hunter2", ErrUnknownFormat, "may be plain text"},
	{"AAAA", ErrUnknownFormat, "may be plain text"},
	{"{noop}hunter2", ErrUnknownFormat, "is plain text"},
	{strings.Repeat("AB", 16), ErrUnknownFormat, "MD5"},
	{"md5$salt$" + strings.Repeat("ab", 16), ErrUnknownFormat, "MD5"},
	{"$1$salt$hunter2", ErrUnknownFormat, "MD5"},
	{strings.Repeat("ab", 20), ErrUnknownFormat, "single-round SHA"},
	{strings.Repeat("ab", 32), ErrUnknownFormat, "single-round SHA"},
	{"sha1$salt$" + strings.Repeat("ab", 20), ErrUnknownFormat, "single-round SHA"},
	{"{SHA-256}hunter2", ErrUnknownFormat, "single-round SHA"},
	{"$2x$10$" + bcryptTail, ErrUnknownFormat, "no known format"},
	{"$2y$10$" + bcryptTail[1:], ErrUnusable, "malformed bcrypt"},
	{"$2y$10$" + bcryptTail + "\n", ErrUnusable, "malformed bcrypt"},
	{"$2y$03$" + bcryptTail, ErrUnusable, "cost under 4"},
	{"$2y$17$" + bcryptTail, ErrTooCostly, "cost over 16"},
	{"{bcrypt}$2a$31$" + bcryptTail, ErrTooCostly, "cost over 16"},
	{"$argon2d$v=19$m=64,t=1,p=1" + argon2Tail, ErrUnknownFormat, "no known format"},
	{"$argon2i$m=64,t=1,p=1" + argon2Tail, ErrUnknownFormat, "before 19"},
	{"$argon2id$v=19$m=64,t=1,p=1$c2FsdA$" + strings.Repeat("A", 43), ErrUnusable, "malformed Argon2"},
	{"$argon2id$v=19$m=64,t=1,p=1$c2FsdHNhbHQ$AAAA", ErrUnusable, "length under 16"},
	{"$argon2id$v=19$m=64,t=0,p=1" + argon2Tail, ErrUnusable, "t under 1"},
	{"$argon2id$v=19$m=64,t=1,p=0" + argon2Tail, ErrUnusable, "p under 1"},
	{"$argon2id$v=19$m=64,t=1,p=9" + argon2Tail, ErrUnusable, "m under 8*p"},
	{"$argon2id$v=19$m=4096,t=1,p=256" + argon2Tail, ErrTooCostly, "p over 64"},
	{"$argon2id$v=19$m=262145,t=1,p=1" + argon2Tail, ErrTooCostly, "m over 262144"},
	{"$argon2id$v=19$m=18446744073709551680,t=1,p=1" + argon2Tail, ErrTooCostly, "m over 262144"},
	{"argon2$argon2id$v=19$m=262144,t=17,p=1" + argon2Tail, ErrTooCostly, "m*t over"},
	{"pbkdf2_sha256$0" + sha256Tail, ErrUnusable, "iterations under 1"},
	{"pbkdf2_sha256$+5" + sha256Tail, ErrUnusable, "malformed Django PBKDF2"},
	{"pbkdf2_sha256$5$salt$", ErrUnusable, "malformed Django PBKDF2"},
	{"pbkdf2_sha1$5" + sha256Tail, ErrUnusable, "malformed Django PBKDF2"},
	{"pbkdf2_sha256$10000001" + sha256Tail, ErrTooCostly, "iterations over 10000000"},
	{"scrypt$1000$salt$8$1" + scryptTail, ErrUnusable, "power of two"},
	{"scrypt$1024$salt$8" + scryptTail, ErrUnusable, "malformed Django scrypt"},
	{"scrypt$524288$salt$8$1" + scryptTail, ErrTooCostly, "over 256 MiB"},
	{"scrypt$262144$salt$8$5" + scryptTail, ErrTooCostly, "n*r*p over"},
	{string(blankHash(lanes.SHA256, MaxIterations+1, 16, 32)), ErrTooCostly, "over 5000000"},
}

func TestGuestNamesWhyAHashIsUnusable(t *testing.T) {
	g := testGuest(t, GuestOptions{Default: shape(t, "identity-v3-sha512 iterations=10")})
	for _, c := range unusableTexts {
		_, read := ShapeOf(identity.Secret(c.text))
		_, verified := g.Verify(t.Context(), "a", identity.Secret(c.text), identity.Secret(c.text))
		for _, err := range []error{read, verified} {
			if !errors.Is(err, ErrUnusable) || !strings.HasPrefix(err.Error(), ErrUnusable.Error()+": it") ||
				!strings.Contains(err.Error(), c.cause) || strings.Contains(err.Error(), "hunter2") {
				t.Errorf("%q: got %v, want %q", c.text, err, c.cause)
			}
			for _, kind := range []error{ErrUnknownFormat, ErrTooCostly, ErrMismatch} {
				if errors.Is(err, kind) != errors.Is(c.kind, kind) {
					t.Errorf("%q: %v is of the wrong kind", c.text, err)
				}
			}
		}
	}
}

// cheapest gives a format's shape with the least costs.
func cheapest(f *format) Shape {
	s := Shape{format: f}
	for i, p := range f.params {
		s.costs[i] = max(p.min, p.implied)
	}
	return s
}

func TestEveryFormatIsWrittenAndReadBack(t *testing.T) {
	skipIfFIPSOnly(t)
	pool := testGuest(t, GuestOptions{}).pool
	for _, f := range formats {
		s := cheapest(f)
		g := NewGuest(pool, GuestOptions{Write: s, Pepper: "pepper"})
		stored, err := g.Hash(t.Context(), "a", tea, "")
		again, _ := g.Hash(t.Context(), "a", tea, "")
		if read, _ := ShapeOf(stored); err != nil || read != s || shape(t, s.String()) != s || stored == again {
			t.Errorf("%s: wrote %q and %q, error %v", s, string(stored), string(again), err)
		}
		if _, err := g.Verify(t.Context(), "a", tea, stored); err != nil {
			t.Errorf("%s: %v", s, err)
		}
	}
}

func TestSaltsAreTheFrameworks(t *testing.T) {
	for text, pattern := range map[string]string{
		"argon2id m=8 t=1 p=1":              `^[./A-Za-z0-9]{16}$`,
		"django-argon2id m=8 t=1 p=1":       `^[A-Za-z0-9]{22}$`,
		"django-pbkdf2-sha256 iterations=1": `^[A-Za-z0-9]{22}$`,
		"django-scrypt n=2 r=1 p=1":         `^[A-Za-z0-9]{22}$`,
	} {
		valid, seen := regexp.MustCompile(pattern), map[byte]bool{}
		for range 200 {
			salt := shape(t, text).blank().salt
			if !valid.Match(salt) {
				t.Fatalf("%s: the salt %q", text, salt)
			}
			for _, b := range salt {
				seen[b] = true
			}
		}
		if len(seen) < len(alphanumeric) {
			t.Errorf("%s: salts use %d characters", text, len(seen))
		}
	}
}

// inChild runs t in a process of its own. It skips under an emulator, which cannot start one.
func inChild(t *testing.T, environ ...string) ([]byte, error) {
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), environ...)
	out, err := child.CombinedOutput()
	if errors.Is(err, syscall.ENOEXEC) {
		t.Skip("this machine cannot start the test binary")
	}
	return out, err
}

func TestFIPSOnlyMakesOtherHashesUnusable(t *testing.T) {
	if !fips140.Enforced() {
		if out, err := inChild(t, "GODEBUG=fips140=only"); strings.Contains(string(out), "incompatible with the purego") {
			t.Skip("this build has no FIPS mode")
		} else if err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	pool := testGuest(t, GuestOptions{}).pool
	for _, v := range vectors {
		written, verified := ErrUnusable, ErrUnusable
		if regexp.MustCompile(`(pbkdf2|v3)-sha(256|512)`).MatchString(v.shape) {
			written = nil
			if !strings.Contains(string(v.stored), "twelve5chars") {
				verified = nil
			}
		}
		g := NewGuest(pool, GuestOptions{Default: shape(t, "identity-v3-sha256 iterations=10"), Write: shape(t, v.shape)})
		if _, err := g.Verify(t.Context(), "a", v.password, v.stored); !errors.Is(err, verified) {
			t.Errorf("verifying %s: %v", v.shape, err)
		}
		if _, err := g.Hash(t.Context(), "a", tea, ""); !errors.Is(err, written) {
			t.Errorf("writing %s: %v", v.shape, err)
		}
	}
	g := NewGuest(pool, GuestOptions{Default: shape(t, "django-scrypt n=2 r=1 p=1")})
	if _, err := g.Verify(t.Context(), "a", tea, ""); !errors.Is(err, ErrUnusable) {
		t.Errorf("an unknown name where the usual shape is forbidden: %v", err)
	}
}

func FuzzParseAny(f *testing.F) {
	for _, v := range vectors {
		f.Add(string(v.stored))
	}
	for _, c := range unusableTexts {
		f.Add(c.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		h, err := parseAny(identity.Secret(text))
		if err != nil {
			if !errors.Is(err, ErrUnusable) || len(err.Error()) > 120 {
				t.Fatalf("error %v", err)
			}
			return
		}
		effort := h.effort()
		if effort.Time <= 0 || effort.Time.Seconds() > 10 || effort.Memory > lanes.MemoryBudget+1<<21 || len(h.key) < minKey {
			t.Fatalf("accepted %s, which needs %+v", h.Shape, effort)
		}
		if shape(t, h.String()) != h.Shape || h.format.prefix != "" && string(h.text()) != text {
			t.Fatalf("read as %s, and written as %s", h.Shape, string(h.text()))
		}
		if effort.Time.Milliseconds() < 2 && h.matches("nobody's password") {
			t.Fatal("a wrong password matched")
		}
	})
}
