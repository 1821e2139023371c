package sqlstore

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"
	"unicode/utf8"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
)

type sqLite struct{}

var sqLiteDialect = &dialect{
	// In double quotes, a column that has gone would be read as a string.
	openQuote: "`", closeQuote: "`",
	placeholder: "?%d",
	// SQLite runs in this process, and substr would load the whole value. octet_length does not.
	bounded: "CASE WHEN octet_length(%[1]s) < %[2]d THEN %[1]s WHEN octet_length(%[1]s) > 0 THEN printf('%%.*c', %[2]d, '?') END",
	first:   limitClause,
	catalog: `SELECT '', 1, t.name, 0, c.name, NULL, 0 FROM sqlite_schema t, pragma_table_xinfo(t.name) c
		WHERE lower(t.name) = ?1 AND t.type IN ('table', 'view')`,
	flag:    flagAsNumber,
	instant: func(utc time.Time) any { return utc.Format("2006-01-02 15:04:05.000000") },
}

func (sqLite) dialect() *dialect { return sqLiteDialect }

// The wait for a lock is short, and repeated by the caller, because SQLite does not
// interrupt it at a deadline. The cache is small because there may be hundreds of files open.
func (sqLite) connector(t dsn.Target) (driver.Connector, error) {
	return sqlite.NewConnector(dsn.SQLiteURI(t.Database) +
		"?mode=rw&_txlock=immediate&_pragma=busy_timeout(20)&_pragma=foreign_keys(1)&_pragma=cache_size(-256)")
}

// present notices a removed file, which an open connection would go on reading.
func (sqLite) present(t dsn.Target) error {
	_, err := os.Stat(t.Database)
	return err
}

func (sqLite) socket(any) io.Closer { return nil }

func (sqLite) classify(err error) fault {
	var e *sqlite.Error
	if !errors.As(err, &e) {
		return unreachable
	}
	switch e.Code() {
	case sqlite3.SQLITE_CONSTRAINT_UNIQUE, sqlite3.SQLITE_CONSTRAINT_PRIMARYKEY:
		return duplicate
	case sqlite3.SQLITE_CONSTRAINT_FOREIGNKEY:
		return foreignKey
	}
	switch e.Code() & 0xff {
	case sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED:
		return locked
	case sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT,
		sqlite3.SQLITE_INTERRUPT, sqlite3.SQLITE_FULL:
		return unreachable
	}
	return rejected
}

// sameName has only NOCASE to work with, which knows ASCII alone: an index on a
// function of ours would shut other programs out of the table. So it spells the name
// out piece by piece, in each case, and follows only those prefixes that the index holds.
func (sqLite) sameName(q *query, names ...string) string {
	username := q.column("Username") + " COLLATE NOCASE"
	pieces := make([][][]string, len(names))
	for i, name := range names {
		pieces[i] = spellings(name)
	}
	if len(names) == 1 && len(pieces[0]) == 1 {
		return username + " BETWEEN " + q.arg(names[0]) + " AND " + q.arg(names[0]+padding)
	}
	steps, _ := json.Marshal(pieces) // strings always marshal
	return fmt.Sprintf(`%[1]s IN (
		WITH RECURSIVE walk(rest, prefix) AS (
			SELECT value, '' FROM json_each(%[3]s)
			UNION ALL
			SELECT json_remove(walk.rest, '$[0]'), walk.prefix || piece.value FROM walk, json_each(walk.rest, '$[0]') piece
			WHERE EXISTS (SELECT 1 FROM %[2]s WHERE %[1]s BETWEEN walk.prefix || piece.value AND walk.prefix || piece.value || char(1114111)))
		SELECT found.%[5]s FROM walk CROSS JOIN %[2]s found
		WHERE walk.rest = '[]' AND found.%[1]s BETWEEN walk.prefix AND walk.prefix || %[4]s)`,
		username, q.name, q.arg(string(steps)), q.arg(padding), q.column("Username"))
}

// spellings cuts name after each letter whose case NOCASE does not know, and lists
// each piece in every case of that letter. The last piece is what remains.
func spellings(name string) [][]string {
	var pieces [][]string
	var plain strings.Builder
	for _, r := range name {
		cases := identity.Cases(r)
		if r < utf8.RuneSelf || len(cases) == 1 {
			plain.WriteRune(r)
			continue
		}
		piece := make([]string, len(cases))
		for i, c := range cases {
			piece[i] = plain.String() + string(c)
		}
		pieces = append(pieces, piece)
		plain.Reset()
	}
	return append(pieces, []string{plain.String()})
}

func (e sqLite) create(_ *session, spec *tableSpec) ([]string, error) {
	return []string{spec.definition(e.dialect(), map[columnKind]string{
		textColumn: "TEXT", nameColumn: "TEXT COLLATE NOCASE", longTextColumn: "TEXT", guidColumn: "TEXT",
		intColumn: "INTEGER", flagColumn: "INTEGER", instantColumn: "TEXT",
	})}, nil
}

// CreateFile makes an empty SQLite database that only its owner can read, unless the
// file exists. It is in WAL mode, so that a login's write holds up no other's read.
func CreateFile(ctx context.Context, path string) (created bool, err error) {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	if err := file.Close(); err != nil {
		return false, err
	}
	connector, err := sqLite{}.connector(dsn.Target{Database: path})
	if err != nil {
		return false, err
	}
	db := sql.OpenDB(connector)
	defer db.Close()
	_, err = db.ExecContext(ctx, "PRAGMA journal_mode = WAL")
	return err == nil, err
}
