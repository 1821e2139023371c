// Package testdb makes empty databases on real servers, and drops them afterwards.
package testdb

import (
	"cmp"
	"crypto/rand"
	"database/sql"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"
	_ "github.com/jackc/pgx/v5/stdlib"  // registers the driver
	_ "github.com/microsoft/go-mssqldb" // registers the driver
	_ "modernc.org/sqlite"              // registers the driver

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/test/testkit"
)

// Servers are the engines that are reached over a socket.
var Servers = []dsn.Engine{dsn.Postgres, dsn.MySQL, dsn.SQLServer}

// Engines are all four.
var Engines = append([]dsn.Engine{dsn.SQLite}, Servers...)

// Each runs test once for each of engines, in parallel.
func Each(t *testing.T, engines []dsn.Engine, test func(*testing.T, dsn.Engine)) {
	for _, engine := range engines {
		t.Run(string(engine), func(t *testing.T) {
			t.Parallel()
			test(t, engine)
		})
	}
}

// Database is one database, and a pool on it that goes round the code under test.
type Database struct {
	*sql.DB
	Target dsn.Target
	t      testing.TB
	url    url.URL // the server's, without a database
}

// Name returns a random name for a database or a login.
func Name() string { return "gsmauth_test_" + strings.ToLower(rand.Text()[:10]) }

// Server returns the database that GSMAUTH_TEST_<ENGINE> names, or skips. The variable
// is a URL whose user may create databases and users.
func Server(t testing.TB, engine dsn.Engine) *Database {
	t.Helper()
	text := testkit.Address(t, string(engine))
	target, err := dsn.Policy{}.Parse(text)
	testkit.Must(t, err)
	u, err := url.Parse(text)
	testkit.Must(t, err)
	query := u.Query()
	query.Del("database")
	u.RawQuery, u.User = query.Encode(), nil
	if engine != dsn.SQLServer {
		u.Path = ""
	}
	return (&Database{Target: target, t: t, url: *u}).connect()
}

// New returns an empty database. options follow the name in CREATE DATABASE.
func New(t testing.TB, engine dsn.Engine, options ...string) *Database {
	t.Helper()
	if engine == dsn.SQLite {
		path := filepath.Join(t.TempDir(), "test.db")
		testkit.Must(t, os.WriteFile(path, nil, 0o600))
		db := (&Database{Target: dsn.Target{Engine: engine, Database: path}, t: t}).connect()
		db.Run("PRAGMA journal_mode = WAL")
		return db
	}
	server, name := Server(t, engine), Name()
	server.Run("CREATE DATABASE " + name + " " + strings.Join(options, " "))
	return server.Adopt(name)
}

// Adopt returns another database of d's server, which need not exist yet, and drops it after the test.
func (d *Database) Adopt(name string) *Database {
	d.t.Cleanup(func() {
		force := map[dsn.Engine]string{dsn.Postgres: " WITH (FORCE)"}[d.Target.Engine]
		testkit.Eventually(d.t, "database "+name+" is dropped", func() bool { // its sessions may take a moment to end
			_, err := d.Exec("DROP DATABASE IF EXISTS " + name + force)
			return err == nil
		})
	})
	other := *d
	other.Target.Database = name
	return other.connect()
}

func (d *Database) connect() *Database {
	driver, source := string(d.Target.Engine), d.URL()
	switch d.Target.Engine {
	case dsn.SQLite:
		source = dsn.SQLiteURI(d.Target.Database) + "?_pragma=busy_timeout(10000)&_pragma=synchronous(off)"
	case dsn.Postgres:
		driver = "pgx"
	case dsn.MySQL:
		c := mysql.NewConfig()
		c.Net, c.Addr, c.DBName, c.User, c.Passwd = "tcp", d.Address(), d.Target.Database, d.Target.User, string(d.Target.Password)
		c.TLSConfig = "preferred"
		source = c.FormatDSN()
	}
	var err error
	d.DB, err = sql.Open(driver, source)
	testkit.Must(d.t, err)
	d.SetMaxIdleConns(0)
	d.t.Cleanup(func() { _ = d.Close() })
	return d
}

