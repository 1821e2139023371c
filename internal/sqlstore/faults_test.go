package sqlstore

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/sqlite"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/faultproxy"
	"gsmauth/test/testkit/testdb"
)

// fill opens every connection of the pool and leaves it idle.
func fill(t *testing.T, users *Users) {
	for range defaultPoolSize {
		conn, err := users.pool.Conn(t.Context())
		testkit.Must(t, err)
		defer conn.Close()
	}
}

func TestBrokenLinks(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Servers, func(t *testing.T, engine dsn.Engine) {
		db, direct := ownTable(t, engine)
		testkit.Must(t, direct.Add(t.Context(), named("ana")))
		proxy := faultproxy.New(t, db.Address())
		users := openUsers(t, db.Via(proxy.Address))
		find := func(timeout time.Duration) error {
			ctx, cancel := context.WithTimeout(t.Context(), timeout)
			defer cancel()
			_, err := users.ByName(ctx, "ana")
			return err
		}

		fill(t, users)
		proxy.Cut()
		if err := find(patient); err != nil {
			t.Errorf("after a restart: %v", err)
		}

		// Left to the drivers, these calls would hang, or their sockets stay open.
		fill(t, users)
		proxy.Silence()
		for i := range defaultPoolSize + 1 { // the last is a new connection
			start := time.Now()
			if err := find(100 * time.Millisecond); !errors.Is(err, identity.ErrUnavailable) || time.Since(start) > 4*time.Second {
				t.Errorf("call %d on a silent link: %v after %v", i, err, time.Since(start))
			}
		}
		testkit.Eventually(t, "the silent sockets are closed", func() bool { return proxy.Open() == 0 })

		proxy.Refuse()
		if err := find(patient); !errors.Is(err, identity.ErrUnavailable) {
			t.Errorf("refused: %v", err)
		}
		proxy.Heal()
		testkit.Must(t, find(patient))
	})
}

func TestReadOnlyLoginWithPunctuation(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Servers, func(t *testing.T, engine dsn.Engine) {
		db, owner := ownTable(t, engine)
		testkit.Must(t, owner.Add(t.Context(), named("ana")))
		reader := db.Reader(`S3cret;a=b@c/d'e"f?#%&+\ {é}`)
		users := openUsers(t, reader)
		user, err := users.ByName(t.Context(), "ana")
		testkit.Must(t, err)
		if err := users.RecordLogin(t.Context(), user.ID, time.Now()); err == nil || errors.Is(err, identity.ErrUnavailable) {
			t.Errorf("a refused write: %v", err)
		}
		reader.Target.User += "x"
		if _, err = openUsers(t, reader).ByName(t.Context(), "ana"); !errors.Is(err, identity.ErrUnavailable) || strings.Contains(err.Error(), "S3cret") {
			t.Errorf("a refused login: %v", err)
		}
	})
}

func TestMissingFileIsNotCreated(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "a b#%.db")
	users, err := OpenUsers(layout.Platform, dsn.Target{Engine: dsn.SQLite, Database: path}, patient)
	testkit.Must(t, err)
	defer users.Close()
	_, err = users.ByName(t.Context(), "ana")
	if _, statErr := os.Stat(path); !errors.Is(err, identity.ErrUnavailable) || statErr == nil {
		t.Errorf("got %v; the file exists: %v", err, statErr == nil)
	}
	_, err = sqlite.CreateFile(t.Context(), path)
	testkit.Must(t, err)
	_, err = users.CreateTable(t.Context())
	testkit.Must(t, err)
}

func TestErrorsDropQuotedHashes(t *testing.T) {
	t.Parallel()
	db, users := ownTable(t, dsn.Postgres)
	user := named("ana")
	testkit.Must(t, users.Add(t.Context(), user))
	db.Run(`CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''no: %'', NEW.PasswordHash; END'`,
		"CREATE TRIGGER tell BEFORE UPDATE ON db_ms.Users FOR EACH ROW EXECUTE FUNCTION tell()")
	if err := users.Rehash(t.Context(), user, "AQAAAAIAAYagAAAAEs3cret+/=="); err == nil || !strings.Contains(err.Error(), "no: [hash] ") {
		t.Errorf("got %v", err)
	}
}

func TestWrongOptionsFailBeforeConnecting(t *testing.T) {
	for url, want := range map[string]string{
		"postgres://127.0.0.1/d?sslmode=maybe&sslpassword=s3cret": "sslmode",
		"mysql://127.0.0.1/d?allowAllFiles=true":                  "allowAllFiles",
		"mysql://127.0.0.1/d?tls=s3cret":                          "tls",
	} {
		target, err := dsn.Policy{}.Parse(url)
		testkit.Must(t, err)
		if _, err := OpenRegistry(layout.Platform, target, patient); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%s: %v", url, err)
		}
	}
}
