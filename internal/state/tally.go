package state

import (
	"context"
	"encoding/json"
	"slices"
	"time"
)

// Tally counts failures. Its times are Unix milliseconds.
type Tally struct {
	Failures     int   `json:"n,omitempty"`
	BlockedUntil int64 `json:"b,omitempty"`
	// Expires is when the count and the block are forgotten.
	Expires int64     `json:"e,omitempty"`
	Pending []Attempt `json:"p,omitempty"`
}

// Attempt is a guess that is being judged. It expires in case its process dies.
type Attempt struct {
	ID      uint32 `json:"i"`
	Expires int64  `json:"e"`
}

// Tallies are the counts kept under one key, by name.
type Tallies map[string]Tally

// turnWait bounds the wait behind other updates when the store is slow.
const turnWait = 2 * time.Second

// Update applies change to the unexpired tallies under key, atomically across
// processes. change may run more than once. If it changes nothing, nothing is written.
func (s *Store) Update(ctx context.Context, key Key, change func(Tallies)) error {
	ctx, cancel := context.WithTimeout(ctx, turnWait)
	defer cancel()
	select {
	case s.turns[key[0]] <- struct{}{}:
		defer func() { <-s.turns[key[0]] }()
	case <-ctx.Done():
	}
	for ctx.Err() == nil {
		old, err := s.backend.get(ctx, key)
		if err != nil {
			return unavailable(err)
		}
		tallies := Tallies{}
		if old != "" {
			if err := json.Unmarshal([]byte(old), &tallies); err != nil {
				return unavailable(err)
			}
		}
		tallies.prune()
		change(tallies)
		var next []byte
		expires := tallies.prune()
		if len(tallies) > 0 {
			next, _ = json.Marshal(tallies) // text and numbers always marshal
		}
		if string(next) == old {
			return nil
		}
		if swapped, err := s.backend.swap(ctx, key, old, string(next), expires); swapped || err != nil {
			return unavailable(err)
		}
	}
	return unavailable(ctx.Err())
}

// prune drops what has expired and returns when the rest will have.
func (tallies Tallies) prune() (expires int64) {
	now := time.Now().UnixMilli()
	for name, t := range tallies {
		t.Pending = slices.DeleteFunc(t.Pending, func(a Attempt) bool { return a.Expires <= now })
		if t.Expires <= now {
			t = Tally{Pending: t.Pending}
		}
		if tallies[name] = t; t.Expires == 0 && len(t.Pending) == 0 {
			delete(tallies, name)
		}
		expires = max(expires, t.Expires)
		for _, a := range t.Pending {
			expires = max(expires, a.Expires)
		}
	}
	return expires
}
