package frameworks

import (
	"database/sql"
	"encoding/json"
	"errors"
	"io/fs"
	"net"
	"os/exec"
	"slices"
	"testing"
	"time"

	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
	"gsmauth/test/testkit/testdb"
)

// request is one line of JSON to a program in testdata, which takes the fields of its action and no others.
type request struct {
	Do       string `json:"do"`
	Name     string `json:"name"`
	Password string `json:"password,omitempty"`
	Trait    string `json:"trait,omitempty"`
	Grant    string `json:"grant,omitempty"`
	Code     string `json:"code,omitempty"`
}

// answer is the line that comes back. One comes unasked, once the database is migrated.
type answer struct {
	// Missing is what is not installed.
	Missing string
	Yes     bool
	// Grant is something that a new password must end: Django's session, Devise's reset
	// link, or Laravel's remember-me cookie.
	Grant string

	ID string
	// Current says that the hash has the format and the cost that the application writes.
	Current            bool
	LastLogin, Updated time.Time
}

// application is a running program of testdata, and its database.
type application struct {
	t      *testing.T
	db     *testdb.Database
	table  string
	in     *json.Encoder
	out    *json.Decoder
	stderr site.Output
}

// start has f migrate db. It skips if the framework is not installed.
func start(t *testing.T, f framework, db *testdb.Database) *application {
	t.Helper()
	host, port, err := net.SplitHostPort(db.Address())
	testkit.Must(t, err)
	a := &application{t: t, db: db, table: f.table}
	command := exec.CommandContext(t.Context(), f.interpreter, testkit.Path("test/frameworks/testdata/"+f.program))
	command.Dir, command.Stderr = t.TempDir(), &a.stderr
	command.Env = slices.Concat(f.environ, []string{
		"LANG=C.UTF-8", "PYTHONDONTWRITEBYTECODE=1", "DB_ENGINE=" + string(db.Target.Engine), "DB_NAME=" + db.Target.Database,
		"DB_HOST=" + host, "DB_PORT=" + port, "DB_USER=" + db.Target.User, "DB_PASSWORD=" + string(db.Target.Password),
	})
	in, err := command.StdinPipe()
	testkit.Must(t, err)
	out, err := command.StdoutPipe()
	testkit.Must(t, err)
	if err = command.Start(); errors.Is(err, fs.ErrNotExist) {
		testkit.Skip(t, f.layout, "there is no "+f.interpreter)
	}
	testkit.Must(t, err)
	t.Cleanup(func() {
		_ = command.Wait() // the test's context has killed it
		if t.Failed() && a.stderr.String() != "" {
			t.Logf("%s wrote:\n%s", f.program, &a.stderr)
		}
	})
	a.in, a.out = json.NewEncoder(in), json.NewDecoder(out)
	if missing := a.read().Missing; missing != "" {
		testkit.Skip(t, f.layout, missing)
	}
	return a
}

func (a *application) read() (got answer) {
	a.t.Helper()
	if err := a.out.Decode(&got); err != nil {
		a.t.Fatalf("the application did not answer: %v", err)
	}
	return got
}

func (a *application) ask(r request) answer {
	a.t.Helper()
	testkit.Must(a.t, a.in.Encode(r))
	return a.read()
}

// signsIn says whether the framework's own login takes a password alone.
func (a *application) signsIn(name, password string) bool {
	a.t.Helper()
	return a.ask(request{Do: "login", Name: name, Password: password}).Yes
}

// written runs work, and names the column of each value that it changed in the table of users.
func (a *application) written(work func()) (columns []string) {
	a.t.Helper()
	_, before := a.cells()
	work()
	names, after := a.cells()
	if len(after) != len(before) {
		a.t.Fatalf("%s had %d values, and has %d", a.table, len(before), len(after))
	}
	for i := range after {
		if after[i] != before[i] {
			columns = append(columns, names[i%len(names)])
		}
	}
	slices.Sort(columns)
	return columns
}

func (a *application) cells() (names []string, cells []sql.NullString) {
	a.t.Helper()
	rows, err := a.db.QueryContext(a.t.Context(), "SELECT * FROM "+a.table+" ORDER BY id")
	testkit.Must(a.t, err)
	defer rows.Close()
	names, err = rows.Columns()
	testkit.Must(a.t, err)
	for rows.Next() {
		row, into := make([]sql.NullString, len(names)), make([]any, len(names))
		for i := range row {
			into[i] = &row[i]
		}
		testkit.Must(a.t, rows.Scan(into...))
		cells = append(cells, row...)
	}
	testkit.Must(a.t, rows.Err())
	return names, cells
}
