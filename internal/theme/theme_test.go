package theme

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"gsmauth/test/testkit"
)

var faulty = map[string]string{
	``:                                "not JSON",
	"{\n\"light\": {,}}":              "not JSON: line 2",
	"{\"meta\":{\"name\":\"\xff\"}}":  "not UTF-8",
	`null`:                            "must be an object with",
	`[]`:                              "must be an object with",
	`{"Light":{}}`:                    "must be an object with",
	`{"light":[]}`:                    "light must be an object",
	`{"dark":{"primary":"#fff"}}`:     `dark: "primary" is not a CSS variable`,
	`{"dark":{"--chart-1":7}}`:        "dark.--chart-1 must be a string",
	`{"dark":{"--a":1,"--b":2}}`:      "(and 1 more)",
	`{"light":{"--radius":"1rem;}"}}`: "light.--radius",
	`{"light":{"--primary":"url(https://a.example)"}}`:     "light.--primary",
	`{"light":{"--primary":"#fff}</style><script>"}}`:      "not a colour",
	`{"light":{"--primary":"rgb(1 2 3) u\\72l(x)"}}`:       "not a colour",
	`{"light":{"--card":"rgb(1 2 nan)"}}`:                  "not a colour",
	`{"meta":{"name":"a\u001b[2J"}}`:                       "meta.name",
	`{"meta":{"initials":"ABCDE"}}`:                        "4 characters or fewer",
	`{"meta":{"tagline":"one for all"}}`:                   "meta.tagline must be an object",
	`{"meta":{"logo":"javascript:alert(1)"}}`:              "meta.logo",
	`{"meta":{"logo":"http://a.example/a.png"}}`:           "meta.logo",
	`{"meta":{"logo":"//a.example/a.png"}}`:                "meta.logo",
	`{"meta":{"logo":"https://u:p@a.example/a.png"}}`:      "meta.logo",
	`{"meta":{"logo":"https://a.example; script-src */"}}`: "meta.logo",
	`{"meta":{"logo":"https://*.example/a.png"}}`:          "meta.logo",
	`{"meta":{"logo":"data:text/html;base64,AAAA"}}`:       "meta.logo",
}

var sound = []string{
	`{"light":{}}`,
	`{"light":null,"meta":{"logo":null,"currency":"COP"},"more":[1]}`,
	`{"light":{"--font-sans":"Inter, sans-serif","--radius":"0"},"meta":{"logo":"/logo.svg"}}`,
	`{"dark":{"--border":"oklch(1 0 0 / 10%)","--primary":" #ABC ","--radius":"8px"}}`,
	`{"meta":{"logo":"data:image/svg+xml;base64,PHN2Zy8+"}}`,
}

func TestCheck(t *testing.T) {
	for text, want := range faulty {
		if err := Check(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Check(%q) = %v, want %q", text, err, want)
		}
	}
	if err := Check(sound[0] + strings.Repeat(" ", maxBytes)); err == nil {
		t.Error("a theme over the limit passed")
	}
	for _, text := range sound {
		if err := Check(text); err != nil {
			t.Errorf("Check(%q) = %v", text, err)
		}
	}
	for _, name := range []string{"acme", "verde"} {
		text, err := os.ReadFile(testkit.Path("internal/admin/demo/themes/" + name + ".json"))
		testkit.Must(t, err)
		testkit.Must(t, Check(string(text)))
	}
}

func TestParseKeepsWhatIsUsable(t *testing.T) {
	got := Parse(`{"light":{"--primary":"#1d4ed8","--card":"url(x)","--radius":"8px"},"dark":3,"meta":{"name":" Example\n Farms ",
		"initials":5,"defaultLocale":"ES-co","logo":"https://cdn.example:8443/a/b?c=d","tagline":{"es-CO":"Hola"}}}`)
	texts := fmt.Sprintf("%q", []string{got.Name, got.Initials, got.Locale, got.LogoSource, got.Tagline["es"]})
	if want := `["Example Farms" "" "es" "https://cdn.example:8443" "Hola"]`; texts != want {
		t.Errorf("got %s, want %s", texts, want)
	}
	for _, want := range []string{"--primary:#1d4ed8;", "--on-primary:#ffffff;", "--card:#ffffff;", "--radius:0.500rem"} {
		if !strings.Contains(got.CSS(), want) {
			t.Errorf("no %s in %s", want, got.CSS())
		}
	}
}

