package postgres

import (
	"crypto/tls"
	"database/sql"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"gsmauth/internal/dsn"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/faultproxy"
	"gsmauth/test/testkit/testbouncer"
	"gsmauth/test/testkit/testdb"
)

// ask connects to db's database by way of hosts, with options, and returns a query's one value.
func ask(t *testing.T, db *testdb.Database, hosts, options, query string) (answer string, err error) {
	t.Helper()
	url, _, _ := strings.Cut(strings.Replace(db.URL(), db.Address(), hosts, 1), "?")
	target, err := dsn.Policy{}.Parse(url + "?" + options)
	testkit.Must(t, err)
	connector, err := Engine.Connector(target)
	testkit.Must(t, err)
	pool := sql.OpenDB(connector)
	defer pool.Close()
	err = pool.QueryRowContext(t.Context(), query).Scan(&answer)
	return answer, err
}

func TestLibpqOptionsConnect(t *testing.T) {
	t.Parallel()
	db := testdb.Server(t, dsn.Postgres)
	for options, want := range map[string]string{
		"keepalives=1&keepalives_idle=30&keepalives_interval=5&keepalives_count=3&tcp_user_timeout=9000": "gsmauth 0",
		"keepalives=0&sslcompression=0&gssencmode=prefer&gsslib=gssapi&gssdelegation=0&krbsrvname=x":     "gsmauth 0",
		"ssl_min_protocol_version=TLSv1.2&ssl_max_protocol_version=tlsv1.3&requiressl=0&sslcrl=":         "gsmauth 0",
		"load_balance_hosts=random&replication=off&connect_timeout=20&description_cache_capacity=0":      "gsmauth 0",
		"fallback_application_name=other":                   "other 0",
		"fallback_application_name=x&application_name=mine": "mine 0",
		"statement_timeout=20000&search_path=public":        "gsmauth 20s",
		"options=-c%20statement_timeout%3D30000":            "gsmauth 30s",
	} {
		got, err := ask(t, db, db.Address(), options, "SELECT current_setting('application_name') || ' ' || current_setting('statement_timeout')")
		if got != want {
			t.Errorf("%s: got %q, %v", options, got, err)
		}
	}
	_, port, _ := net.SplitHostPort(faultproxy.New(t, db.Address()).Address)
	for _, hosts := range []string{":" + port, "db.invalid:" + port} {
		if _, err := ask(t, db, hosts, "hostaddr=127.0.0.1", "SELECT 1"); err != nil {
			t.Errorf("hostaddr for %s: %v", hosts, err)
		}
	}
}

func TestLibpqOptionsAreRefusedByName(t *testing.T) {
	t.Parallel()
	for _, option := range []string{
		"sslcrl=s3cret", "sslcrldir=s3cret", "requirepeer=s3cret", "gssencmode=require", "replication=database", "sslkeylogfile=s3cret",
		"scram_client_key=s3cret", "scram_server_key=s3cret", "oauth_issuer=s3cret", "oauth_client_id=s3cret", "oauth_client_secret=s3cret",
		"oauth_scope=s3cret", "keepalives_idle=s3cret", "ssl_min_protocol_version=s3cret", "load_balance_hosts=s3cret", "requiressl=s3cret",
		"hostaddr=s3cret", "hostaddr=127.0.0.1,127.0.0.1", "port=1,2", "target_session_attrs=x",
	} {
		target, err := dsn.Policy{}.Parse("postgres://127.0.0.1/d?" + option)
		testkit.Must(t, err)
		name, _, _ := strings.Cut(option, "=")
		if _, err := Engine.Connector(target); err == nil || !strings.Contains(err.Error(), name) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%s: %v", option, err)
		}
	}
}

