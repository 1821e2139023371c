package factors

import (
	"net/http"
	"strings"
	"testing"

	"gsmauth/internal/dsn"
	"gsmauth/test/testkit/site"
	"gsmauth/test/testkit/testbouncer"
	"gsmauth/test/testkit/testdb"
	"gsmauth/test/testkit/testredis"
)

func TestATableThatCannotBeReadLetsNobodyPast(t *testing.T) {
	t.Parallel()
	testdb.Each(t, []dsn.Engine{dsn.Postgres, dsn.MySQL, dsn.SQLServer}, func(t *testing.T, engine dsn.Engine) {
		a := newACME(t, engine, optional)
		a.Serve().Enrol("ACME", "ana")
		a.Register("BLIND", a.db.Reader("may read Users alone").Row(), nil)
		server := a.Serve()
		for _, user := range []string{"ana", "bob"} {
			want(t, http.StatusInternalServerError, server.Login("BLIND", user, site.Password))
		}
		wantRefused(t, "", server.Login("BLIND", "ana", "wrong"))
		if r := a.Run("", "doctor"); r.Status == 0 || !strings.Contains(r.Stdout, "gsmauth_factors") {
			t.Errorf("doctor said %+v", r)
		}
	})
}

func TestADBAMakesTheTable(t *testing.T) {
	t.Parallel()
	testdb.Each(t, testdb.Engines, func(t *testing.T, engine dsn.Engine) {
		a := newACME(t, engine, optional)
		a.db.Run(a.Run("", "init", "--print-sql", "--tenant", "acme").Stdout)
		if a.rows(t, "1 = 1") != 0 {
			t.Error("the table is not empty")
		}
		server := a.Serve()
		want(t, http.StatusOK, server.LoginWithCode("ACME", "ana", site.Code(t, server.Enrol("ACME", "ana").Seed, 1)))
	})
	s := site.New(t)
	s.Environ = append(s.Environ, "DB_MASTER_URL=postgres://nobody@127.0.0.1:1/away")
	wantText(t, s.Run("", "init", "--print-sql").Stdout, `CREATE TABLE "db_ms".gsmauth_factors`)
}

func TestBehindAPooler(t *testing.T) {
	t.Parallel()
	bouncer, a := testbouncer.Start(t), newACME(t, dsn.Postgres, optional)
	a.Register("POOLED", a.db.Via(bouncer.Address).Row(), nil)
	server := a.Serve()
	want(t, http.StatusOK, server.LoginWithCode("POOLED", "ana", site.Code(t, server.Enrol("POOLED", "ana").Seed, 1)))
}

func TestRowsThatAreNotWhatTheySeem(t *testing.T) {
	t.Parallel()
	a := newACME(t, dsn.SQLite, optional)
	server := a.Serve()
	ana, bob := server.Enrol("ACME", "ana"), server.Enrol("ACME", "bob")
	ofAna, ofBob := "user_id = '"+a.ana.ID+"'", "user_id = '"+a.bob.ID+"'"

	// Bob's own secrets, put in Ana's rows, open nothing.
	a.db.Run("UPDATE gsmauth_factors SET (owner, user_id) = (SELECT owner, user_id FROM gsmauth_factors WHERE " + ofAna + ") WHERE " + ofBob)
	wantRefused(t, "invalid_code", server.LoginWithCode("ACME", "ana", site.Code(t, bob.Seed, 1)))
	wantRefused(t, "invalid_code", server.LoginWithCode("ACME", "ana", bob.RecoveryCodes[0]))

	a.db.Run("UPDATE gsmauth_factors SET version = 2")
	wantRefused(t, "second_factor_required", server.LoginWithCode("ACME", "ana", ana.RecoveryCodes[0]))
	a.db.Run("ALTER TABLE gsmauth_factors DROP COLUMN counter")
	want(t, http.StatusInternalServerError, server.Login("ACME", "ana", site.Password))
}

func TestNoFactorChangesWhileTokensCannotBeEnded(t *testing.T) {
	t.Parallel()
	a, redis := newACME(t, dsn.SQLite, optional), testredis.Start(t)
	server := a.Serve("GSMAUTH_STATE_URL=redis://" + redis.Address)
	token := server.Token("ACME", "ana")
	seed := server.TOTP(http.MethodPost, token, site.Password, "").Data.Secret
	redis.Run(t, "CONFIG SET maxmemory 1")
	want(t, http.StatusServiceUnavailable, server.TOTP(http.MethodPut, token, "", site.Code(t, seed, 0)))
	if a.rows(t, "kind <> 'pending'") != 0 {
		t.Error("the factor was added")
	}
}

func TestOperatorsSeeAndResetFactors(t *testing.T) {
	t.Parallel()
	a := newACME(t, dsn.SQLite, optional)
	server := a.Serve()
	e := server.Enrol("ACME", "ana")
	a.Configure("second_factor: {policy: required, tenants: {AMCE: off}}")
	wantText(t, a.Run("", "doctor").Stdout, `1 active user with no second factor: "bob"`, `"AMCE", which is no tenant`)
	list := a.Run("", "user", "list", "--tenant", "ACME", "--format", "csv").Stdout
	if lines := strings.Fields(strings.ReplaceAll(list, " ", "")); !strings.HasSuffix(lines[0], ",SecondFactor") || !strings.HasSuffix(lines[1], ",true") || !strings.HasSuffix(lines[2], ",false") {
		t.Errorf("the list is:\n%s", list)
	}
	if r := a.Run(list, "user", "import", "--tenant", "ACME", "-", "--update", "--dry-run"); r.Status != 0 {
		t.Errorf("the list does not import: %+v", r)
	}
	shown := a.Run("", "user", "factors", "--tenant", "ACME", "ana", "--format", "json")
	if strings.Count(shown.Stdout, `"recovery"`) != 10 || strings.Count(shown.Stdout, `"totp"`) != 1 || shown.Stderr != "" {
		t.Errorf("got %+v", shown)
	}
	wantText(t, a.Run("", "user", "factors", "--tenant", "ACME", "ana", "--reset").Stderr, `"event":"factor_reset","outcome":"success"`)
	wantEnded(t, server, e.Token)
	server.Token("ACME", "ana")
}

func TestTheDataKeyIsRotated(t *testing.T) {
	t.Parallel()
	a := newACME(t, dsn.SQLite, optional)
	server := a.Serve()
	ana, bob := server.Enrol("ACME", "ana"), server.Enrol("ACME", "bob")
	a.Environ = append(a.Environ, "GSMAUTH_DATA_KEY="+site.NewDataKey())
	wantText(t, a.Run("", "doctor").Stdout, "2 active users with a seed that no data key opens")
	if r := a.Run("", "key", "reencrypt"); r.Status == 0 || !strings.Contains(r.Stderr, "neither key opens 2") {
		t.Errorf("got %+v", r)
	}

	a.Environ = append(a.Environ, "GSMAUTH_DATA_KEY_PREVIOUS="+a.key)
	want(t, http.StatusOK, a.Serve().LoginWithCode("ACME", "ana", site.Code(t, ana.Seed, 1)))
	wantText(t, a.Run("", "doctor").Stdout, "2 seeds under the previous data key")
	wantText(t, a.Run("", "key", "reencrypt").Stderr, "again: 2.")
	wantText(t, a.Run("", "key", "reencrypt").Stderr, "again: 0.")
	want(t, http.StatusOK, a.Serve("GSMAUTH_DATA_KEY_PREVIOUS=").LoginWithCode("ACME", "bob", site.Code(t, bob.Seed, 1)))
}
