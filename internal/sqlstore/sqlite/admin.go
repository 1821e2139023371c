package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"io/fs"
	"os"
	"strings"

	"gsmauth/internal/dsn"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

type admin struct{}

var adminSQL = &engine.AdminSQL{
	Text: "varchar", Instant: "text",
	Columns: "SELECT name, NULL, `notnull`, dflt_value IS NOT NULL FROM pragma_table_info(?1)",
	Referent: "SELECT '', f.`table`, coalesce(f.`to`, (SELECT name FROM pragma_table_info(f.`table`) WHERE pk = 1), 'rowid')" +
		" FROM pragma_foreign_key_list(?1) f WHERE lower(f.`from`) = ?2",
	// Random keys touch every page of their index. Without WAL, a commit waits for readers.
	BeforeBulk: "PRAGMA cache_size = -16384; PRAGMA busy_timeout = 2000",
	// The driver's time to bind parameters grows with the square of their number.
	Batch: 4,
}

func (admin) SQL() *engine.AdminSQL { return adminSQL }

// NewDatabase has no server to ask: see CreateFile.
func (admin) NewDatabase(*engine.Session, string) (string, error) { return "", errors.ErrUnsupported }

// CreateFile makes an empty SQLite database that only its owner can read, unless the
// file exists. It is in WAL mode, so that a login's write holds up no other's read.
func CreateFile(ctx context.Context, path string) (created bool, err error) {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	if err := file.Close(); err != nil {
		return false, err
	}
	connector, err := Engine.Connector(dsn.Target{Database: path})
	if err != nil {
		return false, err
	}
	db := sql.OpenDB(connector)
	defer db.Close()
	_, err = db.ExecContext(ctx, "PRAGMA journal_mode = WAL")
	return err == nil, err
}

func (admin) NewTable(_ *engine.Session, t *layout.Table) ([]string, error) {
	return []string{dialect.Definition(t, map[layout.Kind]string{
		layout.Text: "TEXT", layout.NameText: "TEXT COLLATE NOCASE", layout.LongText: "TEXT", layout.GUID: "TEXT",
		layout.Integer: "INTEGER", layout.Flag: "INTEGER", layout.Instant: "TEXT",
	})}, nil
}

func (admin) Exposed(*engine.Session) (bool, error) { return false, nil }

func (admin) Writable(s *engine.Session, t *engine.Table, columns []engine.Column) (bool, error) {
	return engine.TryUpdate(Engine, s, t, columns)
}

func (admin) NameIndex(s *engine.Session, q *engine.Query, c engine.Column, anyCase bool) (engine.IndexAdvice, error) {
	key, condition := c.Quoted, c.Quoted+" = 'name'"
	if anyCase {
		key, condition = c.Quoted+" COLLATE NOCASE", Engine.SameName(q, c, "name")
	}
	var indexed bool
	var skipped int
	var step string
	statement := "EXPLAIN QUERY PLAN SELECT 1 FROM " + q.Name + " WHERE " + condition
	err := s.Each(statement, q.Args, []any{&skipped, &skipped, &skipped, &step}, func() {
		indexed = indexed || strings.HasPrefix(step, "SEARCH")
	})
	if indexed || err != nil {
		return engine.IndexAdvice{}, err
	}
	name := strings.ToLower(engine.IndexName(q.Spec.Name, c.Name, "gsmauth"))
	return engine.IndexAdvice{Statements: []string{"CREATE INDEX " + name + " ON " + q.Name + " (" + key + ")"}}, nil
}
