package state

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"gsmauth/internal/identity"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/testredis"
)

func TestOnlyCreateMakesTheFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state.db")
	if _, err := (Location{Path: path}).Open(); !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), path) {
		t.Errorf("Open: %v", err)
	}
	if _, err := os.Stat(path); err == nil {
		t.Error("Open made the file")
	}
	if _, err := (Location{Path: filepath.Join(path, "no", "folder.db")}).Create(); !errors.Is(err, ErrUnwritable) {
		t.Errorf("Create: %v", err)
	}
}

func TestForeignFilesAreLeftAlone(t *testing.T) {
	for setUp, want := range map[string]string{
		"PRAGMA user_version = 99":  "later gsmauth",
		"PRAGMA application_id = 0": "some other database",
	} {
		path := filepath.Join(t.TempDir(), "state.db")
		_, err := create(t, "sqlite:"+path).backend.(*sqliteFile).tallies.Exec(setUp)
		testkit.Must(t, err)
		for _, open := range []func(Location) (*Store, error){Location.Open, Location.Create} {
			if _, err := open(Location{Path: path}); err == nil || errors.Is(err, ErrUnwritable) || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: %v", setUp, err)
			}
		}
	}
}

func TestSweepRenewsTheFilter(t *testing.T) {
	s := create(t, "sqlite:"+filepath.Join(t.TempDir(), "state.db"))
	gone, kept, now := newKey(), newKey(), time.Now()
	testkit.Must(t, s.Revoke(t.Context(), gone, now, now))
	testkit.Must(t, s.Revoke(t.Context(), kept, now, now.Add(time.Minute)))
	index := &s.backend.(*sqliteFile).seen
	filter, err := index.current()
	testkit.Must(t, err)
	filter.madeAt = now.Add(-filterLifetime)
	testkit.Must(t, s.backend.sweep())
	if !filter.mayHold(gone) || index.filter.Load().mayHold(gone) || !revoked(t, s, now, kept) {
		t.Error("the new filter does not hold just the unexpired key")
	}
}

func TestFullMemoryRefusesAndEvictsNothing(t *testing.T) {
	s, now := InMemory(), time.Now()
	var key Key
	for i := range uint32(maxEntries) {
		binary.BigEndian.PutUint32(key[:], i)
		if err := s.Revoke(t.Context(), key, now, now.Add(time.Hour)); err != nil {
			t.Fatal(err)
		}
	}
	if err := s.Revoke(t.Context(), newKey(), now, now.Add(time.Hour)); !errors.Is(err, identity.ErrUnavailable) || !revoked(t, s, now, Key{}) {
		t.Errorf("got %v", err)
	}
}

func TestSentinelFailoverKeepsRevocations(t *testing.T) {
	t.Parallel()
	master := testredis.Start(t, "repl-diskless-sync-delay 0")
	replica := testredis.Start(t, "replicaof 127.0.0.1 "+master.Port)
	client := redis.NewClient(&redis.Options{Addr: master.Address})
	defer client.Close()
	testkit.Eventually(t, "the replica follows", func() bool { return strings.Contains(client.Info(t.Context(), "replication").Val(), "state=online") })
	sentinel := testredis.Start(t, "sentinel monitor m 127.0.0.1 "+master.Port+" 1", "sentinel down-after-milliseconds m 1000", "sentinel failover-timeout m 3000")
	watcher := redis.NewSentinelClient(&redis.Options{Addr: sentinel.Address})
	defer watcher.Close()
	testkit.Eventually(t, "the sentinel knows the replica", func() bool {
		known := watcher.Replicas(t.Context(), "m").Val()
		return len(known) == 1 && known[0]["port"] == replica.Port && known[0]["master-link-status"] == "ok"
	})

	s := create(t, "redis://"+sentinel.Address+"?master_name=m")
	before, after, now := newKey(), newKey(), time.Now()
	testkit.Eventually(t, "a revocation is acknowledged", func() bool { return s.Revoke(t.Context(), before, now, now.Add(time.Hour)) == nil })
	master.Kill()
	testkit.Eventually(t, "the replica has taken over", func() bool {
		isRevoked, err := s.Revoked(t.Context(), now, before)
		if err == nil && !isRevoked || err != nil && !errors.Is(err, identity.ErrUnavailable) {
			t.Fatalf("during the failover: %v, %v", isRevoked, err)
		}
		return s.Revoke(t.Context(), after, now, now.Add(time.Hour)) == nil
	})
	if !revoked(t, s, now, before) || !revoked(t, s, now, after) {
		t.Error("a revocation was lost")
	}
}
