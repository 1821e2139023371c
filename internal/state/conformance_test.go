package state

import (
	"crypto/rand"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"gsmauth/test/testkit"
	"gsmauth/test/testkit/testredis"
)

func create(t *testing.T, url string) *Store {
	t.Helper()
	location, err := ParseLocation(url)
	testkit.Must(t, err)
	store, err := location.Create()
	testkit.Must(t, err)
	t.Cleanup(func() { _ = store.Close() })
	return store
}

func newKey() Key { return KeyOf(rand.Text()) }

func revoked(t *testing.T, s *Store, issued time.Time, keys ...Key) bool {
	t.Helper()
	revoked, err := s.Revoked(t.Context(), issued, keys...)
	testkit.Must(t, err)
	return revoked
}

func read(t *testing.T, s *Store, key Key) (tally Tally) {
	t.Helper()
	testkit.Must(t, s.Update(t.Context(), key, func(all Tallies) { tally = all["a"] }))
	return tally
}

// TestStores is the suite that every backend passes. Each opens one store twice, as two replicas would.
func TestStores(t *testing.T) {
	twice := func(t *testing.T, url string) (*Store, *Store) { return create(t, url), create(t, url) }
	for name, open := range map[string]func(*testing.T) (here, there *Store){
		"memory": func(*testing.T) (*Store, *Store) {
			here := InMemory()
			return here, newStore(here.backend)
		},
		"sqlite": func(t *testing.T) (*Store, *Store) { return twice(t, "sqlite:"+filepath.Join(t.TempDir(), "a #b.db")) },
		"redis":  func(t *testing.T) (*Store, *Store) { return twice(t, testkit.Address(t, "redis")) },
		"rediss": func(t *testing.T) (*Store, *Store) {
			cert, key, _ := testkit.Certificate(t)
			server := testredis.Start(t, "port 0", "tls-port PORT", "tls-auth-clients no", "tls-cert-file "+cert, "tls-key-file "+key, "requirepass p@ss")
			if create(t, "rediss://:p%40ss@"+server.Address).Ping(t.Context()) == nil {
				t.Error("an unknown certificate was trusted")
			}
			return twice(t, "rediss://:p%40ss@"+server.Address+"/2?skip_verify=true")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			here, there := open(t)
			t.Run("cutoffs", func(t *testing.T) { testCutoffs(t, here, there) })
			t.Run("expiry", func(t *testing.T) { testExpiry(t, here) })
			t.Run("atomic", func(t *testing.T) { testAtomic(t, here, there) })
		})
	}
}

func testCutoffs(t *testing.T, here, there *Store) {
	key, now := newKey(), time.Now()
	if revoked(t, here, now, key) || revoked(t, there, time.Unix(-5, 0), key) {
		t.Fatal("revoked before anything was")
	}
	testkit.Must(t, here.Revoke(t.Context(), key, now, now.Add(time.Minute)))
	testkit.Must(t, here.Revoke(t.Context(), key, now.Add(-time.Hour), now)) // must undo nothing
	if !revoked(t, here, now, newKey(), key) || revoked(t, here, now.Add(time.Millisecond), key) || revoked(t, here, now, newKey()) {
		t.Error("the cutoff is not at the very millisecond, for that key alone")
	}
	time.Sleep(indexMaxAge)
	if !revoked(t, there, now, key) {
		t.Error("the other replica has not seen it")
	}
}

func testExpiry(t *testing.T, s *Store) {
	brief, lasting, now := newKey(), newKey(), time.Now()
	soon, later := now.Add(50*time.Millisecond), now.Add(time.Minute)
	for key, expires := range map[Key]time.Time{brief: soon, lasting: later} {
		testkit.Must(t, s.Revoke(t.Context(), key, now, expires))
		testkit.Must(t, s.Update(t.Context(), key, func(all Tallies) {
			all["a"] = Tally{Failures: 3, Expires: expires.UnixMilli(), Pending: []Attempt{{1, soon.UnixMilli()}}}
		}))
	}
	testkit.Eventually(t, "the brief entries are gone", func() bool {
		testkit.Must(t, s.backend.sweep())
		stored, err := s.backend.get(t.Context(), brief)
		return err == nil && stored == "" && !revoked(t, s, now, brief)
	})
	if got := read(t, s, lasting); got.Failures != 3 || len(got.Pending) != 0 || !revoked(t, s, now, lasting) {
		t.Errorf("the lasting entry is %+v", got)
	}
}

func testAtomic(t *testing.T, here, there *Store) {
	key, expires := newKey(), time.Now().Add(time.Minute).UnixMilli()
	var wg sync.WaitGroup
	for i := range 60 {
		wg.Go(func() {
			if err := []*Store{here, there}[i%2].Update(t.Context(), key, func(all Tallies) {
				all["a"] = Tally{Failures: all["a"].Failures + 1, Expires: expires}
			}); err != nil {
				t.Error(err)
			}
		})
	}
	if wg.Wait(); read(t, here, key).Failures != 60 {
		t.Errorf("60 updates counted %d", read(t, here, key).Failures)
	}
	testkit.Must(t, there.Update(t.Context(), key, func(all Tallies) { clear(all) }))
	if stored, err := here.backend.get(t.Context(), key); stored != "" || err != nil {
		t.Errorf("a cleared entry is %q, %v", stored, err)
	}
}
