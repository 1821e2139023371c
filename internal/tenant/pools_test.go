package tenant

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/test/testkit"
)

// These pools never connect: the tests are of the accounts alone.
func testPools(t *testing.T, size, perServer, total int) *pools {
	ps := newPools(layout.Platform, Limits{PoolSize: size, MaxServerConnections: perServer, MaxConnections: total}, func(row identity.Database) (dsn.Target, error) {
		return dsn.Target{Engine: dsn.MySQL, Host: row.Server, Database: row.Name}, nil
	})
	t.Cleanup(func() {
		ps.retire(func(*pool) bool { return true })
		if ps.closing.Wait(); ps.total != (usage{}) || len(ps.servers)+len(ps.waiting)+len(ps.queue)+ps.idle.Len() > 0 {
			t.Errorf("left over: %+v %v %v", ps.total, ps.servers, ps.waiting)
		}
	})
	return ps
}

func on(server string, n int) identity.Tenant {
	return identity.Tenant{CompanyID: fmt.Sprint(server, n), Database: identity.Database{Server: server, Name: fmt.Sprint(n)}}
}

// try returns nil if t would have to wait.
func try(ps *pools, t identity.Tenant) *pool {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	p, _ := ps.acquire(ctx, claim{t, anyone})
	return p
}

func TestIdlePoolsMakeRoomAndBusyOnesDoNot(t *testing.T) {
	ps := testPools(t, 4, 9, 2)
	first, second := try(ps, on("a", 1)), try(ps, on("a", 2))
	if try(ps, on("b", 1)) != nil {
		t.Fatal("a third pool opened under a cap of two")
	}
	waited := make(chan *pool)
	go func() {
		p, _ := ps.acquire(t.Context(), claim{on("b", 1), anyone})
		waited <- p
	}()
	testkit.Eventually(t, "it waits", func() bool { return ps.status().Waiting == 1 })
	ps.release(second)
	third := <-waited
	if ps.open[first.database] != first || ps.open[second.database] != nil {
		t.Error("the busy pool was evicted, or the idle one was not")
	}
	ps.release(third)
	ps.release(first)
	if again := try(ps, on("a", 1)); again != first {
		t.Error("an idle pool was not reused")
	}
	ps.retire(func(*pool) bool { return true })
	if ps.status().Connections != 1 {
		t.Errorf("a retired pool must keep its slot while in use: %+v", ps.status())
	}
	ps.release(first)
}

func TestHungTenantsLeaveRoomForOthers(t *testing.T) {
	ps := testPools(t, 4, 16, 64)
	var held []*pool
	hang := func(t identity.Tenant) (n int) {
		for p := try(ps, t); p != nil; p = try(ps, t) {
			held, n = append(held, p), n+1
		}
		return n
	}
	for i, want := range []int{4, 4, 1, 1, 1, 1, 1, 1, 1, 1, 0} {
		if got := hang(on("stuck", i)); got != want {
			t.Errorf("tenant %d got %d connections, want %d", i, got, want)
		}
	}
	if got := hang(on("healthy", 0)); got != 4 {
		t.Errorf("another server's tenant got %d connections", got)
	}
	for _, p := range held {
		ps.release(p)
	}
}

func TestCapsHoldUnderChurn(t *testing.T) {
	ps := testPools(t, 3, 5, 8)
	var wg sync.WaitGroup
	for seed := range uint64(32) {
		wg.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 200 {
				tenant := on(fmt.Sprint("s", random.IntN(3)), random.IntN(6))
				p, err := ps.acquire(t.Context(), claim{tenant, rank(seed % 2)})
				if err != nil {
					t.Error(err)
					return
				}
				ps.mu.Lock()
				if p.database != tenant.Database || p.busy > p.slots || p.slots > 3 || ps.servers[p.server].slots > 5 || ps.total.slots > 8 || p.idleEntry != nil {
					t.Errorf("pool %+v under %+v", p, ps.total)
				}
				ps.mu.Unlock()
				if random.IntN(20) == 0 {
					ps.retire(func(p *pool) bool { return p.database == tenant.Database })
				}
				ps.release(p)
			}
		})
	}
	wg.Wait()
}

func TestOnlyLongIdlePoolsExpire(t *testing.T) {
	ps := testPools(t, 1, 9, 9)
	busy, recent, old := try(ps, on("a", 1)), try(ps, on("a", 2)), try(ps, on("a", 3))
	defer ps.release(busy)
	ps.release(recent)
	ps.release(old)
	old.idleSince = old.idleSince.Add(-maxIdle)
	if busy.expired() || recent.expired() || !old.expired() {
		t.Errorf("expired: busy %v, recent %v, old %v", busy.expired(), recent.expired(), old.expired())
	}
}

func TestLoginFloodIsBoundedAndWaitsBehindTheSignedIn(t *testing.T) {
	ps := testPools(t, 1, 9, 9)
	held, login := try(ps, on("a", 1)), claim{on("a", 1), anyone}
	ctx, cancel := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	for range maxWaiting {
		wg.Go(func() {
			if p, err := ps.acquire(ctx, login); err == nil {
				t.Error("a login went first")
				ps.release(p)
			}
		})
	}
	testkit.Eventually(t, "the queue is full", func() bool { return ps.status().Waiting == maxWaiting })
	if _, err := ps.acquire(ctx, login); !errors.Is(err, identity.ErrUnavailable) {
		t.Errorf("got %v", err)
	}
	go func() {
		testkit.Eventually(t, "a verify waits too", func() bool { return ps.status().Waiting == maxWaiting+1 })
		ps.release(held)
	}()
	p, err := ps.acquire(ctx, claim{on("a", 1), signedIn})
	testkit.Must(t, err)
	cancel()
	wg.Wait()
	ps.release(p)
}
