package tenant

import (
	"context"
	"errors"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/singleflight"

	"gsmauth/internal/identity"
	"gsmauth/internal/theme"
)

// maxStyleBytes bounds the themes held in memory. It is sized for the largest, so each counts as
// minStyleBytes at least, and thousands of small ones do not fill it.
const maxStyleBytes, minStyleBytes = 32 << 20, 24 << 10

type styleCache struct {
	cache   *otter.Cache[string, readStyles]
	reading *singleflight.Group
}

type readStyles struct {
	theme     *theme.Prepared
	oversized bool
	at        time.Time
}

func newStyleCache() styleCache {
	return styleCache{reading: new(singleflight.Group), cache: otter.Must(&otter.Options[string, readStyles]{
		MaximumWeight: maxStyleBytes,
		Weigher: func(_ string, s readStyles) uint32 {
			return uint32(min(max(s.theme.Size(), minStyleBytes), maxStyleBytes))
		},
	})}
}

func (c styleCache) last(company string) (s readStyles, known bool) {
	if s, known = c.cache.GetIfPresent(company); !known {
		s.theme = theme.None
	}
	return s, known
}

// Styles returns an active company's theme, which is theme.None if it has none or one too
// large to read. While the registry is away it is the last that was read, or else None.
func (d *Directory) Styles(ctx context.Context, company string) (*theme.Prepared, error) {
	t, err := d.find(ctx, company)
	if err != nil {
		return nil, err
	}
	away := !d.view.Load().current()
	last, known := d.styles.last(t.CompanyID)
	if known && (away || time.Since(last.at) < pollInterval) {
		return last.theme, nil
	}
	timeout := d.limits.Timeout
	if away {
		timeout = min(timeout, shortWait)
	}
	fresh, err, _ := d.styles.reading.Do(t.CompanyID, func() (any, error) { return d.readStyles(t.CompanyID, timeout) })
	if err != nil && (known || errors.Is(err, identity.ErrUnavailable)) {
		return last.theme, nil
	}
	return fresh.(*theme.Prepared), err
}

// readStyles is for one caller at a time for each company.
func (d *Directory) readStyles(company string, timeout time.Duration) (*theme.Prepared, error) {
	ctx, cancel := context.WithTimeout(d.life, timeout)
	defer cancel()
	start := time.Now()
	text, err := d.registry.Styles(ctx, company)
	last, _ := d.styles.last(company)
	oversized := errors.Is(err, identity.ErrOversized)
	switch {
	case oversized && !last.oversized:
		d.log.Warn("theme is too large: the tenant is served without one", "tenant", company, "error", err)
	case !oversized && err != nil:
		return nil, err
	}
	fresh := readStyles{last.theme.Update(text), oversized, start}
	d.styles.cache.Set(company, fresh)
	return fresh.theme, nil
}
