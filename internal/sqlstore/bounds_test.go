package sqlstore

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/testdb"
)

// roomy makes each column but the name of a type without a limit.
var roomy = []variant{
	{engine: dsn.SQLite, table: "Users", types: types("TEXT", "TEXT", "TEXT", "TEXT", "TEXT")},
	{engine: dsn.Postgres, table: "db_ms.Users", types: types("uuid", "text", "text", "text", "timestamp")},
	{engine: dsn.MySQL, table: "Users", types: types("char(36)", "varchar(100)", "longtext", "longtext", "datetime")},
	{engine: dsn.SQLServer, table: "db_ms.Users", types: types("uniqueidentifier", "nvarchar(100)", "nvarchar(max)", "nvarchar(max)", "datetime2")},
}

// huge is SQL for a text of 8 MB.
var huge = map[dsn.Engine]string{
	dsn.SQLite: "hex(zeroblob(4000000))", dsn.Postgres: "repeat('x', 8000000)", dsn.MySQL: "REPEAT('x', 8000000)",
	dsn.SQLServer: "REPLICATE(CAST('x' AS nvarchar(max)), 8000000)",
}

func allocated(work func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

// This test is not parallel, since it counts the whole process's allocations.
func TestOversizedValuesStayInTheDatabase(t *testing.T) {
	for _, l := range roomy {
		t.Run(string(l.engine), func(t *testing.T) {
			l.spell = strings.TrimSpace
			db, users := l.open(t)
			for column, signsIn := range map[string]bool{"Department": true, "Email": true, "PasswordHash": false, "PasswordChangeRequired": false} {
				user := named(column)
				user.Location = new(strings.Repeat("é", maxValueBytes/2))
				testkit.Must(t, users.Add(t.Context(), user))
				db.Run(fmt.Sprintf("UPDATE %s SET %s = %s WHERE Username = '%[2]s'", l.table, column, huge[l.engine]))
				var got identity.User
				var err error
				if n := allocated(func() { got, err = users.ByName(t.Context(), column) }); n > 2<<20 {
					t.Errorf("%s: reading took %d bytes", column, n)
				}
				if signsIn && (err != nil || got.Oversized != column || got.Department != nil || got.Email != nil || *got.Location != *user.Location) ||
					!signsIn && (!errors.Is(err, identity.ErrNoUser) || !strings.Contains(err.Error(), column+" is too large")) {
					t.Errorf("%s: left out %q; %v", column, got.Oversized, err)
				}
			}
		})
	}
}

func TestOversizedThemeIsRefused(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Engines, func(t *testing.T, engine dsn.Engine) {
		db := testdb.New(t, engine)
		registry, err := OpenRegistry(layout.Platform, db.Target, patient)
		testkit.Must(t, err)
		defer registry.Close()
		_, err = registry.CreateTable(t.Context())
		testkit.Must(t, err)
		testkit.Must(t, registry.Add(t.Context(), identity.Tenant{CompanyID: "A"}, nil))
		db.Run("UPDATE Tenants SET JsonStyles = " + huge[engine])
		if styles, err := registry.Styles(t.Context(), "A"); styles != nil || !errors.Is(err, identity.ErrOversized) {
			t.Errorf("got a theme: %v; %v", styles != nil, err)
		}
	})
}

func TestOneNameCannotFetchEveryRow(t *testing.T) {
	t.Parallel()
	l := roomy[0]
	l.spell = strings.TrimSpace
	_, users := l.open(t)
	for range maxCandidates + 10 {
		testkit.Must(t, users.Add(t.Context(), named("ANA")))
	}
	if _, err := users.ByName(t.Context(), "ana"); !errors.Is(err, identity.ErrNoUser) || !errors.Is(err, identity.ErrOversized) {
		t.Errorf("got %v", err)
	}
}

func TestATriggersEndlessNoticeIsNotRead(t *testing.T) {
	db, users := ownTable(t, dsn.Postgres)
	user := named("ana")
	testkit.Must(t, users.Add(t.Context(), user))
	db.Run(`CREATE FUNCTION shout() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE NOTICE ''%'', repeat(''x'', 30000000); RETURN NEW; END'`,
		"CREATE TRIGGER shout BEFORE UPDATE ON db_ms.Users FOR EACH ROW EXECUTE FUNCTION shout()")
	if n := allocated(func() { _ = users.RecordLogin(t.Context(), user.ID, time.Now()) }); n > 2<<20 {
		t.Errorf("it took %d bytes", n)
	}
}
