package theme

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// WCAG 2.2's least contrast at level AA: for text, and for the edge of a control.
const (
	textContrast = 4.5
	edgeContrast = 3
)

// palette is the page's colours, by the names that its style sheet uses.
type palette map[string]colour

var (
	defaultBrand  = colour{0x37, 0x3f, 0x9e}
	defaultDanger = colour{0xc4, 0x2b, 0x2b}
	lightGround   = colour{0xf4, 0xf5, 0xf8}
	darkGround    = colour{0x0f, 0x11, 0x17}
)

// CSS sets the page's variables for light and dark. What the theme lacks is derived
// from what it has, and a colour that would be hard to read is shifted until it is not.
func (t Theme) CSS() string {
	const defaultRadius, maxRadius = 0.625, 1.5
	radius := *cmp.Or(t.light.radius, t.dark.radius, new(defaultRadius))
	light, dark := t.palettes()
	return fmt.Sprintf(":root{%s--radius:%.3frem}@media (prefers-color-scheme:dark){:root{%s}}", light, min(radius, maxRadius), dark)
}

func (p palette) String() string {
	var css strings.Builder
	for _, name := range slices.Sorted(maps.Keys(p)) {
		fmt.Fprintf(&css, "--%s:%s;", name, p[name])
	}
	return css.String()
}

// colour returns a variable as it looks on ground, or else fallback.
func (s scheme) colour(name string, ground, fallback colour) colour {
	if p, ok := s.colours[name]; ok {
		return ground.mix(p.colour, p.alpha)
	}
	return fallback
}

func (t Theme) palettes() (light, dark palette) {
	brand := t.light.colour("--primary", white, t.dark.colour("--primary", white, defaultBrand))
	light = t.light.palette(lightGround, brand)
	light.setPanel(light["primary"], light["on-primary"])
	dark = t.dark.palette(darkGround, brand.vivid().against(darkGround, 7))
	// A dark scheme's primary is bright, and would glare over so large an area.
	dark.setPanel(brand.mix(dark["page"], min(0.5+brand.luminance()/2, 0.88)), dark["text"])
	return light, dark
}

func (s scheme) palette(ground, brand colour) palette {
	page := s.colour("--background", ground, ground)
	raised := white
	if page.ink() == white {
		raised = page.mix(white, 0.05)
	}
	card := s.colour("--card", page, raised)
	on := func(name string, fallback colour) colour { return s.colour(name, card, fallback) }
	text := on("--card-foreground", on("--foreground", card.mix(card.ink(), 0.9))).against(card, textContrast)
	soft := on("--muted-foreground", text.mix(card, 0.3))
	muted, danger := on("--muted", card.mix(text, 0.05)), on("--destructive", defaultDanger)
	alert := card.mix(danger, 0.09)

	primary := on("--primary", brand)
	onPrimary := s.colour("--primary-foreground", primary, primary.ink())
	if contrast(onPrimary, primary) < edgeContrast {
		onPrimary = primary.ink()
	}
	// A near miss keeps the lettering that the theme chose, on a slightly shifted button.
	primary = primary.against(onPrimary, textContrast)

	return palette{
		"page": page, "page-text": soft.against(page, textContrast),
		"card": card, "text": text, "soft-text": soft.against(card, textContrast),
		"muted": muted, "on-muted": text.against(muted, textContrast),
		"primary": primary, "primary-hover": primary.mix(onPrimary.ink(), 0.14).against(onPrimary, textContrast),
		"on-primary": onPrimary,
		"link":       primary.against(card, textContrast),
		"alert":      alert, "on-alert": danger.against(alert, textContrast+1.5), "danger": danger.against(card, edgeContrast),
		"border": on("--border", card.mix(text, 0.12)),
		"input":  on("--input", card.mix(text, 0.3)).against(card, edgeContrast),
		"ring":   on("--ring", primary).against(card, edgeContrast),
	}
}

// setPanel colours the brand's panel, whose gradient runs away from its text's colour.
func (p palette) setPanel(ground, text colour) {
	text = text.against(ground, textContrast)
	p["panel"], p["on-panel"] = ground, text
	p["panel-end"] = ground.mix(text.ink(), 0.38).against(text, textContrast)
}
