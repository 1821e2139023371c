package password

import (
	"context"
	"crypto/fips140"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/lanes"
)

const testIterations = 2000

// The subkeys were made by OpenSSL 3: openssl kdf -keylen N -kdfopt digest:D
// -kdfopt hexpass:P -kdfopt hexsalt:S -kdfopt iter:I PBKDF2.
var opensslVectors = []struct {
	name     string
	password identity.Secret
	weak     bool // at testIterations
	stored   identity.Secret
}{
	{"version 2", "tea at four", true,
		"AE4gN3dYbQG9yfnAXa97qU+dj27l3o8jki+8zcDv/bYzWlSzJYrlppztG3z7YvBi+w=="},
	{"SHA-1", "tea at four", true,
		"AQAAAAAAAAu4AAAAEM/BEifcG7iIqPML9O+8gu2mfkVqTOHYGHGGUt/n8boV"},
	{"SHA-256", "tea at four", true,
		"AQAAAAEAACcQAAAAIHWy9wbwwtwIsxEiA2u2RRZQmZaRU1rVWgyeoKIkULrbklXLyJtFanmCdlkdSbqvEJ8ZH/VrzPgOUQltxKI3cB3u"},
	{"SHA-512 once", "tea at four", true,
		"AQAAAAIAAAABAAAAEAaNQbdrldRPZcuZCyR+/4WHNbe7XC1Lp8u6xd6FUuPKTC1Rmawn58apUk1FVBAFuQ=="},
	{"SHA-512 just under the policy", "tea at four", true,
		"AQAAAAIAAAfPAAAAEA+cRNpuwhG26TucVbyjUCeGfTUO5fep0elgbH/dbfvT35Fe3Dw75cr7VNPPlnruKg=="},
	{"SHA-512 at the policy", " contraseña 🔑 ", false,
		"AQAAAAIAAAfQAAAAEPw8E5VuqsF419zi+K6rQD+qbG3MrYwZ/v5Sx2MbwVS+7n+48EvcMslKRy0DOCFseg=="},
	{"SHA-512 in two blocks", identity.Secret(strings.Repeat("long ", 30)), false,
		"AQAAAAIAAAfRAAAAEXcMHmquHiN/8+HkJUUMIpsjCVWKt82IHDiFqHRByvbdK/lJBfBdGttYnB4CESu00+cSI0g9+83u6TdXOGhqfSThVbhDILqI1KwTIhq8oOLegp8="},
	{"the default", "tea at four", false,
		"AQAAAAIAAYagAAAAED22GtIY8S7X1wpm76qc1YrePA0WpANVlj4Z1FGsRpQduC+Tk1ayGXMxc5Ed1kikFw=="},
}

