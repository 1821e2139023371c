package signin

import (
	"net/url"
	"reflect"
	"strings"
	"testing"
)

var addresses = map[string]string{
	"/": "/", "/a/b?c=1&d=%2F#e": "/a/b?c=1&d=%2F#e", "/a//b": "/a//b", "/a?next=//b/../c": "/a?next=//b/../c",
	"/a b/é": "/a%20b/%C3%A9", "/.well-known": "/.well-known", "/%2Fhost": "/%2Fhost",

	"": "", "a": "", "//host": "", "///host": "", `/\host`: "", `\/host`: "", `/a\b`: "", "https:host": "", "https://host/": "",
	"javascript:alert(1)": "", " /a": "", "/\t/host": "", "/a\r\nSet-Cookie: b": "", "/a\x00": "", "/a\x7f": "", "/a\u0085": "",
	"/\xff": "", "/.//host": "", "/a/%2E.//host": "", "/..": "", "/" + strings.Repeat("é", 1000): "",
}

func TestLocalAddress(t *testing.T) {
	for text, want := range addresses {
		if got := localAddress(text); got != want {
			t.Errorf("localAddress(%.40q) = %.40q, want %q", text, got, want)
		}
	}
}

func FuzzLocalAddress(f *testing.F) {
	for text := range addresses {
		f.Add(text)
	}
	base := &url.URL{Scheme: "https", Host: "app.test", Path: "/login"}
	f.Fuzz(func(t *testing.T, text string) {
		got := localAddress(text)
		if got == "" {
			return
		}
		// Browsers take a backslash for a slash, and skip tabs and line breaks.
		if strings.ContainsFunc(got, func(r rune) bool { return r <= ' ' || r > '~' || r == '\\' }) || got[0] != '/' {
			t.Fatalf("%q became %q", text, got)
		}
		if to, err := base.Parse(got); err == nil && (to.Host != base.Host || strings.HasPrefix(to.Path, "//") && !strings.Contains(got, "%")) {
			t.Fatalf("%q leads to %s", text, to)
		}
		if again := localAddress(got); again != got {
			t.Fatalf("%q does not survive another step: %q", got, again)
		}
	})
}

func TestEveryMessageIsTranslated(t *testing.T) {
	en, es := reflect.ValueOf(english), reflect.ValueOf(spanish)
	for i := range en.NumField() {
		a, b := en.Field(i).String(), es.Field(i).String()
		if a == "" || b == "" || strings.Count(a, "%d") != strings.Count(b, "%d") || strings.Count(a, "%s") != strings.Count(b, "%s") {
			t.Errorf("%s is %q and %q", en.Type().Field(i).Name, a, b)
		}
	}
}
