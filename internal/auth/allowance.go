package auth

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"maps"
	"slices"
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
	// Anyone can invent names and addresses without end, so their counts go in a fixed
	// number of buckets of a fixed size. No flood can then grow the store, or push a
	// real account out of it.
	buckets    = 1 << 16
	bucketSize = 8
	// maxDevices bounds the counts under one account. Further browsers count as strangers.
	maxDevices = 32
)

// allowance names a count of failures. Its key and name are a stored format.
type allowance struct {
	scope scope
	key   state.Key
	name  string // among the tallies under key
}

type scope int

const (
	ofAccount scope = iota // everyone but the account's known browsers
	ofDevice
	ofUnknownName
	ofAddress
	ofCodes // an account's second factor
)

func inBucket(s scope, kind string, digest []byte) []allowance {
	bucket := strconv.Itoa(int(binary.BigEndian.Uint32(digest) % buckets))
	return []allowance{{s, state.KeyOf(kind, bucket), hex.EncodeToString(digest[4:8])}}
}

func unknownNameAllowance(digest []byte) []allowance {
	return inBucket(ofUnknownName, "unknown name", digest)
}

// addressAllowance is empty if the address may be a proxy's. An IPv6 client usually has a whole /64.
func (s *Service) addressAllowance(caller Caller) []allowance {
	if !caller.AddressKnown {
		return nil
	}
	address := caller.Address.Unmap().AsSlice()
	return inBucket(ofAddress, "address", s.opts.Signer.Tag(addressPurpose, address[:min(len(address), 8)]))
}

// within returns the allowance that serves for a among tallies.
func (a allowance) within(tallies state.Tallies) allowance {
	if _, counted := tallies[a.name]; a.scope == ofDevice && !counted && len(tallies) >= maxDevices {
		return allowance{key: a.key}
	}
	return a
}

// trim brings a's bucket back to its size by forgetting the other counts with the fewest failures.
func (a allowance) trim(tallies state.Tallies) {
	if a.scope != ofUnknownName && a.scope != ofAddress {
		return
	}
	others := slices.DeleteFunc(slices.Collect(maps.Keys(tallies)), func(name string) bool {
		return name == a.name || len(tallies[name].Pending) > 0
	})
	slices.SortFunc(others, func(x, y string) int {
		return cmp.Or(cmp.Compare(tallies[y].Failures, tallies[x].Failures), cmp.Compare(tallies[y].Expires, tallies[x].Expires))
	})
	for _, name := range others[min(len(others), bucketSize-1):] {
		delete(tallies, name)
	}
}

// room is how many guesses may be judged at once. An account that has served its wait gets one.
func (l Limits) room(a allowance, t state.Tally) int {
	limit := l.Failures
	if a.scope == ofAddress {
		limit = l.AddressFailures
	}
	return max(limit-t.Failures, 1)
}

// afterFailure returns t with one more failure, at now.
func (l Limits) afterFailure(a allowance, t state.Tally, now time.Time) state.Tally {
	t.Failures++
	if a.scope == ofAddress {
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
	switch a.scope {
	case ofAddress:
		reason = "address_blocked"
	case ofDevice:
		reason = "device_blocked"
	case ofCodes:
		reason = "codes_blocked"
	}
	return &blockError{&identity.ThrottledError{Wait: wait}, reason}
}
