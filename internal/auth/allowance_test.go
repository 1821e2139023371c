package auth

import (
	"errors"
	"fmt"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/state"
	"gsmauth/test/testkit"
)

// These tests run on synctest's clock, on which a day's wait takes no time.

var (
	defaults  = Limits{Failures: 10, Wait: time.Minute, MaxWait: 15 * time.Minute, AddressFailures: 100, AddressWindow: 15 * time.Minute}
	anAccount = allowance{key: state.KeyOf("a")}
	anAddress = allowance{key: state.KeyOf("b"), scope: ofAddress, name: "x"}
)

func newTestThrottle() *throttle {
	return newThrottle(defaults, state.InMemory(), slog.New(slog.DiscardHandler))
}

// try returns the wait that an attempt was refused with, or 0 if it was judged as v.
func try(t *testing.T, th *throttle, v verdict, allowances ...allowance) time.Duration {
	t.Helper()
	p, err := th.enter(t.Context(), allowances)
	if refusal, ok := errors.AsType[*identity.ThrottledError](err); ok {
		return refusal.Wait
	}
	testkit.Must(t, err)
	p.settle(t.Context(), v)
	return 0
}

func repeat(t *testing.T, n int, th *throttle, v verdict, allowances ...allowance) {
	t.Helper()
	for i := range n {
		if wait := try(t, th, v, allowances...); wait != 0 {
			t.Fatalf("attempt %d was refused for %v", i+1, wait)
		}
	}
}

func TestWaitDoublesUpToItsLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		th := newTestThrottle()
		repeat(t, 9, th, failed, anAccount)
		for _, minutes := range []time.Duration{1, 2, 4, 8, 15, 15} {
			repeat(t, 1, th, failed, anAccount)
			// Refused attempts, even with the right password, do not lengthen it.
			for _, left := range []time.Duration{minutes * time.Minute, minutes * time.Minute / 2} {
				if got := try(t, th, succeeded, anAccount); got != left {
					t.Fatalf("told to wait %v, want %v", got, left)
				}
				time.Sleep(minutes * time.Minute / 2)
			}
		}
		repeat(t, 1, th, succeeded, anAccount)
		repeat(t, 9, th, failed, anAccount)
		repeat(t, 50, th, unjudged, anAccount)
		time.Sleep(failureMemory)
		repeat(t, 10, th, failed, anAccount)
	})
}

func TestAddressWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		th := newTestThrottle()
		repeat(t, 99, th, failed, anAddress)
		time.Sleep(5 * time.Minute)
		repeat(t, 1, th, succeeded, anAccount, anAddress) // clears the account only
		repeat(t, 1, th, failed, anAddress)
		for range 20 { // and a refusal gives the account's room back
			if got := try(t, th, succeeded, anAccount, anAddress); got != 10*time.Minute {
				t.Fatalf("told to wait %v", got)
			}
		}
		time.Sleep(10 * time.Minute)
		repeat(t, 100, th, failed, anAddress)
	})
}

func tallyCount(t *testing.T, th *throttle, key state.Key) (n int) {
	testkit.Must(t, th.shared.Update(t.Context(), key, func(all state.Tallies) { n = len(all) }))
	return n
}

func TestBucketKeepsItsSizeAndItsHighestCounts(t *testing.T) {
	th := newTestThrottle()
	name := func(i int) allowance { return allowance{ofUnknownName, anAccount.key, fmt.Sprint(i)} }
	repeat(t, 9, th, failed, name(0))
	for i := 1; i < 100; i++ {
		repeat(t, 2, th, failed, name(i))
	}
	repeat(t, 10, th, failed, name(100)) // a newcomer inherits nothing
	repeat(t, 1, th, failed, name(0))
	if try(t, th, failed, name(0)) == 0 || try(t, th, failed, name(100)) == 0 || tallyCount(t, th, anAccount.key) != bucketSize {
		t.Errorf("a count was lost, or the bucket holds %d", tallyCount(t, th, anAccount.key))
	}
}

func TestBrowsersPastTheLimitCountAsStrangers(t *testing.T) {
	th := newTestThrottle()
	device := func(i int) allowance { return allowance{ofDevice, anAccount.key, fmt.Sprint(i)} }
	for i := range maxDevices + 10 {
		repeat(t, 1, th, failed, device(i))
	}
	if try(t, th, failed, device(999)) == 0 || try(t, th, succeeded, device(0)) != 0 || tallyCount(t, th, anAccount.key) > maxDevices+1 {
		t.Error("the counts under one account are not bounded")
	}
}

func TestRoomOfADeadProcessIsFreed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		th := newTestThrottle()
		for range 10 {
			_, err := th.enter(t.Context(), []allowance{anAccount})
			testkit.Must(t, err)
		}
		if _, err := th.enter(t.Context(), []allowance{anAccount}); !errors.Is(err, identity.ErrUnavailable) {
			t.Fatalf("with no room: %v", err)
		}
		time.Sleep(claimLifetime)
		repeat(t, 1, th, succeeded, anAccount)
		if len(th.lines) != 0 {
			t.Errorf("%d lines are left", len(th.lines))
		}
	})
}
