// Package sqlite is the engine for SQLite files.
package sqlite

import (
	"database/sql/driver"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"
	"unicode/utf8"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/sqlstore/engine"
)

// Engine is SQLite.
var Engine engine.Engine = sqLite{}

type sqLite struct{}

var dialect = &engine.Dialect{
	// In double quotes, a column that has gone would be read as a string.
	OpenQuote: "`", CloseQuote: "`",
	Placeholder: "?%d",
	// SQLite runs in this process, and substr would load the whole value. octet_length does not.
	Bounded:       "CASE WHEN octet_length(%[1]s) < %[2]d THEN %[1]s WHEN octet_length(%[1]s) > 0 THEN printf('%%.*c', %[2]d, '?') END",
	Exactly:       "rtrim(%s)",
	Typeless:      true,
	Exists:        "(SELECT COUNT(*) FROM sqlite_schema WHERE name = %s COLLATE NOCASE)",
	First:         engine.Limit,
	CatalogSchema: "''", CatalogTable: "t.name",
	Catalog: `'', 1, t.name, 0, c.name, NULL, 0 FROM sqlite_schema t, pragma_table_xinfo(t.name) c
		WHERE %s AND t.type IN ('table', 'view')`,
	Flag:    engine.FlagAsNumber,
	Instant: func(utc time.Time) any { return utc.Format("2006-01-02 15:04:05.000000") },
}

func (sqLite) Dialect() *engine.Dialect { return dialect }

func (sqLite) Admin() engine.Admin { return admin{} }

// The wait for a lock is short, and repeated by the caller, because SQLite does not
// interrupt it at a deadline. The cache is small because there may be hundreds of files open.
func (sqLite) Connector(t dsn.Target) (driver.Connector, error) {
	plain, err := sqlite.NewConnector(dsn.SQLiteURI(t.Database) +
		"?mode=rw&_txlock=immediate&_pragma=busy_timeout(20)&_pragma=foreign_keys(1)&_pragma=cache_size(-256)")
	return connector{plain}, err
}

// Present notices a removed file, which an open connection would go on reading.
func (sqLite) Present(t dsn.Target) error {
	_, err := os.Stat(t.Database)
	return err
}

func (sqLite) Socket(any) io.Closer { return nil }

func (sqLite) Classify(err error) engine.Fault {
	var e *sqlite.Error
	if !errors.As(err, &e) {
		return engine.Unreachable
	}
	switch e.Code() {
	case sqlite3.SQLITE_CONSTRAINT_UNIQUE, sqlite3.SQLITE_CONSTRAINT_PRIMARYKEY:
		return engine.Duplicate
	case sqlite3.SQLITE_CONSTRAINT_FOREIGNKEY:
		return engine.ForeignKey
	}
	switch e.Code() & 0xff {
	case sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED:
		return engine.Locked
	case sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT,
		sqlite3.SQLITE_INTERRUPT, sqlite3.SQLITE_FULL:
		return engine.Unreachable
	}
	return engine.Rejected
}

// SameName has only NOCASE to work with, which knows ASCII alone: an index on a
// function of ours would shut other programs out of the table. So it spells the name
// out piece by piece, in each case, and follows only those prefixes that the index holds.
func (sqLite) SameName(q *engine.Query, c engine.Column, names ...string) string {
	username := c.Quoted + " COLLATE NOCASE"
	pieces := make([][][]string, len(names))
	for i, name := range names {
		pieces[i] = spellings(name)
	}
	if len(names) == 1 && len(pieces[0]) == 1 {
		return username + " BETWEEN " + q.Arg(names[0]) + " AND " + q.Arg(names[0]+engine.Padding)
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
		username, q.Name, q.Arg(string(steps)), q.Arg(engine.Padding), c.Quoted)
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
