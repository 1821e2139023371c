package sqlstore

import (
	"database/sql/driver"
	"io"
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
	// sameName returns a condition that holds for every row whose Username folds to
	// name. It may hold for more: identity.Match has the last word.
	sameName(q *query, name string) string
	// create returns the statements that make a table that does not exist.
	create(s *session, spec *tableSpec) ([]string, error)

	administration
}

// dialect is the part of an engine that is only spelling.
type dialect struct {
	openQuote, closeQuote string
	// placeholder is a format for the nth parameter.
	placeholder string
	// asText is a format that reads a GUID column as text.
	asText string
	// catalog lists, for a table name in lower case, the columns of every table so
	// named: schema, whether that is the default schema, table, column, collation.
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
	locked                      // another writer holds the file: try again
	untranslatable              // the text has no form in the database's character set
	duplicate
	foreignKey
	tooLong
)

func flagAsNumber(on bool) any {
	if on {
		return int64(1)
	}
	return int64(0)
}

func instantAsIs(utc time.Time) any { return utc }
