package sqlstore

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"

	"gsmauth/internal/dsn"
)

type postgres struct{}

// icuCollation is the name of ICU's root collation where this database can use it,
// and otherwise of the default one, which knows only ASCII if the locale is C.
const icuCollation = `coalesce((SELECT collname::text FROM pg_catalog.pg_collation
	WHERE collname = 'und-x-icu' AND pg_catalog.pg_collation_is_visible(oid) LIMIT 1), 'default')`

var postgresDialect = &dialect{
	openQuote: `"`, closeQuote: `"`,
	placeholder: "$%d",
	bounded:     "left(%s::text, %d)",
	first:       limitClause,
	catalog: `SELECT n.nspname::text, n.nspname = ANY (current_schemas(false)), t.relname::text,
			pg_catalog.row_security_active(t.oid), a.attname::text, ` + icuCollation + `, a.attlen > 0
		FROM pg_catalog.pg_class t
		JOIN pg_catalog.pg_namespace n ON n.oid = t.relnamespace
		JOIN pg_catalog.pg_attribute a ON a.attrelid = t.oid AND a.attnum > 0 AND NOT a.attisdropped
		WHERE lower(t.relname::text) = $1 AND t.relkind IN ('r', 'p', 'v', 'm', 'f')
		ORDER BY array_position(current_schemas(false), n.nspname), t.oid`,
	hasSchemas: true,
	// As text, 1 and 0 suit a boolean, a bit and a number alike.
	flag:    func(on bool) any { return fmt.Sprint(flagAsNumber(on)) },
	instant: instantAsIs,
}

func (postgres) dialect() *dialect { return postgresDialect }

func (postgres) present(dsn.Target) error { return nil }

func (postgres) socket(driverConn any) io.Closer {
	return driverConn.(*stdlib.Conn).Conn().PgConn().Conn()
}

func (postgres) classify(err error) fault {
	var e *pgconn.PgError
	if !errors.As(err, &e) {
		return unreachable
	}
	switch e.Code {
	case "23505":
		return duplicate
	case "23503":
		return foreignKey
	case "22001":
		return tooLong
	case "22P05", "22021":
		return untranslatable
	case "55P03": // lock not available
		return unreachable
	}
	for _, class := range []string{"08", "40", "53", "57", "58"} { // link, rollback, resources, shutdown, system
		if strings.HasPrefix(e.Code, class) {
			return unreachable
		}
	}
	return rejected
}

// nameKey is the expression that the index on Username holds. Lowering and then
// raising joins the letters that either alone would keep apart, such as σ and ς.
func (e postgres) nameKey(value, collation string) string {
	return fmt.Sprintf(`upper(lower(rtrim(%s::text) COLLATE %s)) COLLATE "C"`, value, e.dialect().quote(collation))
}

func (e postgres) sameName(q *query, names ...string) string {
	username := q.columns["Username"]
	return anyOf(names, func(name string) string {
		return e.nameKey(username.quoted, username.collation) + " = " + e.nameKey(q.arg(name), username.collation)
	})
}

// create leaves names unquoted, so that SQL typed by hand finds them in any case.
func (e postgres) create(s *session, spec *tableSpec) ([]string, error) {
	table := spec.definition(e.dialect(), map[columnKind]string{
		textColumn: "varchar({n})", nameColumn: "varchar({n})", longTextColumn: "text", guidColumn: "uuid",
		intColumn: "integer", flagColumn: "boolean", instantColumn: "timestamp",
	})
	if spec != usersTable {
		return []string{table}, nil
	}
	var collation string
	err := s.each("SELECT "+icuCollation, nil, []any{&collation}, func() {})
	return []string{
		"CREATE SCHEMA IF NOT EXISTS db_ms",
		table,
		"CREATE INDEX users_username_folded ON db_ms.Users ((" + e.nameKey("Username", collation) + "))",
	}, err
}
