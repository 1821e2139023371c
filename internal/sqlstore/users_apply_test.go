package sqlstore_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/faultproxy"
	"gsmauth/test/testkit/site"
	"gsmauth/test/testkit/testdb"
)

func TestApplyWritesOnlyWhatDiffersAndNoticesAGoneRow(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Engines, func(t *testing.T, engine dsn.Engine) {
		tenant := site.New(t).NewTenant(engine)
		tenant.AddUsers(site.NewUser("ana"), site.NewUser("bo"))
		tenant.Run("UPDATE " + tenant.Users() + " SET Department = 'before'")
		store, err := sqlstore.OpenUsers(layout.Platform, tenant.Target, site.Timeout)
		testkit.Must(t, err)
		defer store.Close()
		changes := map[string]sqlstore.Change{}
		testkit.Must(t, store.Each(t.Context(), func(r sqlstore.Record) {
			user := r.User
			user.FirstName = "New"
			changes[r.Username], _ = sqlstore.Update(r, &user)
		}))
		tenant.Run("UPDATE "+tenant.Users()+" SET Department = 'meanwhile'", "DELETE FROM "+tenant.Users()+" WHERE Username = 'bo'")

		err = store.Apply(t.Context(), []sqlstore.Change{changes["ana"], changes["bo"]}, func(int) {})
		if row, ok := errors.AsType[*sqlstore.RowError](err); !ok || row.Index != 1 || !errors.Is(err, identity.ErrConflict) || tenant.User("ana").FirstName == "New" {
			t.Fatalf("with a row gone: %v", err)
		}
		testkit.Must(t, store.Apply(t.Context(), []sqlstore.Change{changes["ana"]}, func(int) {}))
		if ana := tenant.User("ana"); ana.FirstName != "New" || *ana.Department != "meanwhile" {
			t.Errorf("got %s of %s", ana.FirstName, *ana.Department)
		}
	})
}

func TestApplyGivesUpOnAServerThatFallsSilent(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Servers, func(t *testing.T, engine dsn.Engine) {
		tenant := site.New(t).NewTenant(engine)
		changes := make([]sqlstore.Change, 101)
		for i := range changes {
			changes[i] = sqlstore.Insert(new(site.NewUser(fmt.Sprint("user", i))))
		}
		proxy := faultproxy.New(t, tenant.Address())
		store, err := sqlstore.OpenUsers(layout.Platform, tenant.Via(proxy.Address).Target, 3*time.Second)
		testkit.Must(t, err)
		defer store.Close()
		err = store.Apply(t.Context(), changes, func(int) { proxy.Silence() })
		if !errors.Is(err, identity.ErrUnavailable) || errors.Is(err, sqlstore.ErrUnknownOutcome) {
			t.Errorf("got %v", err)
		}
		proxy.Cut()
		var rows int
		testkit.Must(t, tenant.QueryRow("SELECT count(*) FROM "+tenant.Users()).Scan(&rows))
		if rows != 0 {
			t.Errorf("%d rows were left", rows)
		}
	})
}