func TestColours(t *testing.T) {
	for text, want := range map[string]string{
		"#f80": "#ff8800", "#0008": "#777777", "#1d4ed8": "#1d4ed8", "#00000080": "#7f7f7f", "transparent": "#ffffff",
		"rgb(1, 2, 3)": "#010203", "rgb(100% 0% 20%)": "#ff0033", "rgba(0,0,0,.2)": "#cccccc", "rgb(999 -5 none)": "#ff0000",
		"hsl(120deg 100% 25%)": "#008000", "hsl(-60, 100%, 50%)": "#ff00ff", "hsl(270 50% 40%)": "#663399",
		"oklch(1 0 0)": "#ffffff", "oklch(62.796% 0.25768 29.234)": "#ff0000", "oklch(0.51975 0.17686 142.495)": "#008000",
		"oklab(0.45201 -0.03246 -0.31153)": "#0000ff", "oklch(0 0 0 / 20%)": "#cccccc",
	} {
		p, ok := parsePaint(text)
		if got := white.mix(p.colour, p.alpha).String(); !ok || got != want {
			t.Errorf("%s on white is %s (%v), want %s", text, got, ok, want)
		}
	}
	if got := fmt.Sprintf("%.2f %.2f", contrast(black, white), contrast(white, colour{0x76, 0x76, 0x76})); got != "21.00 4.54" {
		t.Errorf("contrasts are %s", got)
	}
}

func illegible(t Theme) error {
	light, dark := t.palettes()
	for pair, least := range map[[2]string]float64{
		{"page-text", "page"}: 4.5, {"text", "card"}: 4.5, {"soft-text", "card"}: 4.5, {"link", "card"}: 4.5,
		{"on-muted", "muted"}: 4.5, {"on-alert", "alert"}: 4.5, {"on-primary", "primary"}: 4.5, {"on-primary", "primary-hover"}: 4.5,
		{"on-panel", "panel"}: 4.5, {"on-panel", "panel-end"}: 4.5, {"input", "card"}: 3, {"ring", "card"}: 3, {"danger", "card"}: 3,
	} {
		for _, p := range []palette{light, dark} {
			if got := contrast(p[pair[0]], p[pair[1]]); got < least {
				return fmt.Errorf("%s has a contrast of %.2f in %s", pair, got, p)
			}
		}
	}
	return nil
}

func TestEveryThemeIsLegible(t *testing.T) {
	schemes := rapid.MapOf(rapid.SampledFrom(colourVariables), rapid.Custom(func(t *rapid.T) paint {
		return paint{rapid.Make[colour]().Draw(t, "colour"), rapid.SampledFrom([]float64{1, 1, 0.5, 0}).Draw(t, "alpha")}
	}))
	rapid.Check(t, func(t *rapid.T) {
		if err := illegible(Theme{light: scheme{colours: schemes.Draw(t, "light")}, dark: scheme{colours: schemes.Draw(t, "dark")}}); err != nil {
			t.Fatal(err)
		}
	})
}

func FuzzParse(f *testing.F) {
	for text := range faulty {
		f.Add(text)
	}
	for _, text := range sound {
		f.Add(text)
	}
	const colours = `(--[a-z-]+:#[0-9a-f]{6};)+`
	css := regexp.MustCompile(`^:root\{` + colours + `--radius:\d\.\d+rem\}@media \(prefers-color-scheme:dark\)\{:root\{` + colours + `\}\}$`)
	source := regexp.MustCompile(`^(|data:|https://[A-Za-z0-9.:-]+)$`)
	f.Fuzz(func(t *testing.T, text string) {
		got := Parse(text)
		if !css.MatchString(got.CSS()) {
			t.Errorf("the CSS is %s", got.CSS())
		}
		if !source.MatchString(got.LogoSource) || !strings.HasPrefix(got.Logo, got.LogoSource) || strings.ContainsAny(got.Logo, "\"'<>\\\n") {
			t.Errorf("the logo is %q, from %q", got.Logo, got.LogoSource)
		}
		testkit.Must(t, illegible(got))
	})
}
