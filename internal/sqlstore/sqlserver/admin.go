package sqlserver

import (
	"database/sql"
	"errors"
	"fmt"
	"strings"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

const (
	tableID    = "OBJECT_ID(QUOTENAME(@p1) + '.' + QUOTENAME(@p2))"
	itsColumns = "INFORMATION_SCHEMA.COLUMNS WHERE TABLE_SCHEMA = @p1 AND TABLE_NAME = @p2"
)

type admin struct{}

var adminSQL = &engine.AdminSQL{
	Text: "nvarchar", Instant: "datetime2",
	Home: "master",
	Columns: `SELECT COLUMN_NAME, CHARACTER_MAXIMUM_LENGTH, CASE WHEN IS_NULLABLE = 'NO' THEN 1 ELSE 0 END,
		CASE WHEN COLUMN_DEFAULT IS NULL THEN 0 ELSE 1 END FROM ` + itsColumns,
	Referent: `SELECT OBJECT_SCHEMA_NAME(referenced_object_id), OBJECT_NAME(referenced_object_id), COL_NAME(referenced_object_id, referenced_column_id)
		FROM sys.foreign_key_columns WHERE parent_object_id = ` + tableID + `
		AND LOWER(COL_NAME(parent_object_id, parent_column_id)) = @p3`,
	// An update takes up to 27 parameters a user, and a statement 2,100.
	Batch: 75,
}

func (admin) SQL() *engine.AdminSQL { return adminSQL }

// NewDatabase asks sys.databases, since on Azure SQL DB_ID knows only the current database.
func (admin) NewDatabase(s *engine.Session, name string) (string, error) {
	if exists, err := s.Finds("SELECT 1 FROM sys.databases WHERE name = @p1", name); exists || err != nil {
		return "", err
	}
	// A managed instance, engine edition 8, is paid for as a whole.
	billed, err := s.Finds(`SELECT 1 WHERE CAST(SERVERPROPERTY('Edition') AS nvarchar(128)) = 'SQL Azure'
		AND CAST(SERVERPROPERTY('EngineEdition') AS int) <> 8`)
	if billed {
		err = errors.New("on Azure SQL each database is paid for: create it there, in the tier that you choose, and run this command again")
	}
	if err != nil {
		return "", err
	}
	return "CREATE DATABASE " + dialect.Quote(name), nil
}

func (admin) NewTable(_ *engine.Session, t *layout.Table) (statements []string, err error) {
	if schema := t.Schemas[0]; schema != "" {
		statements = []string{"IF SCHEMA_ID('" + schema + "') IS NULL EXEC('CREATE SCHEMA " + schema + "')"}
	}
	return append(statements, dialect.Definition(t, map[layout.Kind]string{
		layout.Text: "nvarchar({n})", layout.NameText: "nvarchar({n}) COLLATE " + platformCollation, layout.LongText: "nvarchar(max)",
		layout.GUID: "uniqueidentifier", layout.Integer: "int", layout.Flag: "bit", layout.Instant: "datetime2",
	})), nil
}

// Exposed goes by the settings: the driver refuses a server that will not honour them,
// and the server's own account needs VIEW SERVER STATE.
func (admin) Exposed(s *engine.Session) (bool, error) {
	encryption := s.Target.TDS.Encryption
	return encryption == dsn.EncryptLogin || encryption == dsn.EncryptNone, nil
}

func (admin) Writable(s *engine.Session, t *engine.Table, columns []engine.Column) (bool, error) {
	return engine.TryUpdate(Engine, s, t, columns)
}

func (admin) NameIndex(s *engine.Session, q *engine.Query, c engine.Column, anyCase bool) (advice engine.IndexAdvice, err error) {
	var kind string
	var width sql.NullInt64
	if err := s.Each("SELECT DATA_TYPE, CHARACTER_MAXIMUM_LENGTH FROM "+itsColumns+" AND LOWER(COLUMN_NAME) = @p3",
		q.ColumnKey(c), []any{&kind, &width}, func() {}); err != nil {
		return advice, err
	}
	// Under the SQL_ collations, an nvarchar parameter makes the server convert every varchar row.
	converted := !strings.HasPrefix(kind, "n") && strings.HasPrefix(strings.ToUpper(c.Collation), "SQL_")
	if anyCase && (!c.IgnoresCase() || converted || width.Int64 < 0) {
		advice = engine.IndexAdvice{
			Statements: []string{fmt.Sprintf("ALTER TABLE %s ALTER COLUMN %s nvarchar(%d) COLLATE %s NOT NULL",
				q.Name, c.Quoted, max(width.Int64, identity.MaxName), platformCollation)},
			Caution: "no index helps with the column's present type or collation; drop its indexes and constraints first, and make them again afterwards",
		}
	}
	indexed, err := s.Finds(`SELECT 1 FROM sys.index_columns c JOIN sys.indexes i ON i.object_id = c.object_id AND i.index_id = c.index_id
		WHERE c.object_id = `+tableID+` AND c.key_ordinal = 1 AND i.is_disabled = 0 AND i.has_filter = 0
		AND LOWER(COL_NAME(c.object_id, c.column_id)) = @p3`, q.ColumnKey(c)...)
	if !indexed {
		advice.Statements = append(advice.Statements, "CREATE INDEX "+engine.IndexName("IX", q.Spec.Name, c.Name)+" ON "+q.Name+" ("+c.Quoted+")")
	}
	return advice, err
}
