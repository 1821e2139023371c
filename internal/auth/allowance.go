package auth

import (
	"encoding/binary"
	"strconv"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/state"
)

// Limits say how much guessing is allowed.
type Limits struct {
	// After Failures in a row an account waits for Wait, then twice as long after each
	// further one, up to MaxWait.
	Failures      int
	Wait, MaxWait time.Duration
	// One address gets AddressFailures in each AddressWindow, across accounts.
	AddressFailures int
	AddressWindow   time.Duration
}

const (
	// failureMemory is how long an account's count outlasts its latest block or failure.
	// It is long enough that waiting it out is slower than guessing at MaxWait.
	failureMemory = 24 * time.Hour
	// Anyone can invent names and addresses without end, so these share a fixed number
	// of tallies. No flood can then grow the store, or push a real account out of it.
	sharedTallies = 1 << 18
)

// allowance names a count of failures: an account's, one of its known browsers', or an address's.
type allowance struct {
	key       state.Key
	name      string // of the known browser; empty for everyone else
	byAddress bool
}

func sharedKey(kind string, digest []byte) state.Key {
	return state.KeyOf(kind, strconv.Itoa(int(binary.BigEndian.Uint32(digest)%sharedTallies)))
}

func unknownNameAllowance(digest []byte) []allowance {
	return []allowance{{key: sharedKey("unknown name", digest)}}
}

// addressAllowance is empty if the address may be a proxy's. An IPv6 client usually has a whole /64.
func (s *Service) addressAllowance(caller Caller) []allowance {
	if !caller.AddressKnown {
		return nil
	}
	address := caller.Address.Unmap().AsSlice()
	digest := s.opts.Signer.Tag(addressPurpose, address[:min(len(address), 8)])
	return []allowance{{key: sharedKey("address", digest), byAddress: true}}
}

// room is how many guesses may be judged at once. An account that has served its wait gets one.
func (l Limits) room(a allowance, t state.Tally) int {
	limit := l.Failures
	if a.byAddress {
		limit = l.AddressFailures
	}
	return max(limit-t.Failures, 1)
}

// afterFailure returns t with one more failure, at now.
func (l Limits) afterFailure(a allowance, t state.Tally, now time.Time) state.Tally {
	t.Failures++
	if a.byAddress {
		if t.Failures == 1 {
			t.Expires = now.Add(l.AddressWindow).UnixMilli()
		}
		if t.Failures >= l.AddressFailures {
			t.BlockedUntil = t.Expires
		}
		return t
	}
	if t.Failures >= l.Failures {
		wait := l.Wait
		for n := l.Failures; n < t.Failures && wait < l.MaxWait; n++ {
			wait *= 2
		}
		now = now.Add(min(wait, l.MaxWait))
		t.BlockedUntil = now.UnixMilli()
	}
	t.Expires = now.Add(failureMemory).UnixMilli()
	return t
}

// blockError is a refusal and, for the audit line, whose allowance was spent.
type blockError struct {
	*identity.ThrottledError
	reason string
}

func (e *blockError) Unwrap() error { return e.ThrottledError }

func (a allowance) blocked(wait time.Duration) error {
	reason := "account_blocked"
	switch {
	case a.byAddress:
		reason = "address_blocked"
	case a.name != "":
		reason = "device_blocked"
	}
	return &blockError{&identity.ThrottledError{Wait: wait}, reason}
}
