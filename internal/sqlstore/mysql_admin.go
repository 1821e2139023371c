package sqlstore

import (
	"fmt"
	"strings"

	"gsmauth/internal/identity"
)

const mySQLTable = "TABLE_SCHEMA = DATABASE() AND TABLE_NAME = ?"

var mySQLAdmin = &adminSQL{
	columns: `SELECT COLUMN_NAME, CHARACTER_MAXIMUM_LENGTH, IS_NULLABLE = 'NO', COLUMN_DEFAULT IS NOT NULL OR EXTRA <> ''
		FROM information_schema.COLUMNS WHERE ` + mySQLTable,
	profiles: `SELECT REFERENCED_TABLE_SCHEMA, REFERENCED_TABLE_NAME, REFERENCED_COLUMN_NAME FROM information_schema.KEY_COLUMN_USAGE
		WHERE ` + mySQLTable + ` AND LOWER(COLUMN_NAME) = 'idprofile' AND REFERENCED_TABLE_NAME IS NOT NULL`,
	irreversible: `SELECT 1 FROM information_schema.TABLES WHERE ` + mySQLTable + `
		AND ENGINE IN (SELECT ENGINE FROM information_schema.ENGINES WHERE TRANSACTIONS = 'NO')`,
	// Otherwise a lenient server would cut or replace what a column cannot hold.
	beforeBulk: "SET SESSION sql_mode = CONCAT_WS(',', NULLIF(@@sql_mode, ''), 'STRICT_ALL_TABLES')",
	batch:      100,
}

func (mySQL) adminSQL() *adminSQL { return mySQLAdmin }

func (e mySQL) newDatabase(s *session, name string) (string, error) {
	if exists, err := s.finds("SELECT 1 FROM information_schema.SCHEMATA WHERE SCHEMA_NAME = ?", name); exists || err != nil {
		return "", err
	}
	return "CREATE DATABASE " + e.dialect().quote(name) + " CHARACTER SET utf8mb4", nil
}

func (mySQL) exposed(s *session) (bool, error) {
	if s.db.target.Options["socket"] != "" {
		return false, nil
	}
	var name, cipher string
	err := s.each("SHOW SESSION STATUS LIKE 'Ssl_cipher'", nil, []any{&name, &cipher}, func() {})
	return cipher == "", err
}

func (mySQL) writable(s *session, t *table, columns []string) (bool, error) {
	return triesUpdate(s, t, columns)
}

func (mySQL) nameIndex(s *session, q *query) (advice IndexAdvice, err error) {
	const isUsername = " AND LOWER(COLUMN_NAME) = 'username'"
	var kind string
	var required flag
	if err := s.each("SELECT COLUMN_TYPE, IS_NULLABLE = 'NO' FROM information_schema.COLUMNS WHERE "+mySQLTable+isUsername,
		q.catalogKey, []any{&kind, &required}, func() {}); err != nil {
		return advice, err
	}
	username := q.columns["Username"]
	if !ignoresCase(username.collation) {
		statement := "ALTER TABLE " + q.name + " MODIFY " + username.quoted + " " + strings.Replace(kind, "binary", "char", 1) +
			" CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_520_ci"
		if required {
			statement += " NOT NULL"
		}
		advice = IndexAdvice{[]string{statement}, "no index helps while the column's collation tells case apart; first rename users whose names differ only in case or accents"}
	}
	indexed, err := s.finds("SELECT 1 FROM information_schema.STATISTICS WHERE "+mySQLTable+isUsername+
		" AND SEQ_IN_INDEX = 1 AND INDEX_TYPE = 'BTREE'", q.catalogKey...)
	if !indexed {
		part := username.quoted
		if strings.HasSuffix(kind, "text") {
			part += fmt.Sprintf("(%d)", identity.MaxName)
		}
		advice.Statements = append(advice.Statements, "ALTER TABLE "+q.name+" ADD INDEX ("+part+")")
	}
	return advice, err
}
