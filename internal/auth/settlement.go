package auth

import (
	"context"
	"time"

	"gsmauth/internal/state"
)

// repayPause spaces the tries to tell the shared store what it missed.
const repayPause = 100 * time.Millisecond

// settlement counts a verdict in one allowance of one store, once, however many replies
// are lost: the write that counts it also removes the attempt from those that are pending.
type settlement struct {
	*pass
	allowance allowance
	verdict   verdict

	wasPending bool
	blockedFor time.Duration
}

func (s *settlement) record(ctx context.Context, store *state.Store) error {
	for done := false; !done; {
		if err := store.Update(ctx, s.allowance.key, func(tallies state.Tallies) { done = s.apply(tallies) }); err != nil {
			return err
		}
	}
	return nil
}

// apply returns false if it has only made the attempt pending, which it was not.
func (s *settlement) apply(tallies state.Tallies) (done bool) {
	a, now := s.allowance, time.Now()
	pending, tally := len(tallies[a.name].Pending), s.without(tallies[a.name])
	switch {
	case len(tally.Pending) < pending:
		s.wasPending = true
	case s.wasPending:
		return true
	case s.verdict.countsAgainst(a):
		tallies[a.name] = s.with(tally, now)
		return false
	}
	switch {
	case s.verdict.countsAgainst(a):
		tally = s.throttle.limits.afterFailure(a, tally, now)
		s.blockedFor = time.UnixMilli(tally.BlockedUntil).Sub(now)
	case s.verdict == succeeded && a.scope != ofAddress:
		tally = state.Tally{Pending: tally.Pending}
	}
	tallies[a.name] = tally
	a.trim(tallies)
	return true
}

// repay records in the shared store if that comes back while the attempt may still be pending there.
func (s *settlement) repay(ctx context.Context) {
	shared := s.throttle.shared
	for end := time.Now().Add(claimLifetime); time.Now().Before(end); time.Sleep(repayPause) {
		if !shared.Away() && s.record(ctx, shared) == nil {
			s.throttle.wake(s.allowance)
			return
		}
	}
}
