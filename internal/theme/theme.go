// Package theme reads a tenant's JsonStyles. A theme is untrusted, so none of its text
// becomes CSS: colours and lengths are parsed into numbers, and written out afresh.
package theme

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Theme is what the sign-in page shows of a tenant. Its texts may be empty.
type Theme struct {
	Name, Initials string
	// Locale is a language in lower case, without a region, as are Tagline's keys.
	Locale  string
	Tagline map[string]string
	// Logo is an https: URL or a data: image, and LogoSource is the source expression
	// that lets it through a Content-Security-Policy.
	Logo, LogoSource string

	light, dark scheme
}

// scheme is a light or a dark block: the variables that the page uses, where they are set.
type scheme struct {
	colours map[string]paint
	radius  *float64 // in rem
}

var colourVariables = []string{
	"--background", "--foreground", "--card", "--card-foreground", "--primary", "--primary-foreground",
	"--muted", "--muted-foreground", "--destructive", "--border", "--input", "--ring",
}

const (
	maxBytes = 1 << 20
	// maxOrigin has room for the longest host name, with a scheme and a port.
	maxOrigin = 270
)

// Check says what is wrong with a theme: its shape, or a value that the sign-in page
// would have to leave out. Keys and variables that the page does not use are allowed.
func Check(jsonStyles string) error {
	_, faults := read(jsonStyles)
	switch len(faults) {
	case 0:
		return nil
	case 1:
		return faults[0]
	}
	return fmt.Errorf("%w (and %d more)", faults[0], len(faults)-1)
}

// Parse returns whatever is usable of a theme. At worst that is the zero Theme, which
// is the default one.
func Parse(jsonStyles string) Theme {
	t, _ := read(jsonStyles)
	return t
}

type object map[string]json.RawMessage

// reader goes on after a fault, so that one bad value costs only itself.
type reader struct{ faults []error }

func (r *reader) fault(format string, args ...any) {
	r.faults = append(r.faults, fmt.Errorf(format, args...))
}

func read(text string) (t Theme, faults []error) {
	if len(text) > maxBytes {
		return t, []error{errors.New("the theme is over 1 MiB")}
	}
	if !utf8.ValidString(text) {
		return t, []error{errors.New("the theme is not UTF-8")}
	}
	var top object
	err := json.Unmarshal([]byte(text), &top)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return t, []error{fmt.Errorf("the theme is not JSON: line %d: %w", 1+strings.Count(text[:max(syntax.Offset-1, 0)], "\n"), err)}
	}
	if top["light"] == nil && top["dark"] == nil && top["meta"] == nil {
		return t, []error{errors.New(`the theme must be an object with "light", "dark" or "meta"`)}
	}
	var r reader
	t.light, t.dark = r.scheme("light", top["light"]), r.scheme("dark", top["dark"])
	r.meta(&t, r.object("meta", top["meta"]))
	return t, r.faults
}

func (r *reader) object(path string, raw json.RawMessage) (o object) {
	if raw != nil && json.Unmarshal(raw, &o) != nil {
		r.fault("%s must be an object", path)
	}
	return o
}

func (r *reader) text(path string, raw json.RawMessage) (s string) {
	if raw != nil && json.Unmarshal(raw, &s) != nil {
		r.fault("%s must be a string", path)
	}
	return strings.TrimSpace(s)
}

// label reads text that is shown to people.
func (r *reader) label(path string, raw json.RawMessage, limit int) string {
	s := strings.Join(strings.Fields(r.text(path, raw)), " ")
	if utf8.RuneCountInString(s) > limit || strings.ContainsFunc(s, unicode.IsControl) {
		r.fault("%s must be %d characters or fewer, with no control characters", path, limit)
		return ""
	}
	return s
}

var (
	variableName = regexp.MustCompile(`^--[\w-]{1,64}$`)
	length       = regexp.MustCompile(`^(?:0|(\d{1,4}(?:\.\d{1,8})?|\.\d{1,8})(px|r?em))$`)
)

func (r *reader) scheme(path string, raw json.RawMessage) scheme {
	s, variables := scheme{colours: map[string]paint{}}, r.object(path, raw)
	for _, name := range slices.Sorted(maps.Keys(variables)) {
		if !variableName.MatchString(name) {
			r.fault("%s: %.40q is not a CSS variable's name, such as --primary", path, name)
			continue
		}
		switch value := strings.ToLower(r.text(path+"."+name, variables[name])); {
		case value == "":
		case name == "--radius":
			m := length.FindStringSubmatch(value)
			if m == nil {
				r.fault("%s.%s: %.40q is not a length in px, rem or em", path, name, value)
				continue
			}
			rem, _ := strconv.ParseFloat(cmp.Or(m[1], "0"), 64) // the pattern has checked it
			if m[2] == "px" {
				rem /= 16
			}
			s.radius = &rem
		case slices.Contains(colourVariables, name):
			if p, ok := parsePaint(value); ok {
				s.colours[name] = p
			} else {
				r.fault("%s.%s: %.40q is not a colour in #hex, rgb(), hsl(), oklab() or oklch()", path, name, value)
			}
		}
	}
	return s
}

var (
	httpsLogo = regexp.MustCompile(`^(https://[A-Za-z0-9-]+(?:\.[A-Za-z0-9-]+)*(?::\d{1,5})?)(?:[/?][\pL\pN ._~:/?#@!$&()*+,;=%-]*)?$`)
	dataLogo  = regexp.MustCompile(`^data:image/(?:png|jpeg|gif|webp|avif|svg\+xml);base64,[A-Za-z0-9+/]+={0,2}$`)
	// A path names a file of the platform's web client, and is not shown: a gateway asks a
	// token for it, and with one a theme could make any request in its visitor's name.
	pathLogo = regexp.MustCompile(`^(?:/[\w.~%-]+)+$`)
)

func (r *reader) meta(t *Theme, meta object) {
	t.Name = r.label("meta.name", meta["name"], 100)
	t.Initials = r.label("meta.initials", meta["initials"], 4)
	t.Locale = language(r.label("meta.defaultLocale", meta["defaultLocale"], 35))
	taglines := r.object("meta.tagline", meta["tagline"])
	t.Tagline = map[string]string{}
	for _, tag := range slices.Sorted(maps.Keys(taglines)) {
		text := r.label(fmt.Sprintf("meta.tagline[%.35q]", tag), taglines[tag], 200)
		t.Tagline[language(tag)] = cmp.Or(t.Tagline[language(tag)], text)
	}
	logo := r.text("meta.logo", meta["logo"])
	switch m := httpsLogo.FindStringSubmatch(logo); {
	case m != nil && len(m[1]) <= maxOrigin:
		t.Logo, t.LogoSource = logo, m[1]
	case dataLogo.MatchString(logo):
		t.Logo, t.LogoSource = logo, "data:"
	case logo != "" && !pathLogo.MatchString(logo):
		r.fault("meta.logo must be an https: URL without a user name, a base64 data: image, or a path such as /logo.svg")
	}
}

func language(tag string) string {
	base, _, _ := strings.Cut(strings.ToLower(tag), "-")
	return base
}
