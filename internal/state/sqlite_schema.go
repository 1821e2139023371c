package state

import (
	"database/sql"
	"errors"
	"fmt"
	"os"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// ErrUnwritable means that the state file cannot be made or written.
var ErrUnwritable = errors.New("the state file cannot be written")

var errNotSetUp = errors.New("it is not set up for this release: start gsmauth serve once")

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

func createSQLite(path string) error {
	// Opening an existing file here would, on closing it, drop this process's locks on it.
	if _, err := os.Stat(path); err != nil {
		file, err := os.OpenFile(path, os.O_CREATE|os.O_WRONLY, 0o600)
		if err != nil {
			return fmt.Errorf("%w: %w", ErrUnwritable, err)
		}
		_ = file.Close()
	}
	db, err := connect(path, durable)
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
	case err != nil && !hasCode(err, sqlite3.SQLITE_BUSY): // a locked file that is set up can still be read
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
