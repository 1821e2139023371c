package admin

import (
	"errors"
	"fmt"
	"net/url"
	"reflect"
	"regexp"
	"strings"
	"unicode/utf8"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/sqlstore"
)

// row returns what to store for the values given, in place of old or of nothing.
func (r *Registry) row(old, given identity.Database) identity.Database {
	return r.cfg.SQLServer.Row(r.cfg.Registry, old, given)
}

// same says whether two rows mean one database and login, however they are written.
func (r *Registry) same(a, b identity.Database) bool {
	first, firstErr := r.target(a)
	second, secondErr := r.target(b)
	return firstErr == nil && secondErr == nil && reflect.DeepEqual(first, second)
}

func (r *Registry) target(d identity.Database) (dsn.Target, error) {
	if !utf8.ValidString(d.Server + " " + d.Name + " " + d.User) {
		return dsn.Target{}, errors.New("the server, database or user is not valid UTF-8")
	}
	return r.cfg.SQLServer.Tenant(r.cfg.Registry, d)
}

// HasLogin says whether the database at d is entered with a user name, and so perhaps a password.
func (r *Registry) HasLogin(d identity.Database) bool {
	target, err := r.target(r.row(identity.Database{}, d))
	return err == nil && target.Engine != dsn.SQLite && target.User != ""
}

func (r *Registry) connect(d identity.Database) (*sqlstore.Users, error) {
	target, err := r.target(d)
	if err != nil {
		return nil, err
	}
	store, err := sqlstore.OpenUsers(r.cfg.Layout, target, r.cfg.Database.Timeout)
	if err != nil {
		return nil, fmt.Errorf("DbServer: %w", err)
	}
	return store, nil
}

var (
	// Up to the last @, since a password may hold an unescaped one.
	passwordBeforeHost = regexp.MustCompile(`(?s)^([^:]*:).*@`)
	// Azure's user names hold an @, which in an option is no sign of a password.
	atInOption = regexp.MustCompile(`^[^@]*\?[^@]*user[^@=&]*=[^@&]*@[^@]*$`)
	// To the end, since a password may hold the separator.
	passwordOption = regexp.MustCompile(strings.ReplaceAll(`(?is)((?:p w d|p a s s w o r d) =).*`, " ", `[\s+]*`))
)

// MaskServer returns a DbServer with any password in it hidden, even if it is malformed.
// Text that holds none is returned as it is.
func MaskServer(server string) string {
	if strings.HasPrefix(strings.ToLower(strings.TrimSpace(server)), "sqlite:") {
		return server
	}
	scheme, rest := "", server
	if at := strings.Index(server, "://"); at >= 0 && !strings.ContainsAny(server[:at], "=:") {
		scheme, rest = server[:at+3], server[at+3:]
	}
	if plain, err := url.PathUnescape(rest); err == nil && passwordOption.MatchString(plain) {
		rest = plain
	}
	beforeHost := passwordBeforeHost.MatchString(rest) && !atInOption.MatchString(rest)
	switch {
	case beforeHost && passwordOption.MatchString(rest): // either may be part of the other
		return scheme + "[secret]"
	case beforeHost:
		return scheme + passwordBeforeHost.ReplaceAllString(rest, "${1}[secret]@")
	}
	return scheme + passwordOption.ReplaceAllString(rest, "${1}[secret]")
}