func testHasher(t testing.TB, o lanes.Options, iterations int) *Hasher {
	pool, err := lanes.New(o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(pool.Close)
	return NewHasher(pool, iterations)
}

func TestVerifyOpenSSLVectors(t *testing.T) {
	for _, kernel := range lanes.Kernels() {
		h := testHasher(t, lanes.Options{Kernel: kernel}, testIterations)
		for _, v := range opensslVectors {
			t.Run(kernel+"/"+v.name, func(t *testing.T) {
				weak, err := h.Verify(t.Context(), "a", v.password, v.stored)
				if r, _ := parse(v.stored); fips140.Enforced() && r.prf == lanes.SHA1 {
					if !errors.Is(err, ErrUnusable) {
						t.Errorf("SHA-1 where FIPS forbids it: %v", err)
					}
					return
				}
				if err != nil || weak != v.weak {
					t.Errorf("the right password: weak %t, error %v", weak, err)
				}
				if weak, err := h.Verify(t.Context(), "a", v.password+" ", v.stored); weak || !errors.Is(err, ErrMismatch) {
					t.Errorf("a wrong password: weak %t, error %v", weak, err)
				}
				if weak, err := Inspect(v.stored, testIterations); err != nil || weak != v.weak {
					t.Errorf("Inspect: weak %t, error %v", weak, err)
				}
			})
		}
	}
}

func TestHashWritesWhatDotNetDoes(t *testing.T) {
	h := testHasher(t, lanes.Options{}, DefaultIterations)
	hashes, err := h.HashAll(t.Context(), []identity.Secret{"same"}, nil)
	if err != nil {
		t.Fatal(err)
	}
	stored, err := h.Hash(t.Context(), "a", "same", blankHash(lanes.SHA512, 2*DefaultIterations, 16, 32))
	if err != nil || stored == hashes[0] {
		t.Fatalf("error %v, or a salt was used twice", err)
	}
	for _, s := range append(hashes, stored) {
		// Version 3, SHA-512, 100,000 iterations, 16 bytes of salt; 61 bytes in all.
		if !strings.HasPrefix(string(s), "AQAAAAIAAYagAAAAE") || len(s) != 84 || !strings.HasSuffix(string(s), "==") {
			t.Errorf("wrote %s", string(s))
		}
	}
	if weak, err := h.Verify(t.Context(), "a", "same", stored); weak || err != nil {
		t.Errorf("weak %t, error %v", weak, err)
	}
}

func TestHashRefusesAPolicyThatCouldNotBeRead(t *testing.T) {
	for _, iterations := range []int{0, MaxIterations + 1} {
		if _, err := testHasher(t, lanes.Options{}, iterations).Hash(t.Context(), "a", "p", ""); err == nil {
			t.Errorf("hashed with %d iterations", iterations)
		}
	}
}

func TestUpgradeNeverWeakens(t *testing.T) {
	h := testHasher(t, lanes.Options{}, testIterations)
	type shape struct{ iterations, salt, key int }
	for old, want := range map[shape]shape{
		{1000, 16, 16}: {testIterations, 16, 32},
		{6000, 16, 32}: {6000, 16, 32},
		{10, 64, 128}:  {testIterations, 64, 128},
		{10, 340, 16}:  {testIterations, 340, 22},
		{10, 400, 16}:  {testIterations, 400, 16},
	} {
		before := blankHash(lanes.SHA256, old.iterations, old.salt, old.key)
		stored, err := h.Upgrade(t.Context(), "a", "p", before)
		if err != nil {
			t.Fatal(err)
		}
		r, _ := parse(stored)
		if got := (shape{r.iterations, len(r.salt), len(r.key)}); got != want || len(stored) > max(500, len(before)) {
			t.Errorf("%v became %v in %d characters, want %v", old, got, len(stored), want)
		}
		if weak, err := h.Verify(t.Context(), "a", "p", stored); weak || err != nil {
			t.Errorf("upgraded from %v: weak %t, error %v", old, weak, err)
		}
	}
	if _, err := h.Upgrade(t.Context(), "a", "p", ""); !errors.Is(err, ErrUnusable) {
		t.Errorf("upgrading no hash: %v", err)
	}
}

func TestEveryFailureDoesThePolicysWork(t *testing.T) {
	for _, c := range failures {
		if _, err := parse(c.stored); err != nil && fips140.Enabled() {
			continue // its stand-in is a whole hash of the policy, which FIPS mode cannot stop
		}
		t.Run(c.name, func(t *testing.T) { wantEndlessVerify(t, "wrong", c.stored) })
	}
}

// Were the right password for a cheap hash answered early, a guesser could hang
// up on every slow answer, before it was counted as a failure.
func TestSuccessDoesThePolicysWork(t *testing.T) {
	for _, v := range opensslVectors[:4] {
		t.Run(v.name, func(t *testing.T) { wantEndlessVerify(t, v.password, v.stored) })
	}
}

// With a policy that takes many minutes, only a Verify that skips the work returns.
func wantEndlessVerify(t *testing.T, password, stored identity.Secret) {
	t.Parallel()
	h := testHasher(t, lanes.Options{Workers: 1}, 1<<31-1)
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	if _, err := h.Verify(ctx, "a", password, stored); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestHashAll(t *testing.T) {
	h := testHasher(t, lanes.Options{Workers: 2, MaxWait: time.Nanosecond}, 20)
	passwords := make([]identity.Secret, 2000)
	for i := range passwords {
		passwords[i] = identity.Secret(fmt.Sprint("password ", i))
	}
	before, calls, most := runtime.NumGoroutine(), 0, 0
	hashes, err := h.HashAll(t.Context(), passwords, func() { calls, most = calls+1, max(most, runtime.NumGoroutine()) })
	if err != nil || calls != len(passwords) || most-before > 200 {
		t.Fatalf("error %v, %d calls of done, %d more goroutines", err, calls, most-before)
	}
	for i, stored := range hashes {
		if _, err := h.Verify(t.Context(), "a", passwords[i], stored); err != nil {
			t.Fatalf("hash %d: %v", i, err)
		}
	}

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	for _, when := range []string{"midway", "beforehand"} {
		if hashes, err := h.HashAll(ctx, passwords, cancel); hashes != nil || !errors.Is(err, context.Canceled) {
			t.Errorf("cancelled %s: %d hashes, error %v", when, len(hashes), err)
		}
	}
}
