package config

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"gsmauth/internal/layout"
	"gsmauth/internal/password"
	"gsmauth/test/testkit"
)

const sampleFile = `tenants:
  list: [NO, 007, "none", 1e3, null]
  schema_pattern: t_{company}
users:
  table: shop_user
  columns:
    name: email
    active: none
    disabled: "none"
layout: django
hash: bcrypt-2y cost=11
`

func TestFileAsEditorsSaveIt(t *testing.T) {
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sampleFile)
	testkit.Must(t, err)
	for _, text := range []string{sampleFile, "\ufeff" + strings.ReplaceAll(sampleFile, "\n", "\r\n"), wide, "---\n" + sampleFile + "\n\n"} {
		file, err := ParseFile([]byte(text))
		testkit.Must(t, err)
		if l := file.Layout; !slices.Equal(l.Tenancy.List, []string{"NO", "007", "none", "1e3", "null"}) || l.Users.NameOf(layout.Name) != "email" ||
			l.Users.Has(layout.Active) || l.Users.NameOf(layout.Disabled) != "none" || l.Members.Name != "shop_user_groups" || file.NewHashes.String() != "bcrypt-2y cost=11" {
			t.Errorf("got %+v", l)
		}
	}
	if again, _ := ParseFile([]byte("layout: django")); !again.Layout.Users.Has(layout.Active) || again.Layout.Members.Name != "auth_user_groups" {
		t.Error("a file changed the built-in layout")
	}
}

var wrongFiles = map[string]string{
	"":                            "empty",
	"layout: rails":               `line 1: "rails" is not one of`,
	"layout: django\n# caf\xe9":   "line 2: the text is not UTF-8",
	"second_factor: {policy: on}": `"on" is not one of off, optional, required`,
	"second_factor: {policy: optional, profiles: [1]}":        "which nobody has",
	"second_factor: {policy: required, profiles: [x]}":        "whole number",
	"second_factor: {policy: required, roles: [x]}":           "no roles",
	"second_factor: {tenants: [ACME]}":                        "expected KEY: VALUE",
	"second_factor:\n  tenants:\n    a: off\n    A: required": `line 4: "A" is listed twice`,
	"layout:django":                       "line 1: expected KEY: VALUE",
	"layout: django\nuser: {}":            `line 2: unknown key "user"`,
	"layout: django\nlayout: devise":      "line 2: layout is given twice",
	"layout: django\nusers:\n\ttable: x":  "3",
	"layout: django\n---\nlayout: devise": "one YAML document",
	"layout: custom":                      "line 1: the layout custom needs users",
	"layout: custom\nusers:\n  table: t\n  columns: {id: a, name: b}":    "line 3: columns lacks hash",
	"layout: django\nusers:\n  columns:\n    active:":                    "line 4: active has no value",
	"layout: django\nusers:\n  columns:\n    activ: x":                   `line 4: unknown key "activ"`,
	"layout: django\nusers:\n  columns:\n    email: password":            "cannot be both email and hash",
	"layout: django\nusers: {columns: {tenant: org}}":                    "line 2: a tenant column needs tenants",
	"layout: django\ntenants: {list: [a, b]}":                            "line 2: nothing tells one tenant's users from another's",
	"layout: django\ntenants: {list: [a, a], shared_users: true}":        "listed twice",
	"layout: django\ntenants: {list: [a], schema_pattern: public}":       "line 2: a pattern holds",
	"layout: django\ntenants:\n  list: [a]\n  schema_pattern: {company}": "line 4: expected text: put a value that starts with { in quotes",
	"layout: django\nhosts: {pattern: '{company}.example.com'}":          "hosts needs tenants",
	"hosts: {pattern: 'https://{company}.example.com'}":                  "line 1: the pattern must be a host name",
	"layout: django\nhash: bcrypt-2y cost=31":                            "line 2: ",
	"users:\n  columns:\n    active: none":                               "line 3: the platform's tables and columns can only be renamed",
}

func TestWrongFilesGetALineAndACause(t *testing.T) {
	for text, want := range wrongFiles {
		if _, err := ParseFile([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
	if c := load("GSMAUTH_CONFIG=missing.yaml"); c.AdminErr() == nil || !strings.Contains(c.ServeErr().Error(), "GSMAUTH_CONFIG") {
		t.Errorf("got %v", c.ServeErr())
	}
}

func TestEachGuestLayoutNamesAHash(t *testing.T) {
	for _, l := range layout.Known[1:] {
		if _, err := password.ParseShape(l.Hash); err != nil {
			t.Errorf("%s: %v", l.Name, err)
		}
	}
}

func FuzzParseFile(f *testing.F) {
	f.Add(sampleFile)
	for text := range wrongFiles {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		file, err := ParseFile([]byte(text))
		if err == nil && (file.Layout.Users.Name == "" || !file.Layout.Users.Has(layout.Hash)) {
			t.Error("a layout without users was accepted")
		}
	})
}
