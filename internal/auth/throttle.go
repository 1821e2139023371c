package auth

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/state"
)

const (
	// claimLifetime frees the room held by an attempt whose process died.
	claimLifetime = attemptTimeout + 5*time.Second
	// An attempt that finds the room taken by others waits to see how they end: they may
	// all be the owner's. These bound that wait, and say how often other replicas are checked on.
	maxInLine = 128
	maxWait   = 5 * time.Second
	recheck   = 20 * time.Millisecond
	// After patience slow claims in a row, a line goes on without the shared store, lest its
	// end wait in vain. A quick one between them shows that it is this process that is busy.
	slowClaim = 200 * time.Millisecond
	patience  = 5
)

var (
	errCrowded = fmt.Errorf("%w: too many attempts at once on one account or from one address", identity.ErrUnavailable)
	errAway    = errors.New("the state store is away")
)

// throttle admits guesses so that those judged never exceed an allowance, however
// many arrive at once and on whichever replica.
type throttle struct {
	limits Limits
	shared *state.Store
	local  *state.Store // stands in while shared is away
	log    *slog.Logger

	mu    sync.Mutex
	lines map[allowance]*line
}

// line is the attempts in this process that want room in one allowance.
type line struct {
	length int
	head   chan struct{} // held by the one whose turn it is
	freed  chan struct{}
	// slowClaims belongs to the head.
	slowClaims int
}

func newThrottle(limits Limits, shared *state.Store, log *slog.Logger) *throttle {
	return &throttle{limits: limits, shared: shared, local: state.InMemory(), log: log, lines: map[allowance]*line{}}
}

// pass is one attempt's room in its allowances. It must be settled.
type pass struct {
	throttle *throttle
	id       uint32
	store    *state.Store
	held     map[allowance]*state.Store
	// unsure is where a claim on the shared store failed, and so may or may not have taken room.
	unsure []allowance
}

type verdict int

const (
	unjudged verdict = iota // an outage is not a guess
	failed
	succeeded
	// abandoned is hashing that the caller did not wait for. It taught the caller nothing
	// about the account, but the work was done, so it counts against whoever asked for it.
	abandoned
)

func (v verdict) countsAgainst(a allowance) bool {
	return v == failed || v == abandoned && (a.scope == ofAddress || a.scope == ofDevice)
}

// enter claims room in every allowance, or in none.
func (t *throttle) enter(ctx context.Context, allowances []allowance) (*pass, error) {
	p := &pass{throttle: t, id: rand.Uint32(), store: t.shared, held: map[allowance]*state.Store{}}
	for _, a := range allowances {
		if err := p.await(ctx, a); err != nil {
			p.settle(ctx, unjudged)
			return nil, err
		}
	}
	return p, nil
}

func (p *pass) await(ctx context.Context, a allowance) error {
	// Guesses are counted afresh while the store takes no writes, but its blocks still hold.
	if shared := p.throttle.shared; shared.Away() {
		tallies := shared.Peek(ctx, a.key)
		if wait := time.Until(time.UnixMilli(tallies[a.within(tallies).name].BlockedUntil)); wait > 0 {
			return a.blocked(wait)
		}
	}
	l := p.throttle.join(a)
	if l == nil {
		return errCrowded
	}
	defer p.throttle.leave(a, l)
	ctx, cancel := context.WithTimeoutCause(ctx, maxWait, errCrowded)
	defer cancel()
	select {
	case l.head <- struct{}{}:
		defer func() { <-l.head }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	for {
		if p.throttle.shared.Away() || l.slowClaims >= patience {
			p.store = p.throttle.local
		}
		start := time.Now()
		claimed, err := p.claim(ctx, a)
		if time.Since(start) >= slowClaim {
			l.slowClaims++
		} else if p.store == p.throttle.shared {
			l.slowClaims = 0
		}
		if claimed || err != nil {
			return err
		}
		select {
		case <-l.freed:
		case <-time.After(recheck):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// claim takes room in an allowance if there is any.
func (p *pass) claim(ctx context.Context, wanted allowance) (claimed bool, err error) {
	var wait time.Duration
	a := wanted
	take := func(tallies state.Tallies) {
		a = wanted.within(tallies)
		now, tally := time.Now(), p.without(tallies[a.name])
		wait = time.UnixMilli(tally.BlockedUntil).Sub(now)
		if claimed = wait <= 0 && len(tally.Pending) < p.throttle.limits.room(a, tally); claimed {
			tally = p.with(tally, now)
		}
		tallies[a.name] = tally
	}
	// Cancelling midway could leave room claimed with nobody to free it.
	ctx = context.WithoutCancel(ctx)
	if err = p.store.Update(ctx, a.key, take); errors.Is(err, identity.ErrUnavailable) && p.store == p.throttle.shared {
		p.throttle.log.Warn("this attempt is throttled per process", "error", err)
		p.store, p.unsure = p.throttle.local, append(p.unsure, a)
		err = p.store.Update(ctx, a.key, take)
	}
	switch {
	case err != nil:
		return false, err
	case wait > 0:
		return false, a.blocked(wait)
	case claimed:
		p.held[a] = p.store
	}
	return claimed, nil
}

func (p *pass) with(t state.Tally, now time.Time) state.Tally {
	t.Pending = append(t.Pending, state.Attempt{ID: p.id, Expires: now.Add(claimLifetime).UnixMilli()})
	return t
}

func (p *pass) without(t state.Tally) state.Tally {
	t.Pending = slices.DeleteFunc(t.Pending, func(a state.Attempt) bool { return a.ID == p.id })
	return t
}

// settle frees the pass's room and counts the verdict, before the caller can learn it.
// It returns the wait that a failure began, if it began one.
func (p *pass) settle(ctx context.Context, v verdict) (blockedFor time.Duration) {
	ctx = context.WithoutCancel(ctx)
	t := p.throttle
	for a, store := range p.held {
		s := &settlement{pass: p, allowance: a, verdict: v}
		err := errAway
		if store == t.local || !store.Away() {
			err = s.record(ctx, store)
		}
		if err != nil && store == t.shared {
			go s.repay(ctx)
			s = &settlement{pass: p, allowance: a, verdict: v}
			t.log.Warn("this attempt is counted per process for now", "error", err)
			err = s.record(ctx, t.local)
		}
		if err != nil {
			t.log.Warn("this attempt was not counted", "error", err)
		}
		blockedFor = max(blockedFor, s.blockedFor)
		t.wake(a)
	}
	for _, a := range p.unsure {
		go (&settlement{pass: p, allowance: a, verdict: v}).repay(ctx)
	}
	return blockedFor
}

// join returns nil if the line is full.
func (t *throttle) join(a allowance) *line {
	t.mu.Lock()
	defer t.mu.Unlock()
	l := t.lines[a]
	if l == nil {
		l = &line{head: make(chan struct{}, 1), freed: make(chan struct{}, 1)}
		t.lines[a] = l
	}
	if l.length == maxInLine {
		return nil
	}
	l.length++
	return l
}

func (t *throttle) leave(a allowance, l *line) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if l.length--; l.length == 0 {
		delete(t.lines, a)
	}
}

func (t *throttle) wake(a allowance) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if l := t.lines[a]; l != nil {
		select {
		case l.freed <- struct{}{}:
		default:
		}
	}
}
