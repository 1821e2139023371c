package sqlstore

import (
	"errors"
	"io"
	"time"

	"github.com/golang-sql/civil"
	mssql "github.com/microsoft/go-mssqldb"

	"gsmauth/internal/dsn"
)

type sqlServer struct{}

var sqlServerDialect = &dialect{
	openQuote: "[", closeQuote: "]",
	placeholder: "@p%d",
	bounded:     "SUBSTRING(CAST(%s AS nvarchar(max)), 1, %d)",
	first:       "SELECT TOP %d %s",
	catalog: `SELECT TABLE_SCHEMA, CASE WHEN TABLE_SCHEMA = SCHEMA_NAME() THEN 1 ELSE 0 END, TABLE_NAME, 0, COLUMN_NAME, COLLATION_NAME,
			CASE WHEN CHARACTER_MAXIMUM_LENGTH IS NULL THEN 1 ELSE 0 END
		FROM INFORMATION_SCHEMA.COLUMNS WHERE LOWER(TABLE_NAME) = @p1`,
	hasSchemas: true,
	flag:       func(on bool) any { return on },
	// A time.Time would travel as datetimeoffset; this goes as datetime2.
	instant: func(utc time.Time) any { return civil.DateTimeOf(utc) },
}

func (sqlServer) dialect() *dialect { return sqlServerDialect }

func (sqlServer) present(dsn.Target) error { return nil }

func (sqlServer) socket(driverConn any) io.Closer { return driverConn.(*tdsConn).socket }

func (sqlServer) classify(err error) fault {
	var e mssql.Error
	if !errors.As(err, &e) {
		return unreachable
	}
	switch e.Number {
	case 2601, 2627:
		return duplicate
	case 547:
		return foreignKey
	case 2628, 8152:
		return tooLong
	case 596, 942, 976, 983, 1205, 1222, 6005, 40197, 40501, 40613: // killed, offline, failing over, locked, stopping
		return unreachable
	}
	if e.Class >= 17 { // a fault of the server, not of the statement
		return unreachable
	}
	return rejected
}

// platformCollation is SQL Server's default: it ignores case, and accents count.
const platformCollation = "SQL_Latin1_General_CP1_CI_AS"

func (sqlServer) sameName(q *query, names ...string) string {
	username := q.columns["Username"]
	return anyOf(names, func(name string) string {
		if ignoresCase(username.collation) {
			return username.quoted + " = " + q.arg(name)
		}
		return "CAST(" + username.quoted + " AS nvarchar(400)) COLLATE " + platformCollation + " = " + q.arg(name)
	})
}

func (e sqlServer) create(_ *session, spec *tableSpec) ([]string, error) {
	table := spec.definition(e.dialect(), map[columnKind]string{
		textColumn: "nvarchar({n})", nameColumn: "nvarchar({n}) COLLATE " + platformCollation, longTextColumn: "nvarchar(max)",
		guidColumn: "uniqueidentifier", intColumn: "int", flagColumn: "bit", instantColumn: "datetime2",
	})
	if spec != usersTable {
		return []string{table}, nil
	}
	return []string{"IF SCHEMA_ID('db_ms') IS NULL EXEC('CREATE SCHEMA db_ms')", table}, nil
}
