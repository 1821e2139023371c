package tenant

import (
	"context"
	"errors"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/singleflight"

	"gsmauth/internal/identity"
)

// maxStyleBytes bounds the themes held in memory.
const maxStyleBytes = 8 << 20

type styleCache struct {
	cache   *otter.Cache[string, readStyles]
	reading *singleflight.Group
}

type readStyles struct {
	text *string
	at   time.Time
}

func newStyleCache() styleCache {
	return styleCache{reading: new(singleflight.Group), cache: otter.Must(&otter.Options[string, readStyles]{
		MaximumWeight: maxStyleBytes,
		Weigher: func(_ string, s readStyles) uint32 {
			const overhead = 256
			if s.text == nil {
				return overhead
			}
			return overhead + uint32(min(len(*s.text), maxStyleBytes))
		},
	})}
}

// Styles returns an active company's JsonStyles as stored, or nil if it has none.
// While the registry is away it returns the last text that was read, or else nil.
func (d *Directory) Styles(ctx context.Context, company string) (*string, error) {
	t, err := d.find(ctx, company)
	if err != nil {
		return nil, err
	}
	away := !d.view.Load().current()
	last, known := d.styles.cache.GetIfPresent(t.CompanyID)
	if known && (away || time.Since(last.at) < pollInterval) {
		return last.text, nil
	}
	timeout := d.limits.Timeout
	if away {
		timeout = min(timeout, shortWait)
	}
	text, err, _ := d.styles.reading.Do(t.CompanyID, func() (any, error) {
		ctx, cancel := context.WithTimeout(d.life, timeout)
		defer cancel()
		start := time.Now()
		text, err := d.registry.Styles(ctx, t.CompanyID)
		if err == nil {
			d.styles.cache.Set(t.CompanyID, readStyles{text, start})
		}
		return text, err
	})
	if err != nil && (known || errors.Is(err, identity.ErrUnavailable)) {
		return last.text, nil
	}
	return text.(*string), err
}
