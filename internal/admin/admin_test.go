package admin

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestMaskServer(t *testing.T) {
	for _, server := range []string{
		"", "db:5432", `tcp:db\inst,1433`, "[::1]:5432", "postgres://auth@db:5432?sslmode=require",
		"postgres://db:5432?user=auth@azure", "postgres://db?options=-c%20a", "sqlite:/data/a@b",
	} {
		if got := MaskServer(server); got != server {
			t.Errorf("%q became %q", server, got)
		}
	}
	for _, server := range []string{
		"postgres://auth:hunter2@db", "postgres://auth:a@hunter2/?#@db", "auth:hunter2@db", "mysql://db?password=a&hunter2",
		"postgres://db?pass%77ord=hunter2", "postgres://db?sslpassword=hunter2", "sqlserver://db?P+W+D=hunter2",
		"Server=db;PWD = hunter2", "Server=tcp:db;Password=hunter2://x", "postgres://db:1?password=a@hunter2",
		"sqlserver://db?password=hunter2:x@y", "mysql://auth:hunter2pwd=x@db",
	} {
		if got := MaskServer(server); strings.Contains(got, "hunter2") {
			t.Errorf("%q became %q", server, got)
		}
	}
}

func TestReadTheme(t *testing.T) {
	const text = `{"meta": {"name": "Viñas 🌱"}}`
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(text)
		return encoded
	}
	for _, file := range []string{text, "\ufeff" + text, utf16(unicode.LittleEndian, unicode.UseBOM), utf16(unicode.BigEndian, unicode.UseBOM)} {
		if got, err := ReadTheme(strings.NewReader(file)); got != text {
			t.Errorf("%q: got %q, %v", file, got, err)
		}
	}
	for _, file := range []string{"\"Vi\xf1as\"", "\ufeff\"Vi\xf1as\"", utf16(unicode.LittleEndian, unicode.IgnoreBOM), strings.Repeat(" ", maxThemeBytes+1)} {
		if _, err := ReadTheme(strings.NewReader(file)); err == nil {
			t.Errorf("%.20q was read", file)
		}
	}
}
