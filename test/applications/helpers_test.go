package applications

import (
	"database/sql"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
	"gsmauth/test/testkit/testdb"
)

const (
	verifyPath  = "/api/v1/auth/verify"
	newPassword = "granite kettle under moon"
)

// hash is the SQL text of a cheap hash of password.
func hash(password string) string { return "'" + string(site.Hash(password, site.SHA512, 1000)) + "'" }

func want(t *testing.T, status int, reply site.Reply) site.Reply {
	t.Helper()
	if reply.Status != status {
		t.Fatalf("got %d %.600s, want %d", reply.Status, reply.Body, status)
	}
	return reply
}

func wantText(t *testing.T, got string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(got, text) {
			t.Errorf("no %q in:\n%.3000s", text, got)
		}
	}
}

func wantHealthy(t *testing.T, s *site.Site) string {
	t.Helper()
	r := s.Run("", "doctor")
	if r.Status != 0 {
		t.Errorf("doctor said:\n%s%s", r.Stdout, r.Stderr)
	}
	return r.Stdout
}

func verify(server *site.Server, token, query string, headers ...string) site.Reply {
	return server.Do(http.MethodGet, verifyPath+query, "", append(headers, site.Bearer(token))...)
}

func change(server *site.Server, token, old, next string) site.Reply {
	body, _ := json.Marshal(map[string]string{"oldPassword": old, "newPassword": next})
	return server.Do(http.MethodPut, "/api/v1/auth/password", string(body), site.JSON, site.Bearer(token))
}

func wantEnded(t *testing.T, server *site.Server, token, why string) {
	t.Helper()
	testkit.Eventually(t, why+" ends the token", func() bool { return server.Verify(token) == http.StatusUnauthorized })
}

func claims(t *testing.T, token string) string {
	t.Helper()
	payload, err := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])
	testkit.Must(t, err)
	return string(payload)
}

// dump returns the result of a query as text.
func dump(t *testing.T, db *testdb.Database, query string) string {
	t.Helper()
	rows, err := db.Query(query)
	testkit.Must(t, err)
	defer rows.Close()
	var lines []string
	for rows.Next() {
		names, _ := rows.Columns()
		values, dest := make([]sql.NullString, len(names)), make([]any, len(names))
		for i := range dest {
			dest[i] = &values[i]
		}
		testkit.Must(t, rows.Scan(dest...))
		cells := make([]string, len(values))
		for i, v := range values {
			cells[i] = v.String
		}
		lines = append(lines, strings.Join(cells, "|"))
	}
	testkit.Must(t, rows.Err())
	return strings.Join(lines, "\n")
}

func literal(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

// laravelUsers makes a table as Laravel would, with one user whose id is 1.
func laravelUsers(db *testdb.Database, table, password string) {
	db.Run("CREATE TABLE "+table+" (id bigint PRIMARY KEY, name varchar(50), email varchar(50), password varchar(255), remember_token varchar(100))",
		fmt.Sprintf("INSERT INTO %s VALUES (1, 'Ana', 'ana@example.com', %s, NULL)", table, hash(password)))
}
