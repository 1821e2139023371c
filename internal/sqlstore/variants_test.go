package sqlstore

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/layout"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/testdb"
)

const patient = time.Minute

// variant is one way in which a Users table is met with.
type variant struct {
	name    string
	engine  dsn.Engine
	options string              // of CREATE DATABASE
	table   string              // "" is gsmauth's own
	spell   func(string) string // a column's name
	types   map[string]string
	latin1  bool // it can hold nothing beyond Latin-1
}

func quoted(name string) string { return `"` + name + `"` }

func types(guid, name, text, flag, instant string) map[string]string {
	return map[string]string{"GUID": guid, "NAME": name, "TEXT": text, "FLAG": flag, "INSTANT": instant}
}

var variants = []variant{
	{name: "own", engine: dsn.SQLite},
	{name: "own", engine: dsn.Postgres},
	{name: "own", engine: dsn.MySQL},
	{name: "own", engine: dsn.SQLServer},
	{name: "binary", engine: dsn.SQLite, table: "users", spell: strings.ToLower, types: types("TEXT", "TEXT", "TEXT", "BOOLEAN", "DATETIME")},
	{
		name: "quoted, C locale", engine: dsn.Postgres, options: "TEMPLATE template0 ENCODING 'UTF8' LOCALE 'C'",
		table: `db_ms."Users"`, spell: quoted, types: types("uuid", "text", "text", "boolean", "timestamptz"),
	},
	{
		name: "folded, Latin-1", engine: dsn.Postgres, options: "TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C'", latin1: true,
		table: "db_ms.users", spell: strings.ToLower, types: types("text", "char(100)", "text", "smallint", "timestamp(0)"),
	},
	{
		name: "binary", engine: dsn.MySQL, options: "CHARACTER SET utf8mb4 COLLATE utf8mb4_bin",
		table: "users", spell: strings.ToUpper, types: types("char(36)", "varchar(100)", "text", "bit(1)", "timestamp NULL"),
	},
	{
		name: "spaces count", engine: dsn.MySQL, table: "Users", spell: strings.TrimSpace,
		options: "/*M!100200 COLLATE utf8mb4_unicode_520_nopad_ci */", // MySQL 8's default is such a collation
		types:   types("char(36)", "varchar(100)", "text", "tinyint", "datetime"),
	},
	{
		name: "loose, Latin-1", engine: dsn.MySQL, options: "CHARACTER SET latin1", latin1: true,
		table: "Users", spell: strings.TrimSpace, types: types("char(36)", "varchar(100)", "text", "tinyint", "datetime"),
	},
	{
		name: "accents ignored", engine: dsn.SQLServer, table: "db_ms.Users", spell: strings.TrimSpace,
		types: types("uniqueidentifier", "nvarchar(100) COLLATE Latin1_General_CI_AI", "nvarchar(500)", "bit", "datetime"),
	},
	{
		name: "case counts", engine: dsn.SQLServer, table: "db_ms.USERS", spell: strings.ToUpper,
		types: types("uniqueidentifier", "nvarchar(100) COLLATE Latin1_General_CS_AS", "nvarchar(500)", "bit", "datetime2"),
	},
}

// The columns are out of order, with two that gsmauth does not know.
const foreignColumns = `{Notes} TEXT, {Username} NAME, {IdUser} GUID PRIMARY KEY, {FirstName} TEXT, {LastName} TEXT, {FullName} TEXT,
	{Email} TEXT, {Department} TEXT, {Location} TEXT, {IdProfile} int, {IsActive} FLAG, {PasswordChangeRequired} FLAG,
	{PasswordHash} TEXT, {PasswordUpdateDate} INSTANT, {LastSessionDate} INSTANT, {Shoe} int DEFAULT 9 NOT NULL`

var placeholder = regexp.MustCompile(`\{\w+\}|GUID|NAME|TEXT|FLAG|INSTANT`)

func (l variant) open(t *testing.T) (*testdb.Database, *Users) {
	t.Helper()
	db := testdb.New(t, l.engine, l.options)
	if strings.HasPrefix(l.table, "db_ms.") {
		db.Run("CREATE SCHEMA db_ms")
	}
	if l.table != "" {
		db.Run("CREATE TABLE " + l.table + " (" + placeholder.ReplaceAllStringFunc(foreignColumns, func(word string) string {
			if word[0] == '{' {
				return l.spell(strings.Trim(word, "{}"))
			}
			return l.types[word]
		}) + ")")
	}
	users := openUsers(t, db)
	created, err := users.CreateTable(t.Context())
	if err != nil || created != (l.table == "") {
		t.Fatalf("CreateTable = %v, %v", created, err)
	}
	return db, users
}

func openUsers(t *testing.T, db *testdb.Database) *Users {
	t.Helper()
	users, err := OpenUsers(layout.Platform, db.Target, patient)
	testkit.Must(t, err)
	t.Cleanup(func() { _ = users.Close() })
	return users
}

func ownTable(t *testing.T, engine dsn.Engine) (*testdb.Database, *Users) {
	t.Helper()
	return variant{engine: engine}.open(t)
}