// standby lets anyone in, and answers every query as a server in recovery answers a question about that.
func standby(conn net.Conn) {
	backend := pgproto3.NewBackend(conn, conn)
	if _, err := backend.ReceiveStartupMessage(); err != nil {
		return
	}
	backend.Send(&pgproto3.AuthenticationOk{})
	backend.Send(&pgproto3.ParameterStatus{Name: "client_encoding", Value: "UTF8"})
	backend.Send(&pgproto3.ParameterStatus{Name: "standard_conforming_strings", Value: "on"})
	for {
		backend.Send(&pgproto3.ReadyForQuery{TxStatus: 'I'})
		_ = backend.Flush()
		message, _ := backend.Receive()
		query, ok := message.(*pgproto3.Query)
		if !ok {
			return
		}
		answer := "t"
		if strings.Contains(query.String, "read_only") {
			answer = "on"
		}
		backend.Send(&pgproto3.RowDescription{Fields: []pgproto3.FieldDescription{{Name: []byte("a"), DataTypeOID: 25}}})
		backend.Send(&pgproto3.DataRow{Values: [][]byte{[]byte(answer)}})
		backend.Send(&pgproto3.CommandComplete{CommandTag: []byte("SELECT 1")})
	}
}

func TestTargetSessionAttrsChooseTheHost(t *testing.T) {
	t.Parallel()
	db, silent := testdb.Server(t, dsn.Postgres), faultproxy.New(t, "")
	silent.Silence()
	names := strings.NewReplacer("primary", db.Address(), "standby", testkit.FakeServer(t, standby), "dead", testkit.FreeAddress(t), "silent", silent.Address)
	for _, tc := range []struct{ hosts, attrs, inRecovery string }{
		{"primary,dead", "read-write", "false"},
		{"standby,dead,primary", "read-write", "false"},
		{"standby,primary", "primary", "false"},
		{"silent,primary", "any", "false"},
		{"standby,primary", "any", "t"},
		{"primary,standby", "read-only", "t"},
		{"primary,standby", "prefer-standby", "t"},
		{"primary,dead", "prefer-standby", "false"},
		{"primary,dead", "standby", ""},
	} {
		options := "sslmode=disable&default_query_exec_mode=simple_protocol&target_session_attrs=" + tc.attrs
		if got, err := ask(t, db, names.Replace(tc.hosts), options, "SELECT pg_is_in_recovery()::text"); got != tc.inRecovery {
			t.Errorf("%+v: got %q, %v", tc, got, err)
		}
	}
	// The first host's word on the database is final.
	if _, err := ask(t, db, names.Replace("primary,silent"), "dbname="+testdb.Name(), "SELECT 1"); err == nil || !strings.Contains(err.Error(), "3D000") {
		t.Errorf("a missing database: %v", err)
	}
}

func TestLibpqTLSVersionsAreApplied(t *testing.T) {
	t.Parallel()
	certFile, keyFile, _ := testkit.Certificate(t)
	certificate, err := tls.LoadX509KeyPair(certFile, keyFile)
	testkit.Must(t, err)
	address := testkit.FakeServer(t, func(conn net.Conn) {
		_, _ = io.CopyN(io.Discard, conn, 8)
		_, _ = conn.Write([]byte("S"))
		standby(tls.Server(conn, &tls.Config{Certificates: []tls.Certificate{certificate}, MaxVersion: tls.VersionTLS12}))
	})
	for version, connects := range map[string]bool{"TLSv1.2": true, "TLSv1.3": false} {
		target, err := dsn.Policy{}.Parse("postgres://u@" + address + "/d?requiressl=1&ssl_min_protocol_version=" + version)
		testkit.Must(t, err)
		connector, err := Engine.Connector(target)
		testkit.Must(t, err)
		conn, err := connector.Connect(t.Context())
		if err == nil {
			_ = conn.Close()
		}
		if (err == nil) != connects {
			t.Errorf("%s: %v", version, err)
		}
	}
}

func TestPgBouncerRefusingAParameterIsExplained(t *testing.T) {
	t.Parallel()
	bouncer := testbouncer.Start(t)
	_, err := ask(t, testdb.New(t, dsn.Postgres), bouncer.Address, "statement_timeout=20000", "SELECT 1")
	if err == nil || !strings.Contains(err.Error(), "statement_timeout") || !strings.Contains(err.Error(), "ALTER ROLE") {
		t.Error(err)
	}
}
