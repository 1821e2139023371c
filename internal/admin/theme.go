package admin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"gsmauth/internal/identity"
	"gsmauth/internal/sqlstore"
	"gsmauth/internal/theme"
)

const maxThemeBytes = 1 << 20

// Theme returns a tenant's JsonStyles, or nil if it has none.
func (r *Registry) Theme(ctx context.Context, t identity.Tenant) (*string, error) {
	return r.store.Styles(ctx, t.CompanyID)
}

// ReadTheme returns the text of a file in UTF-8, or in UTF-16 with a byte-order mark.
func ReadTheme(file io.Reader) (string, error) {
	raw, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), maxThemeBytes+1))
	switch {
	case err != nil:
		return "", err
	case len(raw) > maxThemeBytes:
		return "", fmt.Errorf("the theme is larger than %d MiB: link to the logo instead of embedding it", maxThemeBytes>>20)
	case !utf8.Valid(raw), bytes.ContainsAny(raw, "\x00\ufffd"): // the decoder puts U+FFFD for what it cannot read
		return "", errors.New("the theme is not UTF-8, or UTF-16 with a byte-order mark, or has a damaged character: save it as UTF-8")
	}
	return string(raw), nil
}

// SetTheme stores a tenant's JsonStyles if it has the right shape.
func (r *Registry) SetTheme(ctx context.Context, t identity.Tenant, styles string) error {
	if err := theme.Check(styles); err != nil {
		return fmt.Errorf("the theme was not saved: %w", err)
	}
	return r.storeTheme(ctx, t, &styles)
}

// ClearTheme leaves a tenant with the default theme.
func (r *Registry) ClearTheme(ctx context.Context, t identity.Tenant) error {
	return r.storeTheme(ctx, t, nil)
}

func (r *Registry) storeTheme(ctx context.Context, t identity.Tenant, styles *string) error {
	err := r.store.SetStyles(ctx, t.CompanyID, styles)
	if _, old := errors.AsType[*sqlstore.ShapeError](err); old {
		return fmt.Errorf("%w, and gsmauth alters no table: add it as long text that may be null", err)
	}
	return err
}
