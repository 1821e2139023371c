package sqlstore

import (
	"cmp"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/go-sql-driver/mysql"

	"gsmauth/internal/dsn"
)

type mySQL struct{}

var mySQLDialect = &dialect{
	openQuote: "`", closeQuote: "`",
	placeholder: "?",
	bounded:     "LEFT(%s, %d)",
	first:       limitClause,
	catalog: `SELECT '', 1, TABLE_NAME, 0, COLUMN_NAME, COLLATION_NAME,
			NUMERIC_PRECISION IS NOT NULL OR DATETIME_PRECISION IS NOT NULL OR DATA_TYPE = 'date'
		FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = DATABASE() AND LOWER(TABLE_NAME) = ?`,
	flag:    flagAsNumber,
	instant: instantAsIs,
}

func (mySQL) dialect() *dialect { return mySQLDialect }

// connector takes only listed options: the driver has others that would let whoever
// writes a registry row read this machine's files.
func (mySQL) connector(t dsn.Target) (driver.Connector, error) {
	config := mysql.NewConfig()
	config.Net, config.Addr = "tcp", net.JoinHostPort(cmp.Or(t.Host, "localhost"), strconv.Itoa(cmp.Or(t.Port, 3306)))
	config.User, config.Passwd, config.DBName = t.User, string(t.Password), t.Database
	config.TLSConfig = "preferred"
	config.ParseTime, config.ClientFoundRows = true, true
	config.Params = map[string]string{"time_zone": "'+00:00'"}
	config.Logger = &mysql.NopLogger{}
	for name, secret := range t.Options {
		switch value := string(secret); name {
		case "tls":
			if !slices.Contains([]string{"true", "false", "skip-verify", "preferred"}, value) {
				return nil, errors.New("option tls must be true, false, skip-verify or preferred")
			}
			config.TLSConfig = value
		case "socket":
			config.Net, config.Addr = "unix", value
		case "parseTime", "charset", "loc", "timeout": // common in Go programs' URLs, and settled here
		default:
			return nil, fmt.Errorf("unknown option %q: MySQL takes tls and socket", name)
		}
	}
	return mysql.NewConnector(config)
}

func (mySQL) present(dsn.Target) error { return nil }

func (mySQL) socket(any) io.Closer { return nil }

func (mySQL) classify(err error) fault {
	var e *mysql.MySQLError
	if !errors.As(err, &e) {
		return unreachable
	}
	switch e.Number {
	case 1062:
		return duplicate
	case 1216, 1452:
		return foreignKey
	case 1406:
		return tooLong
	case 1267, 1270, 1366, 3988: // collations cannot be mixed, or text converted
		return untranslatable
	case 1040, 1053, 1205, 1213, 1317, 1927, 1969, 3024, 4031: // full, stopping, locked, killed, timed out
		return unreachable
	}
	return rejected
}

func (mySQL) sameName(q *query, names ...string) string {
	username := q.columns["Username"]
	return anyOf(names, func(name string) string {
		if ignoresCase(username.collation) {
			// Under MySQL 8's collations trailing spaces count.
			return username.quoted + " BETWEEN " + q.arg(name) + " AND " + q.arg(name+padding)
		}
		return "CONVERT(" + username.quoted + " USING utf8mb4) COLLATE utf8mb4_unicode_520_ci = " + q.arg(name)
	})
}

// ignoresCase says whether = under a MySQL or SQL Server collation finds every case
// of a name. Under the Turkic ones I and i are different letters.
func ignoresCase(collation string) bool {
	parts := strings.Split(strings.ToLower(collation), "_")
	return slices.Contains(parts, "ci") && !slices.ContainsFunc(parts, func(part string) bool {
		return part == "turkish" || part == "tr" || part == "azeri" || part == "cp1254"
	})
}

// create prefers a collation under which accents count, so that admín and admin can
// both exist, as they can on the other engines.
func (e mySQL) create(s *session, spec *tableSpec) ([]string, error) {
	collation := "utf8mb4_unicode_520_ci"
	var found string
	err := s.each(`SELECT COLLATION_NAME FROM information_schema.COLLATIONS
		WHERE COLLATION_NAME IN ('utf8mb4_0900_as_ci', 'uca1400_as_ci')`, nil, []any{&found}, func() { collation = found })
	return []string{spec.definition(e.dialect(), map[columnKind]string{
		textColumn: "varchar({n})", nameColumn: "varchar({n}) CHARACTER SET utf8mb4 COLLATE " + collation,
		longTextColumn: "mediumtext", guidColumn: "char(36)", intColumn: "int", flagColumn: "boolean", instantColumn: "datetime(6)",
	}) + " ENGINE = InnoDB DEFAULT CHARACTER SET utf8mb4"}, err
}
