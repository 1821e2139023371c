// Package sqlserver is the engine for SQL Server and Azure SQL.
package sqlserver

import (
	"errors"
	"io"
	"strings"
	"time"

	"github.com/golang-sql/civil"
	mssql "github.com/microsoft/go-mssqldb"

	"gsmauth/internal/dsn"
	"gsmauth/internal/sqlstore/engine"
)

// Engine is SQL Server.
var Engine engine.Engine = sqlServer{}

type sqlServer struct{}

var dialect = &engine.Dialect{
	OpenQuote: "[", CloseQuote: "]",
	Placeholder: "@p%d",
	Bounded:     "SUBSTRING(CAST(%s AS nvarchar(max)), 1, %d)",
	Exactly:     "CAST(%s AS nvarchar(4000)) COLLATE Latin1_General_BIN2",
	Exists:      "CASE WHEN OBJECT_ID(%s) IS NULL THEN 0 ELSE 1 END",
	Absent: func(err error) bool {
		e, ok := errors.AsType[mssql.Error](err)
		return ok && (e.Number == 208 || strings.HasPrefix(e.Message, "relation ") && strings.HasSuffix(e.Message, " does not exist")) // Babelfish's words
	},
	First:         "SELECT TOP %d %s",
	CatalogSchema: "TABLE_SCHEMA", CatalogTable: "TABLE_NAME",
	Catalog: `TABLE_SCHEMA, CASE WHEN TABLE_SCHEMA = SCHEMA_NAME() THEN 1 ELSE 0 END, TABLE_NAME, 0, COLUMN_NAME, COLLATION_NAME,
			CASE WHEN CHARACTER_MAXIMUM_LENGTH IS NULL THEN 1 ELSE 0 END
		FROM INFORMATION_SCHEMA.COLUMNS WHERE %s`,
	HasSchemas: true,
	// It counts nothing with NOCOUNT on, and otherwise counts the rows of triggers too.
	Miscounts: true,
	Flag:      func(on bool) any { return on },
	// A time.Time would travel as datetimeoffset; this goes as datetime2.
	Instant: func(utc time.Time) any { return civil.DateTimeOf(utc) },
}

func (sqlServer) Dialect() *engine.Dialect { return dialect }

func (sqlServer) Admin() engine.Admin { return admin{} }

func (sqlServer) Present(dsn.Target) error { return nil }

func (sqlServer) Socket(driverConn any) io.Closer { return driverConn.(*tdsConn).socket }

func (sqlServer) Classify(err error) engine.Fault {
	var e mssql.Error
	if !errors.As(err, &e) {
		return engine.Unreachable
	}
	switch e.Number {
	case 2601, 2627:
		return engine.Duplicate
	case 245, 248, 8114, 8169: // the text is no number, or no GUID
		return engine.Untranslatable
	case 547:
		return engine.ForeignKey
	case 2628, 8152:
		return engine.TooLong
	case 596, 942, 976, 983, 1205, 1222, 6005, 40197, 40501, 40613: // killed, offline, failing over, locked, stopping
		return engine.Unreachable
	}
	if e.Class >= 17 { // a fault of the server, not of the statement
		return engine.Unreachable
	}
	return engine.Rejected
}

// platformCollation is SQL Server's default: it ignores case, and accents count.
const platformCollation = "SQL_Latin1_General_CP1_CI_AS"

func (sqlServer) SameName(q *engine.Query, c engine.Column, names ...string) string {
	return engine.AnyOf(names, func(name string) string {
		if c.IgnoresCase() {
			return c.Quoted + " = " + q.Arg(name)
		}
		return "CAST(" + c.Quoted + " AS nvarchar(400)) COLLATE " + platformCollation + " = " + q.Arg(name)
	})
}
