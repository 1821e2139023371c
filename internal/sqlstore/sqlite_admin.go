package sqlstore

import (
	"errors"
	"strings"
)

var sqLiteAdmin = &adminSQL{
	columns: "SELECT name, NULL, `notnull`, dflt_value IS NOT NULL FROM pragma_table_info(?1)",
	profiles: "SELECT '', f.`table`, coalesce(f.`to`, (SELECT name FROM pragma_table_info(f.`table`) WHERE pk = 1), 'rowid')" +
		" FROM pragma_foreign_key_list(?1) f WHERE lower(f.`from`) = 'idprofile'",
	// Random keys touch every page of their index. Without WAL, a commit waits for readers.
	beforeBulk: "PRAGMA cache_size = -16384; PRAGMA busy_timeout = 2000",
	// The driver's time to bind parameters grows with the square of their number.
	batch: 4,
}

func (sqLite) adminSQL() *adminSQL { return sqLiteAdmin }

// newDatabase has no server to ask: see CreateFile.
func (sqLite) newDatabase(*session, string) (string, error) { return "", errors.ErrUnsupported }

func (sqLite) exposed(*session) (bool, error) { return false, nil }

func (sqLite) writable(s *session, t *table, columns []string) (bool, error) {
	return triesUpdate(s, t, columns)
}

func (e sqLite) nameIndex(s *session, q *query) (IndexAdvice, error) {
	var indexed bool
	var skipped int
	var step string
	statement := "EXPLAIN QUERY PLAN SELECT 1 FROM " + q.name + " WHERE " + e.sameName(q, "name")
	err := s.each(statement, q.args, []any{&skipped, &skipped, &skipped, &step}, func() {
		indexed = indexed || strings.HasPrefix(step, "SEARCH")
	})
	if indexed || err != nil {
		return IndexAdvice{}, err
	}
	return IndexAdvice{Statements: []string{"CREATE INDEX users_username_nocase ON " + q.name + " (" + q.column("Username") + " COLLATE NOCASE)"}}, nil
}
