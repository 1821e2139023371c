package password

import (
	"context"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/singleflight"

	"gsmauth/internal/identity"
)

const (
	usualLifetime = 5 * time.Minute
	usualRetry    = 30 * time.Second // after a sample that failed or showed nothing
	sampleTimeout = 5 * time.Second
	usualTenants  = 10_000
)

// usualShapes remembers each tenant's usual shape.
type usualShapes struct {
	sample   func(ctx context.Context, tenant string) ([]identity.Secret, error)
	fallback Shape
	known    *otter.Cache[string, usualShape] // kept when stale, to serve if a sample fails
	sampling singleflight.Group
}

type usualShape struct {
	shape Shape
	until time.Time
}

func newUsualShapes(o GuestOptions) *usualShapes {
	return &usualShapes{
		sample: o.Sample, fallback: o.Default,
		known: otter.Must(&otter.Options[string, usualShape]{MaximumSize: usualTenants}),
	}
}

// of fails only with ctx's error.
func (u *usualShapes) of(ctx context.Context, tenant string) (Shape, error) {
	if u.sample == nil {
		return u.fallback, nil
	}
	if known, _ := u.known.GetIfPresent(tenant); time.Now().Before(known.until) {
		return known.shape, nil
	}
	// The sample outlives a caller that leaves, since others may be waiting for it.
	sampled := u.sampling.DoChan(tenant, func() (any, error) { return u.refresh(context.WithoutCancel(ctx), tenant), nil })
	select {
	case result := <-sampled:
		return result.Val.(Shape), nil
	case <-ctx.Done():
		return Shape{}, ctx.Err()
	}
}

func (u *usualShapes) refresh(ctx context.Context, tenant string) Shape {
	last, ok := u.known.GetIfPresent(tenant)
	if time.Now().Before(last.until) {
		return last.shape // another caller's sample has just ended
	}
	ctx, cancel := context.WithTimeout(ctx, sampleTimeout)
	defer cancel()
	shape, lifetime := u.fallback, usualRetry
	switch sample, err := u.sample(ctx, tenant); {
	case err == nil && len(sample) > 0:
		shape, lifetime = Usual(sample, u.fallback), usualLifetime
	case err != nil && ok:
		shape = last.shape
	}
	u.known.Set(tenant, usualShape{shape, time.Now().Add(lifetime)})
	return shape
}
