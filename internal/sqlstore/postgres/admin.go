package postgres

import (
	"crypto/tls"
	"net"
	"strings"

	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

type admin struct{}

var adminSQL = &engine.AdminSQL{
	Text: "varchar", Instant: "timestamp",
	Home: "postgres",
	Columns: `SELECT column_name::text, character_maximum_length::int, is_nullable = 'NO', column_default IS NOT NULL OR is_identity = 'YES'
		FROM information_schema.columns WHERE table_schema = $1 AND table_name = $2`,
	Referent: `SELECT n.nspname::text, t.relname::text, r.attname::text FROM pg_catalog.pg_constraint c
		JOIN pg_catalog.pg_attribute a ON a.attrelid = c.conrelid AND c.conkey = ARRAY[a.attnum]
		JOIN pg_catalog.pg_attribute r ON r.attrelid = c.confrelid AND r.attnum = c.confkey[1]
		JOIN pg_catalog.pg_class t ON t.oid = c.confrelid
		JOIN pg_catalog.pg_namespace n ON n.oid = t.relnamespace
		WHERE c.contype = 'f' AND c.conrelid = format('%I.%I', $1::text, $2::text)::regclass AND lower(a.attname::text) = $3`,
	// The statistics know nothing of a load in progress, and a plan that scans the table
	// for every batch would make the time grow with the square of the rows.
	BeforeBulk: "SET LOCAL enable_seqscan = off",
	Batch:      100,
}

func (admin) SQL() *engine.AdminSQL { return adminSQL }

// NewDatabase avoids SQL_ASCII, under which the server knows no letter case beyond ASCII.
func (admin) NewDatabase(s *engine.Session, name string) (string, error) {
	if exists, err := s.Finds("SELECT 1 FROM pg_catalog.pg_database WHERE datname = $1", name); exists || err != nil {
		return "", err
	}
	statement := "CREATE DATABASE " + dialect.Quote(name)
	ascii, err := s.Finds("SELECT 1 WHERE current_setting('server_encoding') = 'SQL_ASCII'")
	if ascii {
		statement += " ENCODING 'UTF8' TEMPLATE template0"
	}
	return statement, err
}

func (admin) NewTable(s *engine.Session, t *layout.Table) (statements []string, err error) {
	if t.Schemas[0] != "" {
		statements = []string{"CREATE SCHEMA IF NOT EXISTS " + t.Schemas[0]}
	}
	statements = append(statements, dialect.Definition(t, map[layout.Kind]string{
		layout.Text: "varchar({n})", layout.NameText: "varchar({n})", layout.LongText: "text", layout.GUID: "uuid",
		layout.Integer: "integer", layout.Flag: "boolean", layout.Instant: "timestamp",
	}))
	if name := t.NameOf(layout.Name); name != "" {
		var collation string
		err = s.Each("SELECT "+icuCollation, nil, []any{&collation}, func() {})
		statements = append(statements, "CREATE INDEX "+engine.IndexName(t.Name, name, "folded")+" ON "+dialect.Qualified(t)+" (("+nameKey(name, collation)+"))")
	}
	return statements, err
}

// Exposed looks at the socket: behind a pooler, the server would describe another link.
func (admin) Exposed(s *engine.Session) (exposed bool, err error) {
	err = s.Conn.Raw(func(driverConn any) error {
		switch Engine.Socket(driverConn).(type) {
		case *tls.Conn, *net.UnixConn:
		default:
			exposed = true
		}
		return nil
	})
	return exposed, err
}

// Writable asks the catalog, since even an update of no rows runs a statement's triggers.
// Policies are tried with the weakest lock, which those for UPDATE govern too.
func (admin) Writable(s *engine.Session, t *engine.Table, columns []engine.Column) (bool, error) {
	for _, c := range columns {
		granted, err := s.Finds(`SELECT 1 WHERE has_column_privilege($1::text, $2::text, 'UPDATE')
			AND current_setting('transaction_read_only') = 'off'`, t.Name, c.Name)
		if !granted {
			return false, err
		}
	}
	if !t.RowSecurity {
		return true, nil
	}
	return s.Finds("SELECT 1 FROM " + t.Name + " LIMIT 1 FOR KEY SHARE")
}

// NameIndex asks the planner, which would rightly scan a small table unless told not to.
func (admin) NameIndex(s *engine.Session, q *engine.Query, c engine.Column, anyCase bool) (engine.IndexAdvice, error) {
	key, condition := c.Quoted, c.Quoted+" = 'name'"
	if anyCase {
		key, condition = "("+nameKey(c.Quoted, c.Collation)+")", Engine.SameName(q, c, "name")
	}
	var indexed bool
	err := s.Rehearse(func(s *engine.Session) error {
		if err := s.Run("SET LOCAL enable_seqscan = off"); err != nil {
			return err
		}
		var line string
		statement := "EXPLAIN SELECT 1 FROM " + q.Name + " WHERE " + condition
		return s.Each(statement, q.Args, []any{&line}, func() { indexed = indexed || strings.Contains(line, "Index Cond:") })
	})
	if indexed || err != nil {
		return engine.IndexAdvice{}, err
	}
	return engine.IndexAdvice{Statements: []string{"CREATE INDEX CONCURRENTLY ON " + q.Name + " (" + key + ")"}}, nil
}
