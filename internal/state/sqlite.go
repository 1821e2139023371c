package state

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"gsmauth/internal/dsn"
)

// ErrUnwritable means that the state file cannot be made or written.
var ErrUnwritable = errors.New("the state file cannot be written")

// applicationID marks the file as ours: "GSMA".
const applicationID = 0x47534d41

// migrations[n] takes a file from schema version n to n+1. Released ones never change.
var migrations = []string{`
	CREATE TABLE revocations (
		seq     INTEGER PRIMARY KEY AUTOINCREMENT,
		key     BLOB NOT NULL UNIQUE,
		cutoff  INTEGER NOT NULL,
		expires INTEGER NOT NULL
	);
	CREATE TABLE tallies (
		key     BLOB PRIMARY KEY,
		value   TEXT NOT NULL,
		expires INTEGER NOT NULL
	) WITHOUT ROWID;`,
}

// sqliteFile takes no contexts: its calls are short, and busy_timeout bounds the rest.
type sqliteFile struct {
	// Both survive the death of the process. Revocations also survive a power cut, at
	// the price of a flush to disk that would be too dear for every login's tally.
	revocations, tallies *sql.DB

	selectTally, insertTally, updateTally, deleteTally, selectCutoff *sql.Stmt

	seen revocationIndex
}

func connect(path, synchronous string, connections int) (*sql.DB, error) {
	connector, err := sqlite.NewConnector(dsn.SQLiteURI(path) +
		"?mode=rw&_txlock=immediate&_pragma=busy_timeout(2000)&_pragma=synchronous(" + synchronous + ")")
	if err != nil {
		return nil, err
	}
	db := sql.OpenDB(connector)
	db.SetMaxOpenConns(connections)
	db.SetMaxIdleConns(connections)
	return db, nil
}

func createSQLite(path string) error {
	// Opening an existing file here would, on closing it, drop this process's locks on it.
	if _, err := os.Stat(path); err != nil {
		file, err := os.OpenFile(path, os.O_CREATE|os.O_WRONLY, 0o600)
		if err != nil {
			return fmt.Errorf("%w: %w", ErrUnwritable, err)
		}
		_ = file.Close()
	}
	db, err := connect(path, "full", 1)
	if err != nil {
		return err
	}
	defer db.Close()
	// Switching to WAL does not wait for another process that is starting too.
	for range 100 {
		if err = migrate(db); !hasCode(err, sqlite3.SQLITE_BUSY) {
			break
		}
		time.Sleep(10 * time.Millisecond)
	}
	switch {
	case hasCode(err, sqlite3.SQLITE_READONLY), hasCode(err, sqlite3.SQLITE_CANTOPEN), hasCode(err, sqlite3.SQLITE_FULL):
		return fmt.Errorf("%w: %s: %w", ErrUnwritable, path, err)
	case err != nil:
		return fmt.Errorf("state file %s: %w", path, err)
	}
	return nil
}

func hasCode(err error, code int) bool {
	var e *sqlite.Error
	return errors.As(err, &e) && e.Code()&0xff == code
}

// schemaVersion refuses a file that is another program's, or a later release's.
func schemaVersion(queryRow func(string, ...any) *sql.Row) (version int, err error) {
	var id, tables int
	err = queryRow(`SELECT user_version, application_id, (SELECT count(*) FROM sqlite_schema)
		FROM pragma_user_version, pragma_application_id`).Scan(&version, &id, &tables)
	switch {
	case err != nil:
		return 0, err
	case id != applicationID && (tables > 0 || version != 0):
		return 0, errors.New("it is some other database, not a gsmauth state file")
	case version > len(migrations):
		return 0, fmt.Errorf("its schema version %d is from a later gsmauth; this one knows up to %d", version, len(migrations))
	}
	return version, nil
}

func migrate(db *sql.DB) error {
	tx, err := db.Begin()
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	version, err := schemaVersion(tx.QueryRow)
	if err != nil {
		return err
	}
	for _, migration := range migrations[version:] {
		if _, err := tx.Exec(migration); err != nil {
			return err
		}
	}
	// Written every time, which proves that the file can be.
	if _, err := tx.Exec(fmt.Sprintf("PRAGMA application_id = %d; PRAGMA user_version = %d", applicationID, len(migrations))); err != nil {
		return err
	}
	if err := tx.Commit(); err != nil {
		return err
	}
	_, err = db.Exec("PRAGMA journal_mode = WAL")
	return err
}

