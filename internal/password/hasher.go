// Package password owns the formats of stored hashes, and the rule by which a weak hash
// is replaced. Hasher serves the platform's tables, and Guest those of other applications.
package password

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sync/errgroup"

	"gsmauth/internal/identity"
	"gsmauth/internal/lanes"
)

// Hasher makes and checks ASP.NET Core Identity's hashes, and no others. Every
// method that hashes may also fail with lanes.ErrBusy or the context's error.
type Hasher struct {
	pool       *lanes.Pool
	iterations int
}

// NewHasher returns a Hasher whose policy is PBKDF2-HMAC-SHA512 at so many
// iterations, from 1 to MaxIterations.
func NewHasher(pool *lanes.Pool, iterations int) *Hasher {
	return &Hasher{pool: pool, iterations: iterations}
}

// Admit returns lanes.ErrBusy if a login of this tenant would be refused now.
// It is cheap enough to call before any database work.
func (h *Hasher) Admit(tenant string) error { return h.pool.Admit(tenant) }

// Verify checks password against stored, which is empty if there is no such
// user. It fails with ErrMismatch or an error that wraps ErrUnusable. No verdict
// comes before the work of one hash of the policy is done. On success, weak
// tells whether stored should be replaced by Upgrade.
func (h *Hasher) Verify(ctx context.Context, tenant string, password, stored identity.Secret) (weak bool, err error) {
	r, unusable := parse(stored)
	if unusable != nil {
		r = record{lanes.SHA512, h.iterations, make([]byte, saltSize), make([]byte, keySize)}
	}
	matched, err := h.pool.Check(ctx, lanes.Request{
		Tenant: tenant, Floor: h.iterations, FloorPRF: lanes.SHA512,
		PRF: r.prf, Password: password, Salt: r.salt, Iterations: r.iterations,
	}, r.key)
	switch {
	case errors.Is(err, lanes.ErrRequest): // SHA-1 where only FIPS algorithms are allowed
		return false, fmt.Errorf("%w: %w", ErrUnusable, err)
	case err != nil:
		return false, err
	case unusable != nil:
		return false, unusable
	case !matched:
		return false, ErrMismatch
	}
	return r.weakerThan(h.iterations), nil
}

// Hash returns a new hash of password, with a random salt. The hash that it
// replaces plays no part.
func (h *Hasher) Hash(ctx context.Context, tenant string, password, _ identity.Secret) (identity.Secret, error) {
	return h.replace(ctx, lanes.Request{Tenant: tenant, Password: password}, record{})
}

// Upgrade returns the replacement for stored, which password must have matched.
// It meets the policy, and its iterations, salt and subkey are no less than stored's.
func (h *Hasher) Upgrade(ctx context.Context, tenant string, password, stored identity.Secret) (identity.Secret, error) {
	old, err := parse(stored)
	if err != nil {
		return "", err
	}
	return h.replace(ctx, lanes.Request{Tenant: tenant, Password: password}, old)
}

// HashAll returns a hash of each password, in order. It keeps every lane full
// and is never refused as busy. Unless done is nil it is called after each hash,
// by one goroutine at a time.
func (h *Hasher) HashAll(ctx context.Context, passwords []identity.Secret, done func()) ([]identity.Secret, error) {
	hashes := make([]identity.Secret, len(passwords))
	var reporting sync.Mutex
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(2 * h.pool.Stats().Lanes) // a successor waits for every lane
	for i := 0; i < len(passwords) && running.Err() == nil; i++ {
		group.Go(func() (err error) {
			hashes[i], err = h.replace(running, lanes.Request{Bulk: true, Password: passwords[i]}, record{})
			if err == nil && done != nil {
				reporting.Lock()
				defer reporting.Unlock()
				done()
			}
			return err
		})
	}
	if err := cmp.Or(group.Wait(), ctx.Err()); err != nil {
		return nil, err
	}
	return hashes, nil
}

// replace hashes req's password as the policy or old asks, whichever is more.
func (h *Hasher) replace(ctx context.Context, req lanes.Request, old record) (identity.Secret, error) {
	if h.iterations < 1 || h.iterations > MaxIterations {
		return "", fmt.Errorf("hash iterations must be from 1 to %d, not %d", MaxIterations, h.iterations)
	}
	req.PRF, req.Floor, req.FloorPRF = lanes.SHA512, h.iterations, lanes.SHA512
	req.Iterations = max(h.iterations, old.iterations)
	req.Salt = make([]byte, max(saltSize, len(old.salt)))
	rand.Read(req.Salt)
	// Beside a huge salt, a short subkey grows only as far as the column allows.
	req.KeyLen = max(min(keySize, maxStored-v3Header-len(req.Salt)), len(old.key))
	key, err := h.pool.Derive(ctx, req)
	if err != nil {
		return "", err
	}
	return record{req.PRF, req.Iterations, req.Salt, key}.encode(), nil
}
