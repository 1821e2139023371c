package theme

import (
	"crypto/sha256"
	"encoding/json"
	"html"
)

// Prepared is a stored theme in the forms that replies need. Replies share it, so
// nothing may change it.
type Prepared struct {
	// JSON is the stored text as a JSON string, or null if there is none.
	JSON []byte
	// Logo is escaped for an HTML attribute. The rest is as in Theme.
	Logo                                    []byte
	LogoSource, Name, Initials, Locale, CSS string
	Tagline                                 map[string]string

	digest [sha256.Size]byte
}

// None is the default theme, of a tenant that has stored none.
var None = &Prepared{JSON: []byte("null"), CSS: Theme{}.CSS()}

// Update returns the theme for jsonStyles, which may be nil. That is p itself if p was
// made from the same text.
func (p *Prepared) Update(jsonStyles *string) *Prepared {
	if jsonStyles == nil {
		return None
	}
	digest := sha256.Sum256([]byte(*jsonStyles))
	if digest == p.digest {
		return p
	}
	t := Parse(*jsonStyles)
	quoted, _ := json.Marshal(jsonStyles) // any string can be
	return &Prepared{
		JSON: quoted, Logo: []byte(html.EscapeString(t.Logo)), LogoSource: t.LogoSource,
		Name: t.Name, Initials: t.Initials, Locale: t.Locale, CSS: t.CSS(), Tagline: t.Tagline, digest: digest,
	}
}

// Size is about how many bytes p holds.
func (p *Prepared) Size() int {
	const perTagline, rest = 64, 1 << 10
	size := len(p.JSON) + len(p.Logo) + len(p.CSS) + rest
	for language, text := range p.Tagline {
		size += len(language) + len(text) + perTagline
	}
	if p.LogoSource != "data:" {
		size += len(p.Logo) // LogoSource is a part of the unescaped one
	}
	return size
}
