package password

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"gsmauth/internal/identity"
	"gsmauth/internal/lanes"
)

// GuestOptions describe another application's hashes.
type GuestOptions struct {
	// Pepper is appended to a password for bcrypt with no framework's marker, as in Devise.
	Pepper identity.Secret
	// Default is the usual shape where no sample shows one. If zero it is Write,
	// or else what .NET 8 writes.
	Default Shape
	// Write is the shape of new hashes. Zero means the tenant's usual one.
	Write Shape
	// Sample returns some of a tenant's stored hashes. It must end with its
	// context, and log its own errors, which go no further. It may be nil.
	Sample func(ctx context.Context, tenant string) ([]identity.Secret, error)
}

// Guest makes and checks hashes in a table that another application owns. It
// reads every format and never rehashes. Every method that hashes may also fail
// with lanes.ErrBusy or the context's error.
type Guest struct {
	pool   *lanes.Pool
	pepper identity.Secret
	write  Shape
	usual  *usualShapes
}

// NewGuest returns a Guest that hashes on pool.
func NewGuest(pool *lanes.Pool, o GuestOptions) *Guest {
	o.Default = cmp.Or(o.Default, o.Write, dotNetShape())
	return &Guest{pool: pool, pepper: o.Pepper, write: o.Write, usual: newUsualShapes(o)}
}

// Admit is as for Hasher.
func (g *Guest) Admit(tenant string) error { return g.pool.Admit(tenant) }

// Verify checks password against stored, which is empty if there is no such
// user. It fails with ErrMismatch or an error that wraps ErrUnusable. No verdict
// comes before about the work of the tenant's usual hash is done. No hash is weak.
func (g *Guest) Verify(ctx context.Context, tenant string, password, stored identity.Secret) (weak bool, err error) {
	shape, err := g.usual.of(ctx, tenant)
	if err != nil {
		return false, err
	}
	usual := shape.blank()
	if usual.permitted() != nil {
		usual = dotNetShape().blank()
	}
	own, unusable := parseAny(stored)
	if unusable != nil {
		own = usual
	}
	in := own.format.prepare(password, g.pepper)
	matched, err := g.check(ctx, tenant, in.text, paddedCheck{own, usual})
	switch {
	case err != nil:
		return false, err
	case unusable != nil:
		return false, unusable
	case !matched || in.refused:
		return false, ErrMismatch
	}
	return false, nil
}

// check uses the lanes for PBKDF2, unless it must be padded with another algorithm.
func (g *Guest) check(ctx context.Context, tenant string, input identity.Secret, c paddedCheck) (bool, error) {
	own, inLanes := c.own.format.algorithm.(pbkdf2Algorithm)
	usual, padsInLanes := c.usual.format.algorithm.(pbkdf2Algorithm)
	if inLanes && (padsInLanes || !c.pads()) {
		r := own.request(tenant, input, c.own)
		if padsInLanes {
			r.Floor, r.FloorPRF = usual.iterations(c.usual), usual.prf
		}
		return g.pool.Check(ctx, r, c.own.key)
	}
	var matched bool
	if err := g.pool.Do(ctx, lanes.Task{Tenant: tenant, Effort: c.effort(), Run: func() { matched = c.run(input) }}); err != nil {
		return false, err
	}
	return matched, nil
}

// Hash returns a hash of password to replace stored, which may be empty. It has
// the shape Write, or else the tenant's usual one, but no lower a cost than
// stored has in a variant of that format. It fails with an error that wraps
// ErrUnfit, or ErrUnusable if FIPS-only mode forbids the format.
func (g *Guest) Hash(ctx context.Context, tenant string, password, stored identity.Secret) (_ identity.Secret, err error) {
	shape := g.write
	if shape == (Shape{}) {
		if shape, err = g.usual.of(ctx, tenant); err != nil {
			return "", err
		}
	}
	if old, err := ShapeOf(stored); err == nil {
		shape = shape.atLeast(old)
	}
	h, in := shape.blank(), shape.format.prepare(password, g.pepper)
	if hasNUL(password) {
		in.unfit = because(ErrUnfit, "it holds a NUL character")
	}
	if err := cmp.Or(in.unfit, h.permitted()); err != nil {
		return "", err
	}
	if h, err = g.derive(ctx, tenant, in.text, h); err != nil {
		return "", err
	}
	return h.text(), nil
}

func (g *Guest) derive(ctx context.Context, tenant string, input identity.Secret, h hash) (_ hash, err error) {
	if a, inLanes := h.format.algorithm.(pbkdf2Algorithm); inLanes {
		h.key, err = g.pool.Derive(ctx, a.request(tenant, input, h))
		return h, err
	}
	var derived hash
	var failed error
	run := func() { derived, failed = h.format.algorithm.derive(input, h) }
	if err := g.pool.Do(ctx, lanes.Task{Tenant: tenant, Effort: h.effort(), Run: run}); err != nil {
		return hash{}, err
	}
	return derived, failed
}

// Upgrade always fails with errors.ErrUnsupported: rewriting a hash would end the
// application's own sessions.
func (*Guest) Upgrade(context.Context, string, identity.Secret, identity.Secret) (identity.Secret, error) {
	return "", fmt.Errorf("rehashing another application's password: %w", errors.ErrUnsupported)
}