// Run executes statements, and ends the test if one fails.
func (d *Database) Run(statements ...string) {
	d.t.Helper()
	for _, statement := range statements {
		if _, err := d.Exec(statement); err != nil {
			d.t.Fatalf("%s: %v", statement, err)
		}
	}
}

// Users is the name of the Users table, if its names are not quoted.
func (d *Database) Users() string {
	if d.Target.Engine == dsn.Postgres || d.Target.Engine == dsn.SQLServer {
		return "db_ms.Users"
	}
	return "Users"
}

// Address is the server's host and port.
func (d *Database) Address() string {
	standard := map[dsn.Engine]int{dsn.Postgres: 5432, dsn.MySQL: 3306, dsn.SQLServer: 1433}
	return net.JoinHostPort(d.Target.Host, strconv.Itoa(cmp.Or(d.Target.Port, standard[d.Target.Engine])))
}

// Via returns d as reached at another address, such as a proxy's. Its pool still goes direct.
func (d *Database) Via(address string) *Database {
	other := *d
	other.url.Host, other.Target.Host = address, (&url.URL{Host: address}).Hostname()
	other.Target.Port, _ = strconv.Atoi(other.url.Port())
	return &other
}

// Reopen returns d with a pool that goes the way that Via gave it.
func (d *Database) Reopen() *Database {
	other := *d
	return other.connect()
}

// URL is d as DB_MASTER_URL names it.
func (d *Database) URL() string {
	u := d.url
	u.User = url.UserPassword(d.Target.User, string(d.Target.Password))
	switch d.Target.Engine {
	case dsn.SQLite:
		return "sqlite:" + d.Target.Database
	case dsn.SQLServer:
		query := u.Query()
		query.Set("database", d.Target.Database)
		u.RawQuery = query.Encode()
	default:
		u.Path = "/" + d.Target.Database
	}
	return u.String()
}

// Row is d as a registry on any engine names it.
func (d *Database) Row() identity.Database {
	row := identity.Database{Server: d.url.String(), Name: d.Target.Database, User: d.Target.User, Password: d.Target.Password}
	if d.Target.Engine == dsn.SQLite {
		row.Server = "sqlite:"
	}
	return row
}

// Reader returns d as reached by a new login that may only read the Users table, which must exist.
func (d *Database) Reader(password string) *Database {
	d.t.Helper()
	name, literal := Name(), "'"+strings.ReplaceAll(password, "'", "''")+"'"
	var drop []string
	switch d.Target.Engine {
	case dsn.Postgres:
		d.Run("CREATE ROLE "+name+" LOGIN PASSWORD "+literal, "GRANT USAGE ON SCHEMA db_ms TO "+name, "GRANT SELECT ON db_ms.Users TO "+name)
		drop = []string{"DROP OWNED BY " + name, "DROP ROLE " + name}
	case dsn.MySQL:
		d.Run("CREATE USER "+name+" IDENTIFIED BY "+strings.ReplaceAll(literal, `\`, `\\`), "GRANT SELECT ON Users TO "+name)
		drop = []string{"DROP USER " + name}
	case dsn.SQLServer:
		d.Run("CREATE LOGIN "+name+" WITH PASSWORD = "+literal, "CREATE USER "+name+" FOR LOGIN "+name, "GRANT SELECT ON db_ms.Users TO "+name)
		drop = []string{"REVOKE SELECT ON db_ms.Users FROM " + name, "DROP USER " + name, "DROP LOGIN " + name}
	default:
		d.t.Fatal("SQLite has no logins")
	}
	d.t.Cleanup(func() {
		for _, statement := range drop {
			testkit.Eventually(d.t, statement+" succeeds", func() bool { _, err := d.Exec(statement); return err == nil })
		}
	})
	other := *d
	other.Target.User, other.Target.Password = name, identity.Secret(password)
	return &other
}
