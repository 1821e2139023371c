package cli_test

import (
	"context"
	"database/sql"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"gsmauth/internal/cli"
	"gsmauth/internal/dsn"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
	"gsmauth/test/testkit/testdb"
)

// TestMain puts gsmauth on PATH, as this test binary under another name.
func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"gsmauth": func() {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
		status := cli.Run(ctx, cli.Process{Args: os.Args[1:], Environ: os.Environ(), Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr})
		stop()
		os.Exit(status)
	}})
}

func TestTranscripts(t *testing.T) {
	t.Parallel()
	transcripts(t, "local", dsn.SQLite)
}

func TestTranscriptsOnEachEngine(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Engines, func(t *testing.T, engine dsn.Engine) { transcripts(t, "engines", engine) })
}

// transcripts runs each script with a registry and a tenant's database that do not exist yet.
// The script finds the latter in $SERVER, $DB, $DBUSER and the file dbpass, and its table as $USERS.
func transcripts(t *testing.T, dir string, engine dsn.Engine) {
	var server *testdb.Database
	if engine != dsn.SQLite {
		server = testdb.Server(t, engine)
	}
	testscript.Run(t, testscript.Params{
		Dir: filepath.Join("testdata", dir),
		Setup: func(env *testscript.Env) error {
			var registry, tenant *testdb.Database
			if server != nil {
				registry, tenant = server.Adopt(testdb.Name()), server.Adopt(testdb.Name())
			} else {
				registry, tenant = sqliteFile(env, "registry.db"), sqliteFile(env, "acme.db")
			}
			env.Values["registry"], env.Values["tenant"] = registry, tenant
			row := tenant.Row()
			env.Vars = append(env.Vars,
				"DB_MASTER_URL="+registry.URL(), "GSMAUTH_HASH_ITERATIONS=1000", "GSMAUTH_DB_TIMEOUT="+site.Timeout.String(),
				"SERVER="+row.Server, "DB="+row.Name, "DBUSER="+row.User, "USERS="+tenant.Users(), "DEAD="+testkit.FreeAddress(t),
				"HASH="+string(site.Hash(site.Password, site.SHA512, 1000)), "WEAK="+string(site.Hash(site.Password, site.SHA256, 500)),
				"GORACE=atexit_sleep_ms=0")
			return os.WriteFile(filepath.Join(env.WorkDir, "dbpass"), []byte(string(row.Password)+"\n"), 0o600)
		},
		Condition: func(name string) (bool, error) { return name == string(engine), nil },
		Cmds:      map[string]func(*testscript.TestScript, bool, []string){"sql": runSQL, "expand": expand, "follow": follow},
	})
}

func sqliteFile(env *testscript.Env, name string) *testdb.Database {
	path := filepath.Join(env.WorkDir, name)
	db, _ := sql.Open("sqlite", dsn.SQLiteURI(path)) // fails only for an unknown driver
	db.SetMaxIdleConns(0)
	env.Defer(func() { _ = db.Close() })
	return &testdb.Database{DB: db, Target: dsn.Target{Engine: dsn.SQLite, Database: path}}
}

// runSQL is "sql registry|tenant WORDS…". A SELECT of one column prints its values.
func runSQL(ts *testscript.TestScript, _ bool, args []string) {
	db, statement := ts.Value(args[0]).(*testdb.Database), strings.Join(args[1:], " ")
	if args[1] != "SELECT" {
		_, err := db.Exec(statement)
		ts.Check(err)
		return
	}
	rows, err := db.Query(statement)
	ts.Check(err)
	defer rows.Close()
	out := ts.Stdout()
	for rows.Next() {
		var value sql.NullString
		ts.Check(rows.Scan(&value))
		fmt.Fprintln(out, value.String)
	}
	ts.Check(rows.Err())
}

// expand replaces each $VARIABLE in files by its value.
func expand(ts *testscript.TestScript, _ bool, files []string) {
	for _, name := range files {
		text := os.Expand(ts.ReadFile(name), ts.Getenv)
		ts.Check(os.WriteFile(ts.MkAbs(name), []byte(text), 0o600))
	}
}

// follow runs, on the database named, the SQL that doctor has just printed.
func follow(ts *testscript.TestScript, _ bool, args []string) {
	for line := range strings.Lines(ts.ReadFile("stdout")) {
		if statement, ok := strings.CutSuffix(line, ";\n"); ok {
			runSQL(ts, false, []string{args[0], statement})
		}
	}
}