func openSQLite(path string) (*Store, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(path); err != nil {
		return nil, fmt.Errorf("no state file: %w (gsmauth serve makes it; run this in the server's folder, or set GSMAUTH_STATE_URL as the server has it)", err)
	}
	f := &sqliteFile{}
	if f.revocations, err = connect(path, "full", 3); err != nil {
		return nil, err
	}
	if f.tallies, err = connect(path, "normal", 1); err != nil {
		return nil, errors.Join(err, f.revocations.Close())
	}
	f.seen.db = f.revocations
	if err := f.prepare(); err != nil {
		return nil, errors.Join(fmt.Errorf("state file %s: %w", path, err), f.close())
	}
	return newStore(f), nil
}

func (f *sqliteFile) prepare() error {
	version, err := schemaVersion(f.tallies.QueryRow)
	if err == nil && version < len(migrations) {
		err = errors.New("it is not set up for this release: start gsmauth serve once")
	}
	statement := func(db *sql.DB, text string) (prepared *sql.Stmt) {
		if err == nil {
			prepared, err = db.Prepare(text)
		}
		return prepared
	}
	f.selectTally = statement(f.tallies, "SELECT value FROM tallies WHERE key = ?")
	f.insertTally = statement(f.tallies, "INSERT INTO tallies VALUES (?, ?, ?) ON CONFLICT DO NOTHING")
	f.updateTally = statement(f.tallies, "UPDATE tallies SET value = ?, expires = ? WHERE key = ? AND value = ?")
	f.deleteTally = statement(f.tallies, "DELETE FROM tallies WHERE key = ? AND value = ?")
	f.selectCutoff = statement(f.revocations, "SELECT cutoff FROM revocations WHERE key = ? AND expires > ?")
	return err
}

func (f *sqliteFile) revoke(_ context.Context, key Key, cutoff, expires int64) error {
	_, err := f.revocations.Exec(`INSERT INTO revocations (key, cutoff, expires) VALUES (?, ?, ?) ON CONFLICT (key)
		DO UPDATE SET cutoff = max(cutoff, excluded.cutoff), expires = max(expires, excluded.expires)`, key[:], cutoff, expires)
	f.seen.markStale()
	return err
}

func (f *sqliteFile) cutoff(_ context.Context, keys []Key) (latest int64, _ error) {
	filter, err := f.seen.current()
	if err != nil {
		return 0, err
	}
	for i := range keys {
		if !filter.mayHold(keys[i]) {
			continue
		}
		var cutoff int64
		err := f.selectCutoff.QueryRow(keys[i][:], time.Now().UnixMilli()).Scan(&cutoff)
		if err != nil && !errors.Is(err, sql.ErrNoRows) {
			return 0, err
		}
		latest = max(latest, cutoff)
	}
	return latest, nil
}

func (f *sqliteFile) get(_ context.Context, key Key) (value string, err error) {
	if err = f.selectTally.QueryRow(key[:]).Scan(&value); errors.Is(err, sql.ErrNoRows) {
		return "", nil
	}
	return value, err
}

func (f *sqliteFile) swap(_ context.Context, key Key, old, next string, expires int64) (bool, error) {
	var result sql.Result
	var err error
	switch {
	case old == "":
		result, err = f.insertTally.Exec(key[:], next, expires)
	case next == "":
		result, err = f.deleteTally.Exec(key[:], old)
	default:
		result, err = f.updateTally.Exec(next, expires, key[:], old)
	}
	if err != nil {
		return false, err
	}
	n, err := result.RowsAffected()
	return n == 1, err
}

func (f *sqliteFile) ping(ctx context.Context) error {
	_, err := f.get(ctx, Key{})
	return err
}

func (f *sqliteFile) sweep() error {
	_, err := f.tallies.Exec("DELETE FROM tallies WHERE expires <= ?1; DELETE FROM revocations WHERE expires <= ?1", time.Now().UnixMilli())
	return errors.Join(err, f.seen.renew())
}

func (f *sqliteFile) close() error { return errors.Join(f.revocations.Close(), f.tallies.Close()) }
