package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

// A limit on the size of the server's files stands for a full disk.
func TestStateFileThatCannotGrow(t *testing.T) {
	t.Parallel()
	s, path := site.New(t), filepath.Join(t.TempDir(), "state.db")
	s.AddTenant("ACME").AddUser("ana")
	server := s.Spawn(site.Build(t), "GSMAUTH_STATE_URL=sqlite:"+path)
	var ended string
	for range 10 { // which makes the state's log longer than the server's other files will be
		ended = server.Token("ACME", "ana")
		wantStatus(t, logout(server.Server, site.Bearer(ended)), http.StatusOK)
	}
	live := server.Token("ACME", "ana")
	wal, err := os.Stat(path + "-wal")
	testkit.Must(t, err)
	var usual unix.Rlimit
	testkit.Must(t, unix.Getrlimit(unix.RLIMIT_FSIZE, &usual))

	testkit.Must(t, unix.Prlimit(server.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: uint64(wal.Size()), Max: usual.Max}, nil))
	wantReady(t, server.Server, http.StatusOK, "degraded")
	wantStatus(t, logout(server.Server, site.Bearer(live)), http.StatusServiceUnavailable)
	wantVerify(t, server.Server, http.StatusOK, live, server.Token("ACME", "ana"))
	wantVerify(t, server.Server, http.StatusUnauthorized, ended)

	testkit.Must(t, unix.Prlimit(server.Pid, unix.RLIMIT_FSIZE, &usual, nil))
	wantReady(t, server.Server, http.StatusOK, "ready")
	wantStatus(t, logout(server.Server, site.Bearer(live)), http.StatusOK)
}
