// Package site sets up an installation for a test: a registry, tenants and users, and
// servers on them.
package site

import (
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/binary"
	"hash"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/testdb"
)

const (
	// Password is that of every user from AddUser.
	Password = "violet kayak; 'under' \"ice\" ñ"
	// Iterations is the sites' hash policy, low so that tests are quick.
	Iterations = 1000
	// Timeout is for database calls that are not meant to time out.
	Timeout = 15 * time.Second
)

// Site is one installation.
type Site struct {
	Registry *testdb.Database
	// Secret signs its tokens.
	Secret string
	// Environ is the settings that every command and server on it gets.
	Environ []string

	t       testing.TB
	mu      sync.Mutex
	secrets []string // must stay out of every log
}

// New returns a site with an empty SQLite registry.
func New(t testing.TB) *Site { return On(t, testdb.New(t, dsn.SQLite)) }

// On returns a site whose registry is made in db.
func On(t testing.TB, db *testdb.Database) *Site {
	t.Helper()
	s := bare(t, db)
	s.withRegistry(func(r *sqlstore.Registry) error { _, err := r.CreateTable(t.Context()); return err })
	return s
}

func bare(t testing.TB, db *testdb.Database) *Site {
	s := &Site{Registry: db, Secret: rand.Text() + rand.Text(), t: t}
	s.Environ = []string{
		"DB_MASTER_URL=" + db.URL(), "JWT_SECRET=" + s.Secret, "ASPNETCORE_URLS=http://127.0.0.1:0",
		"GSMAUTH_STATE_URL=sqlite:" + filepath.Join(t.TempDir(), "state.db"),
		"GSMAUTH_HASH_ITERATIONS=1000", "GSMAUTH_SHUTDOWN_DELAY=0s", "GSMAUTH_DB_TIMEOUT=" + Timeout.String(),
	}
	s.KeepSecret(s.Secret, "violet kayak", string(db.Target.Password))
	return s
}

// KeepSecret makes the test fail if any of texts is in a server's log at its end.
func (s *Site) KeepSecret(texts ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.secrets = append(s.secrets, texts...)
}

func (s *Site) withRegistry(work func(*sqlstore.Registry) error) {
	s.t.Helper()
	registry, err := sqlstore.OpenRegistry(layout.Platform, s.Registry.Target, Timeout)
	testkit.Must(s.t, err)
	defer registry.Close()
	testkit.Must(s.t, work(registry))
}

// Register adds an active row to the registry. styles may be nil.
func (s *Site) Register(id string, row identity.Database, styles *string) {
	s.t.Helper()
	s.KeepSecret(string(row.Password))
	s.withRegistry(func(r *sqlstore.Registry) error {
		return r.Add(s.t.Context(), identity.Tenant{CompanyID: id, Database: row, Active: true}, styles)
	})
}

// Tenant is a database with a Users table.
type Tenant struct {
	*testdb.Database
	site *Site
}

// NewTenant returns a tenant's database that is not yet in the registry.
func (s *Site) NewTenant(engine dsn.Engine) Tenant {
	s.t.Helper()
	tenant := Tenant{testdb.New(s.t, engine), s}
	tenant.withUsers(func(u *sqlstore.Users) error { _, err := u.CreateTable(s.t.Context()); return err })
	return tenant
}

// AddTenant returns a registered tenant on SQLite, without a theme.
func (s *Site) AddTenant(id string) Tenant {
	s.t.Helper()
	tenant := s.NewTenant(dsn.SQLite)
	s.Register(id, tenant.Row(), nil)
	return tenant
}

func (t Tenant) withUsers(work func(*sqlstore.Users) error) {
	t.site.t.Helper()
	users, err := sqlstore.OpenUsers(layout.Platform, t.Target, time.Minute)
	testkit.Must(t.site.t, err)
	defer users.Close()
	testkit.Must(t.site.t, work(users))
}

// NewUser returns an active user of profile 2 with Password, changed by edits.
func NewUser(name string, edits ...func(*identity.User)) identity.User {
	user := identity.User{
		ID: identity.NewGUID(), Username: name, FirstName: "Test", FullName: new("Test Person"), Profile: 2, Active: true,
		PasswordHash: Hash(Password, SHA512, Iterations),
	}
	for _, edit := range edits {
		edit(&user)
	}
	return user
}

// AddUser stores a NewUser.
func (t Tenant) AddUser(name string, edits ...func(*identity.User)) identity.User {
	t.site.t.Helper()
	user := NewUser(name, edits...)
	t.AddUsers(user)
	return user
}

// AddUsers stores users.
func (t Tenant) AddUsers(users ...identity.User) {
	t.site.t.Helper()
	t.site.KeepSecret(string(users[0].PasswordHash))
	t.withUsers(func(u *sqlstore.Users) error { return u.Add(t.site.t.Context(), users...) })
}

// User reads a user back.
func (t Tenant) User(name string) (user identity.User) {
	t.site.t.Helper()
	t.withUsers(func(u *sqlstore.Users) (err error) { user, err = u.ByName(t.site.t.Context(), name); return err })
	return user
}

// PRF is a v3 hash's function, by its number in the format.
type PRF uint32

// The functions that ASP.NET Core Identity knows.
const (
	SHA1 PRF = iota
	SHA256
	SHA512
)

// Hash writes a v3 hash with the standard library alone, as another service would.
func Hash(password string, prf PRF, iterations int) identity.Secret {
	salt := []byte(rand.Text()[:16])
	key, err := pbkdf2.Key([]func() hash.Hash{sha1.New, sha256.New, sha512.New}[prf], password, salt, iterations, 32)
	if err != nil {
		panic(err)
	}
	raw := []byte{1}
	for _, n := range []uint32{uint32(prf), uint32(iterations), uint32(len(salt))} {
		raw = binary.BigEndian.AppendUint32(raw, n)
	}
	return identity.Secret(base64.StdEncoding.EncodeToString(append(append(raw, salt...), key...)))
}
