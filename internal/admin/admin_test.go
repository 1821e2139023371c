package admin

import (
	"context"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"gsmauth/internal/identity"
)

func TestMaskServer(t *testing.T) {
	for _, server := range []string{
		"", "db:5432", `tcp:db\inst,1433`, "[::1]:5432", "postgres://auth@db:5432?sslmode=require",
		"postgres://db:5432?user=auth@azure", "postgres://db?options=-c%20a", "sqlite:/data/a@b",
		"db,1433;Connect Timeout=60;", "postgres://auth@a:5432,b:5433?target_session_attrs=read-write",
	} {
		if got := MaskServer(server); got != server {
			t.Errorf("%q became %q", server, got)
		}
	}
	for _, server := range []string{
		"postgres://auth:hunter2@db", "postgres://auth:a@hunter2/?#@db", "auth:hunter2@db", "mysql://db?password=a&hunter2",
		"postgres://db?pass%77ord=hunter2", "postgres://db?sslpassword=hunter2", "sqlserver://db?P+W+D=hunter2",
		"Server=db;PWD = hunter2", "Server=tcp:db;Password=hunter2://x", "postgres://db:1?password=a@hunter2",
		"sqlserver://db?password=hunter2:x@y", "mysql://auth:hunter2pwd=x@db", "db,1433;Password='a;hunter2';App=x",
		"sqlserver://db?pas+sword=hunter2", "postgres://auth:hunter2@a:1,b:2",
	} {
		if got := MaskServer(server); strings.Contains(got, "hunter2") {
			t.Errorf("%q became %q", server, got)
		}
	}
}

// slowToOpen is a database that is out of reach at the first try.
type slowToOpen struct{ isNew, tried bool }

func (s *slowToOpen) CreateDatabase(context.Context) (bool, error) { return s.isNew, nil }

func (s *slowToOpen) CreateTable(context.Context) (bool, error) {
	if s.tried {
		return true, nil
	}
	s.tried = true
	return false, identity.ErrUnavailable
}

func TestOnlyANewDatabaseIsWaitedFor(t *testing.T) {
	for _, isNew := range []bool{true, false} {
		if made, err := create(t.Context(), &slowToOpen{isNew: isNew}); made.Table != isNew || (err == nil) != isNew {
			t.Errorf("new %v: %+v, %v", isNew, made, err)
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
