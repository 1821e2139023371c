package state

import (
	"database/sql"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/test/testkit"
)

func createFile(t *testing.T) (*Store, *sqliteFile) {
	t.Helper()
	s := create(t, "sqlite:"+filepath.Join(t.TempDir(), "state.db"))
	return s, s.backend.(*sqliteFile)
}

func revokeSome(t *testing.T, s *Store, n int) (keys []Key) {
	t.Helper()
	for range n {
		keys = append(keys, newKey())
		testkit.Must(t, s.Revoke(t.Context(), keys[len(keys)-1], time.Now(), time.Now().Add(time.Hour)))
	}
	return keys
}

func execute(t *testing.T, f *sqliteFile, statement string) {
	t.Helper()
	_, err := f.tallies.Exec(statement)
	testkit.Must(t, err)
}

func wantInFile(t *testing.T, path string, keys []Key) {
	t.Helper()
	s, err := Location{Path: path}.Open()
	testkit.Must(t, err)
	defer s.Close()
	for i, key := range keys {
		if !revoked(t, s, time.Unix(1, 0), key) {
			t.Errorf("revocation %d is not in the file", i)
		}
	}
}

func needsUnixFiles(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows lets nobody cut or replace a file that is in use")
	}
}

func TestLossBeyondMemoryIsNeverAGoodToken(t *testing.T) {
	s, f := createFile(t)
	f.seen.limit = 2
	keys := revokeSome(t, s, 4)
	f.seen.renewFilter()
	if !revoked(t, s, time.Unix(1, 0), keys[3]) {
		t.Error("the file was not asked")
	}
	execute(t, f, "DELETE FROM revocations")
	if _, err := s.Revoked(t.Context(), time.Unix(1, 0), keys[3]); !errors.Is(err, identity.ErrUnavailable) {
		t.Errorf("a forgotten revocation gives %v", err)
	}
	if !revoked(t, s, time.Unix(1, 0), keys[0]) || revoked(t, s, time.Unix(1, 0), newKey()) {
		t.Error("the doubt has spread to other keys")
	}
}

func TestCloseLeavesTheFileWhole(t *testing.T) {
	s, f := createFile(t)
	keys := revokeSome(t, s, 3)
	execute(t, f, "DELETE FROM revocations WHERE seq = 2")
	testkit.Must(t, s.Close())
	wantInFile(t, f.path, keys)
}

func TestCutoffRaisedInPlaceIsSeen(t *testing.T) {
	s, f := createFile(t)
	keys := revokeSome(t, s, 2)
	execute(t, f, "UPDATE revocations SET cutoff = cutoff + 3600000 WHERE seq = 1")
	if !revoked(t, s, time.Now().Add(time.Minute), keys[0]) {
		t.Error("what an earlier release's command wrote is ignored")
	}
}

func TestShmCutDuringACallIsSurvived(t *testing.T) {
	needsUnixFiles(t)
	for name, call := range map[string]func(*handle) error{
		"query":       (*handle).checkIntegrity,
		"write":       func(h *handle) error { _, err := h.deleteTally.Exec([]byte{0}, ""); return err },
		"transaction": func(h *handle) error { return transact(h.revocations, func(*sql.Tx) error { return nil }) },
	} {
		s, f := createFile(t)
		keys := revokeSome(t, s, 2)
		if err := f.use(func(h *handle) error {
			testkit.Must(t, os.Truncate(f.path+"-shm", 0))
			return call(h)
		}); !errors.Is(err, errDisturbed) {
			t.Errorf("%s: %v", name, err)
		}
		wantInFile(t, f.path, append(keys, revokeSome(t, s, 1)...))
	}
}

func TestForeignFileAtThePathIsLeftAlone(t *testing.T) {
	needsUnixFiles(t)
	s, f := createFile(t)
	keys := revokeSome(t, s, 1)
	other, foreign := createFile(t)
	execute(t, foreign, "PRAGMA user_version = 99")
	testkit.Must(t, other.Close())
	testkit.Must(t, errors.Join(os.Remove(f.path+"-wal"), os.Rename(foreign.path, f.path)))
	if err := s.Revoke(t.Context(), newKey(), time.Now(), time.Now().Add(time.Hour)); !errors.Is(err, identity.ErrUnavailable) || s.Ping(t.Context()) == nil {
		t.Errorf("Revoke: %v", err)
	}
	testkit.Must(t, os.Remove(f.path))
	testkit.Eventually(t, "there is a new file", func() bool { return s.Ping(t.Context()) == nil })
	wantInFile(t, f.path, keys)
}

func TestOwnWritesDisturbNothing(t *testing.T) {
	s, f := createFile(t)
	first, key := f.handle, newKey()
	for range 2500 {
		testkit.Must(t, s.Update(t.Context(), key, func(all Tallies) {
			all["a"] = Tally{Failures: all["a"].Failures + 1, Expires: time.Now().Add(time.Hour).UnixMilli()}
		}))
	}
	testkit.Must(t, s.Ping(t.Context()))
	var rows int
	testkit.Must(t, f.readers.QueryRow("SELECT (SELECT count(*) FROM revocations) + (SELECT count(*) FROM tallies)").Scan(&rows))
	before := footprintOf(f.path, f.resolved)
	if f.handle != first || before.walIsFull() || rows != 1 {
		t.Errorf("reopened: %v; the log has %d bytes, and the tables %d rows", f.handle != first, size(before.wal), rows)
	}
	testkit.Must(t, s.ping(t.Context(), false))
	if size(footprintOf(f.path, f.resolved).wal) != size(before.wal) {
		t.Error("a light ping wrote")
	}
}

func TestGoodTokenCostsNoQuery(t *testing.T) {
	s, f := createFile(t)
	revokeSome(t, s, 1)
	f.seen.readAt.Store(new(time.Now().Add(time.Hour)))
	testkit.Must(t, f.follower.close())
	if revoked(t, s, time.Now(), KeyOf("1"), KeyOf("2"), KeyOf("3"), KeyOf("4"), KeyOf("5")) {
		t.Error("revoked")
	}
}
