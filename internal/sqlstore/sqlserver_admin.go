package sqlstore

import (
	"database/sql"
	"errors"
	"fmt"
	"strings"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
)

const (
	sqlServerTable   = "OBJECT_ID(QUOTENAME(@p1) + '.' + QUOTENAME(@p2))"
	sqlServerColumns = "INFORMATION_SCHEMA.COLUMNS WHERE TABLE_SCHEMA = @p1 AND TABLE_NAME = @p2"
)

var sqlServerAdmin = &adminSQL{
	home: "master",
	columns: `SELECT COLUMN_NAME, CHARACTER_MAXIMUM_LENGTH, CASE WHEN IS_NULLABLE = 'NO' THEN 1 ELSE 0 END,
		CASE WHEN COLUMN_DEFAULT IS NULL THEN 0 ELSE 1 END FROM ` + sqlServerColumns,
	profiles: `SELECT OBJECT_SCHEMA_NAME(referenced_object_id), OBJECT_NAME(referenced_object_id), COL_NAME(referenced_object_id, referenced_column_id)
		FROM sys.foreign_key_columns WHERE parent_object_id = ` + sqlServerTable + `
		AND LOWER(COL_NAME(parent_object_id, parent_column_id)) = 'idprofile'`,
	// An update takes up to 27 parameters a user, and a statement 2,100.
	batch: 75,
}

func (sqlServer) adminSQL() *adminSQL { return sqlServerAdmin }

// newDatabase asks sys.databases, since on Azure SQL DB_ID knows only the current database.
func (e sqlServer) newDatabase(s *session, name string) (string, error) {
	if exists, err := s.finds("SELECT 1 FROM sys.databases WHERE name = @p1", name); exists || err != nil {
		return "", err
	}
	// A managed instance, engine edition 8, is paid for as a whole.
	billed, err := s.finds(`SELECT 1 WHERE CAST(SERVERPROPERTY('Edition') AS nvarchar(128)) = 'SQL Azure'
		AND CAST(SERVERPROPERTY('EngineEdition') AS int) <> 8`)
	if billed {
		err = errors.New("on Azure SQL each database is paid for: create it there, in the tier that you choose, and run this command again")
	}
	if err != nil {
		return "", err
	}
	return "CREATE DATABASE " + e.dialect().quote(name), nil
}

// exposed goes by the settings: the driver refuses a server that will not honour them,
// and the server's own account needs VIEW SERVER STATE.
func (sqlServer) exposed(s *session) (bool, error) {
	encryption := s.db.target.TDS.Encryption
	return encryption == dsn.EncryptLogin || encryption == dsn.EncryptNone, nil
}

func (sqlServer) writable(s *session, t *table, columns []string) (bool, error) {
	return triesUpdate(s, t, columns)
}

func (sqlServer) nameIndex(s *session, q *query) (advice IndexAdvice, err error) {
	var kind string
	var width sql.NullInt64
	if err := s.each("SELECT DATA_TYPE, CHARACTER_MAXIMUM_LENGTH FROM "+sqlServerColumns+" AND LOWER(COLUMN_NAME) = 'username'",
		q.catalogKey, []any{&kind, &width}, func() {}); err != nil {
		return advice, err
	}
	username := q.columns["Username"]
	// Under the SQL_ collations, an nvarchar parameter makes the server convert every varchar row.
	converted := !strings.HasPrefix(kind, "n") && strings.HasPrefix(strings.ToUpper(username.collation), "SQL_")
	if !ignoresCase(username.collation) || converted || width.Int64 < 0 {
		advice = IndexAdvice{
			[]string{fmt.Sprintf("ALTER TABLE %s ALTER COLUMN %s nvarchar(%d) COLLATE %s NOT NULL",
				q.name, username.quoted, max(width.Int64, identity.MaxName), platformCollation)},
			"no index helps with the column's present type or collation; drop its indexes and constraints first, and make them again afterwards",
		}
	}
	indexed, err := s.finds(`SELECT 1 FROM sys.index_columns c JOIN sys.indexes i ON i.object_id = c.object_id AND i.index_id = c.index_id
		WHERE c.object_id = `+sqlServerTable+` AND c.key_ordinal = 1 AND i.is_disabled = 0 AND i.has_filter = 0
		AND LOWER(COL_NAME(c.object_id, c.column_id)) = 'username'`, q.catalogKey...)
	if !indexed {
		advice.Statements = append(advice.Statements, "CREATE INDEX IX_Users_Username ON "+q.name+" ("+username.quoted+")")
	}
	return advice, err
}
