package mysql

import (
	"fmt"
	"strings"

	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

type admin struct{}

const (
	isTable  = "TABLE_SCHEMA = DATABASE() AND TABLE_NAME = ?"
	isColumn = isTable + " AND LOWER(COLUMN_NAME) = ?"
)

var adminSQL = &engine.AdminSQL{
	Text: "varchar", Instant: "datetime(6)", TableOptions: " ENGINE = InnoDB DEFAULT CHARACTER SET utf8mb4",
	Columns: `SELECT COLUMN_NAME, CHARACTER_MAXIMUM_LENGTH, IS_NULLABLE = 'NO', COLUMN_DEFAULT IS NOT NULL OR EXTRA <> ''
		FROM information_schema.COLUMNS WHERE ` + isTable,
	Referent: `SELECT REFERENCED_TABLE_SCHEMA, REFERENCED_TABLE_NAME, REFERENCED_COLUMN_NAME FROM information_schema.KEY_COLUMN_USAGE
		WHERE ` + isColumn + ` AND REFERENCED_TABLE_NAME IS NOT NULL`,
	Irreversible: `SELECT 1 FROM information_schema.TABLES WHERE ` + isTable + `
		AND ENGINE IN (SELECT ENGINE FROM information_schema.ENGINES WHERE TRANSACTIONS = 'NO')`,
	// Otherwise a lenient server would cut or replace what a column cannot hold.
	BeforeBulk: "SET SESSION sql_mode = CONCAT_WS(',', NULLIF(@@sql_mode, ''), 'STRICT_ALL_TABLES')",
	Batch:      100,
}

func (admin) SQL() *engine.AdminSQL { return adminSQL }

func (admin) NewDatabase(s *engine.Session, name string) (string, error) {
	if exists, err := s.Finds("SELECT 1 FROM information_schema.SCHEMATA WHERE SCHEMA_NAME = ?", name); exists || err != nil {
		return "", err
	}
	return "CREATE DATABASE " + dialect.Quote(name) + " CHARACTER SET utf8mb4", nil
}

// NewTable prefers a collation under which accents count, so that admín and admin can
// both exist, as they can on the other engines.
func (admin) NewTable(s *engine.Session, t *layout.Table) ([]string, error) {
	collation := "utf8mb4_unicode_520_ci"
	err := s.Each(`SELECT COLLATION_NAME FROM information_schema.COLLATIONS
		WHERE COLLATION_NAME IN ('utf8mb4_0900_as_ci', 'uca1400_as_ci')`, nil, []any{&collation}, func() {})
	return []string{dialect.Definition(t, map[layout.Kind]string{
		layout.Text: "varchar({n})", layout.NameText: "varchar({n}) CHARACTER SET utf8mb4 COLLATE " + collation,
		layout.LongText: "mediumtext", layout.GUID: "char(36)", layout.Integer: "int", layout.Flag: "boolean", layout.Instant: "datetime(6)",
	}) + " ENGINE = InnoDB DEFAULT CHARACTER SET utf8mb4"}, err
}

func (admin) Exposed(s *engine.Session) (bool, error) {
	if s.Target.Options["socket"] != "" {
		return false, nil
	}
	var name, cipher string
	err := s.Each("SHOW SESSION STATUS LIKE 'Ssl_cipher'", nil, []any{&name, &cipher}, func() {})
	return cipher == "", err
}

func (admin) Writable(s *engine.Session, t *engine.Table, columns []engine.Column) (bool, error) {
	return engine.TryUpdate(Engine, s, t, columns)
}

func (admin) NameIndex(s *engine.Session, q *engine.Query, c engine.Column, anyCase bool) (advice engine.IndexAdvice, err error) {
	var kind string
	var required bool
	if err := s.Each("SELECT COLUMN_TYPE, IS_NULLABLE = 'NO' FROM information_schema.COLUMNS WHERE "+isColumn,
		q.ColumnKey(c), []any{&kind, &required}, func() {}); err != nil {
		return advice, err
	}
	if anyCase && !c.IgnoresCase() {
		statement := "ALTER TABLE " + q.Name + " MODIFY " + c.Quoted + " " + strings.Replace(kind, "binary", "char", 1) +
			" CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_520_ci"
		if required {
			statement += " NOT NULL"
		}
		advice.Statements = []string{statement}
		advice.Caution = "no index helps while the column's collation tells case apart; first rename users whose names differ only in case or accents"
	}
	indexed, err := s.Finds("SELECT 1 FROM information_schema.STATISTICS WHERE "+isColumn+" AND SEQ_IN_INDEX = 1 AND INDEX_TYPE = 'BTREE'", q.ColumnKey(c)...)
	if !indexed {
		part := c.Quoted
		if strings.HasSuffix(kind, "text") {
			part += fmt.Sprintf("(%d)", identity.MaxName)
		}
		advice.Statements = append(advice.Statements, "ALTER TABLE "+q.Name+" ADD INDEX ("+part+")")
	}
	return advice, err
}
