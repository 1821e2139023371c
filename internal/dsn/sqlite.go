package dsn

import (
	"net/url"
	"path/filepath"
	"strings"
)

// SQLiteURI names a file so that no character of its path is taken for an option.
func SQLiteURI(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if path = filepath.ToSlash(path); !strings.HasPrefix(path, "/") {
		path = "/" + path // a Windows drive
	}
	return (&url.URL{Scheme: "file", Path: path}).String()
}
