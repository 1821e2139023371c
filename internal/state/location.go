package state

import (
	"errors"
	"strings"
)

// DefaultPath is the state file where GSMAUTH_STATE_URL names none.
const DefaultPath = "gsmauth-state.db"

// Location is a checked GSMAUTH_STATE_URL.
type Location struct {
	// Path is the SQLite file, or "" for Redis.
	Path string
	// connect hides the client's types: the compiler would make its thousands of methods
	// anew in every package that can see one.
	connect func() backend
}

// ParseLocation reads sqlite:PATH, redis://… or rediss://…. Its errors quote no value.
func ParseLocation(text string) (Location, error) {
	scheme, rest, _ := strings.Cut(text, ":")
	switch strings.ToLower(scheme) {
	case "sqlite":
		if path := strings.TrimPrefix(rest, "//"); path != "" {
			return Location{Path: path}, nil
		}
	case "redis", "rediss":
		return parseRedis(text)
	}
	return Location{}, errors.New("must be sqlite:PATH, redis://HOST or rediss://HOST")
}

// Open opens a store that exists. A missing file is an error that wraps
// fs.ErrNotExist and names the path. Redis is connected to when first used.
func (l Location) Open() (*Store, error) { return l.open(false) }

func (l Location) open(keeper bool) (*Store, error) {
	if l.Path == "" {
		return newStore(l.connect()), nil
	}
	return openSQLite(l.Path, keeper)
}

// Create is Open for a server: it makes the file if it is missing, now or later. It fails
// with an error that wraps ErrUnwritable if the file cannot be made or written.
func (l Location) Create() (*Store, error) {
	if l.Path != "" {
		if err := createSQLite(l.Path); err != nil {
			return nil, err
		}
	}
	return l.open(true)
}
