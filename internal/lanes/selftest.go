package lanes

import (
	"bytes"
	"crypto/pbkdf2"
	"fmt"
	"log/slog"
	"strings"

	"gsmauth/internal/identity"
)

// trusted returns k if it passes the self-test, or else the portable kernel.
func trusted(k kernel, log *slog.Logger) (kernel, error) {
	err := selfTest(k)
	if err == nil {
		return k, nil
	}
	log.Error("hash kernel failed its self-test; using the portable one", "kernel", k.name, "error", err)
	k = portable()
	if err := selfTest(k); err != nil {
		return kernel{}, fmt.Errorf("the portable hash kernel failed its self-test: %w", err)
	}
	return k, nil
}

// selfTest compares k with crypto/pbkdf2 at every number of lanes in use, since
// each may have its own routine, and with different input in every lane.
func selfTest(k kernel) error {
	if k.approved {
		return nil // it is crypto/pbkdf2, which tests itself in FIPS mode
	}
	for prf := range PRF(len(prfs)) {
		for lanes := 1; lanes <= k.width; lanes++ {
			if err := agrees(k, prf, lanes); err != nil {
				return fmt.Errorf("PRF %d with %d lanes: %w", prf, lanes, err)
			}
		}
	}
	return nil
}

func agrees(k kernel, prf PRF, lanes int) error {
	jobs := make([]*job, lanes)
	for i := range jobs {
		jobs[i] = &job{Request: Request{
			PRF:        prf,
			Password:   identity.Secret(strings.Repeat("self-test", 1+3*i)),
			Salt:       fmt.Appendf(nil, "salt of lane %3d", i),
			Iterations: 4,
			KeyLen:     prfs[prf].size,
		}}
	}
	k.slice(new(state), jobs)
	for i, j := range jobs {
		want, err := pbkdf2.Key(prfs[prf].new, string(j.Password), j.Salt, j.Iterations, j.KeyLen)
		if err != nil {
			return err
		}
		if !bytes.Equal(j.key, want) {
			return fmt.Errorf("lane %d differs from crypto/pbkdf2", i)
		}
	}
	return nil
}
