// Package mysql is the engine for MySQL and MariaDB.
package mysql

import (
	"errors"
	"io"

	"github.com/go-sql-driver/mysql"

	"gsmauth/internal/dsn"
	"gsmauth/internal/sqlstore/engine"
)

// Engine is MySQL.
var Engine engine.Engine = mySQL{}

type mySQL struct{}

var dialect = &engine.Dialect{
	OpenQuote: "`", CloseQuote: "`",
	Placeholder: "?",
	Bounded:     "LEFT(%s, %d)",
	Exactly:     "CAST(RTRIM(CAST(%s AS CHAR)) AS BINARY)",
	Exists:      "(SELECT COUNT(*) FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = %s)",
	Absent: func(err error) bool {
		e, ok := errors.AsType[*mysql.MySQLError](err)
		return ok && e.Number == 1146 // which only a user who might read the table is told
	},
	First:         engine.Limit,
	CatalogSchema: "''", CatalogTable: "TABLE_NAME",
	Catalog: `'', 1, TABLE_NAME, 0, COLUMN_NAME, COLLATION_NAME,
			NUMERIC_PRECISION IS NOT NULL OR DATETIME_PRECISION IS NOT NULL OR DATA_TYPE = 'date'
		FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = DATABASE() AND %s`,
	Flag:    engine.FlagAsNumber,
	Instant: engine.InstantAsIs,
}

func (mySQL) Dialect() *engine.Dialect { return dialect }

func (mySQL) Admin() engine.Admin { return admin{} }

func (mySQL) Present(dsn.Target) error { return nil }

func (mySQL) Socket(any) io.Closer { return nil }

func (mySQL) Classify(err error) engine.Fault {
	var e *mysql.MySQLError
	if !errors.As(err, &e) {
		return engine.Unreachable
	}
	switch e.Number {
	case 1062:
		return engine.Duplicate
	case 1216, 1452:
		return engine.ForeignKey
	case 1406:
		return engine.TooLong
	case 1267, 1270, 1271, 1366, 3988: // collations cannot be mixed, or text converted
		return engine.Untranslatable
	case 1040, 1053, 1205, 1213, 1317, 1927, 1969, 3024, 4031: // full, stopping, locked, killed, timed out
		return engine.Unreachable
	}
	return engine.Rejected
}

func (mySQL) SameName(q *engine.Query, c engine.Column, names ...string) string {
	return engine.AnyOf(names, func(name string) string {
		if c.IgnoresCase() {
			// Under MySQL 8's collations trailing spaces count.
			return c.Quoted + " BETWEEN " + q.Arg(name) + " AND " + q.Arg(name+engine.Padding)
		}
		return "CONVERT(" + c.Quoted + " USING utf8mb4) COLLATE utf8mb4_unicode_520_ci = " + q.Arg(name)
	})
}
