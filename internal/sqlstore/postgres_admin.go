package sqlstore

import (
	"crypto/tls"
	"net"
	"strings"
)

var postgresAdmin = &adminSQL{
	home: "postgres",
	columns: `SELECT column_name::text, character_maximum_length::int, is_nullable = 'NO', column_default IS NOT NULL OR is_identity = 'YES'
		FROM information_schema.columns WHERE table_schema = $1 AND table_name = $2`,
	profiles: `SELECT n.nspname::text, t.relname::text, r.attname::text FROM pg_catalog.pg_constraint c
		JOIN pg_catalog.pg_attribute a ON a.attrelid = c.conrelid AND c.conkey = ARRAY[a.attnum]
		JOIN pg_catalog.pg_attribute r ON r.attrelid = c.confrelid AND r.attnum = c.confkey[1]
		JOIN pg_catalog.pg_class t ON t.oid = c.confrelid
		JOIN pg_catalog.pg_namespace n ON n.oid = t.relnamespace
		WHERE c.contype = 'f' AND c.conrelid = format('%I.%I', $1::text, $2::text)::regclass AND lower(a.attname::text) = 'idprofile'`,
	// The statistics know nothing of a load in progress, and a plan that scans the table
	// for every batch would make the time grow with the square of the rows.
	beforeBulk: "SET LOCAL enable_seqscan = off",
	batch:      100,
}

func (postgres) adminSQL() *adminSQL { return postgresAdmin }

// newDatabase avoids SQL_ASCII, under which the server knows no letter case beyond ASCII.
func (e postgres) newDatabase(s *session, name string) (string, error) {
	if exists, err := s.finds("SELECT 1 FROM pg_catalog.pg_database WHERE datname = $1", name); exists || err != nil {
		return "", err
	}
	statement := "CREATE DATABASE " + e.dialect().quote(name)
	ascii, err := s.finds("SELECT 1 WHERE current_setting('server_encoding') = 'SQL_ASCII'")
	if ascii {
		statement += " ENCODING 'UTF8' TEMPLATE template0"
	}
	return statement, err
}

// exposed looks at the socket: behind a pooler, the server would describe another link.
func (e postgres) exposed(s *session) (exposed bool, err error) {
	err = s.conn.Raw(func(driverConn any) error {
		switch e.socket(driverConn).(type) {
		case *tls.Conn, *net.UnixConn:
		default:
			exposed = true
		}
		return nil
	})
	return exposed, err
}

// writable asks the catalog, since even an update of no rows runs a statement's triggers.
// Policies are tried with the weakest lock, which those for UPDATE govern too.
func (postgres) writable(s *session, t *table, columns []string) (bool, error) {
	granted, err := s.finds(`SELECT 1 FROM pg_catalog.pg_attribute WHERE attrelid = $1::text::regclass AND lower(attname::text) = ANY (string_to_array($2, ','))
		HAVING bool_and(has_column_privilege(attrelid, attnum, 'UPDATE')) AND current_setting('transaction_read_only') = 'off'`,
		t.name, strings.ToLower(strings.Join(columns, ",")))
	if !granted || !t.rowSecurity {
		return granted, err
	}
	return s.finds("SELECT 1 FROM " + t.name + " LIMIT 1 FOR KEY SHARE")
}

// nameIndex asks the planner, which would rightly scan a small table unless told not to.
func (e postgres) nameIndex(s *session, q *query) (IndexAdvice, error) {
	var indexed bool
	err := s.rehearse(func(s *session) error {
		if _, err := s.exec("SET LOCAL enable_seqscan = off"); err != nil {
			return err
		}
		var line string
		statement := "EXPLAIN SELECT 1 FROM " + q.name + " WHERE " + e.sameName(q, "name")
		return s.each(statement, q.args, []any{&line}, func() { indexed = indexed || strings.Contains(line, "Index Cond:") })
	})
	if indexed || err != nil {
		return IndexAdvice{}, err
	}
	username := q.columns["Username"]
	return IndexAdvice{Statements: []string{"CREATE INDEX CONCURRENTLY ON " + q.name + " ((" + e.nameKey(username.quoted, username.collation) + "))"}}, nil
}
