package sqlstore

import (
	"database/sql/driver"
	"io"
	"strings"
	"time"

	"gsmauth/internal/dsn"
)

// engine is what differs between databases.
type engine interface {
	connector(dsn.Target) (driver.Connector, error)
	// present fails if the database is known to be gone without asking the driver.
	present(dsn.Target) error
	// socket returns what to close to interrupt a connection, or nil if the driver
	// keeps deadlines by itself.
	socket(driverConn any) io.Closer
	classify(error) fault

	// dialect returns the engine's spelling of SQL.
	dialect() *dialect
	// sameName returns a condition that holds for every row whose Username differs from
	// one of names only in case. It may hold for more: identity.Match has the last word.
	sameName(q *query, names ...string) string
	// create returns the statements that make a table that does not exist.
	create(s *session, spec *tableSpec) ([]string, error)

	administration
}

// dialect is the part of an engine that is only spelling.
type dialect struct {
	openQuote, closeQuote string
	// placeholder is a format for the nth parameter.
	placeholder string
	// bounded is a format, of a column and a number n, that reads the column as text. The
	// result has n bytes or more only if the value has, and is never much longer.
	bounded string
	// first is a format, of a number and all that follows SELECT, that gives only so many rows.
	first string
	// catalog lists, for a table name in lower case, the columns of every table so
	// named: schema, whether that is the default schema, table, whether row-level security
	// applies to it, column, collation, whether the column's values have a fixed size.
	catalog    string
	hasSchemas bool
	flag       func(bool) any
	instant    func(utc time.Time) any
}

var engines = map[dsn.Engine]engine{
	dsn.SQLServer: sqlServer{},
	dsn.Postgres:  postgres{},
	dsn.MySQL:     mySQL{},
	dsn.SQLite:    sqLite{},
}

// fault is the kind of a driver's error.
type fault int

const (
	unreachable    fault = iota // the link or the server failed
	rejected                    // the server refused the statement
	declined                    // likewise, and not because the table has changed
	locked                      // another writer holds the file: try again
	untranslatable              // the text has no form in the database's character set
	duplicate
	foreignKey
	tooLong
)

const limitClause = "SELECT %[2]s LIMIT %[1]d"

// anyOf joins a condition for each of names.
func anyOf(names []string, condition func(name string) string) string {
	conditions := make([]string, len(names))
	for i, name := range names {
		conditions[i] = condition(name)
	}
	return "(" + strings.Join(conditions, " OR ") + ")"
}

func flagAsNumber(on bool) any {
	if on {
		return int64(1)
	}
	return int64(0)
}

func instantAsIs(utc time.Time) any { return utc }
