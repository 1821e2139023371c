package state

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"
)

const (
	pingInterval = 500 * time.Millisecond
	// writeInterval spaces the pings that write, while all is well.
	writeInterval = 3 * time.Second
	// pingTimeout is for all of a ping's calls: a store that is slower would hold logins up.
	pingTimeout = time.Second
	// failureMemory spares logins a store whose write has failed, until a ping has judged it.
	failureMemory = 2 * pingInterval
)

// ErrReadOnly marks the failure of a Ping that could read.
var ErrReadOnly = errors.New("it answers, but takes no logouts or failure counts")

func unwritable(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrReadOnly, err)
}

// Ping tries what verify, logout and throttling do, and leaves no entry behind.
func (s *Store) Ping(ctx context.Context) error { return s.ping(ctx, true) }

// ping tries twice, because one lost reply or one slow new connection is no outage.
func (s *Store) ping(ctx context.Context, thorough bool) error {
	try := func() error {
		ctx, cancel := context.WithTimeout(ctx, pingTimeout)
		defer cancel()
		return s.backend.probe(ctx, thorough)
	}
	if try() == nil {
		return nil
	}
	return unavailable(try())
}

// Away says whether the store failed Maintain's latest ping, or has just failed a write.
// Revoked may work all the same.
func (s *Store) Away() bool {
	at := s.failedAt.Load()
	return s.away.Load() || at != nil && time.Since(*at) < failureMemory
}

// wrote notes the result of a write, and returns it as the caller should have it.
func (s *Store) wrote(err error) error {
	if err != nil && !errors.Is(err, context.Canceled) && !errors.Is(err, errFull) {
		s.failedAt.Store(new(time.Now()))
	}
	return unavailable(err)
}

// Maintain watches and mends the store, and removes expired entries, until ctx ends.
func (s *Store) Maintain(ctx context.Context, log *slog.Logger) {
	ping, sweep := time.NewTicker(pingInterval), time.NewTicker(time.Minute)
	defer ping.Stop()
	defer sweep.Stop()
	var wroteAt time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case news := <-s.news:
			log.Warn("state file was disturbed", "error", news)
		case <-sweep.C:
			if err := s.backend.sweep(); err != nil {
				log.Warn("expired state could not be removed", "error", err)
			}
		case now := <-ping.C:
			thorough := s.Away() || now.Sub(wroteAt) >= writeInterval
			if thorough {
				wroteAt = now
			}
			err := s.ping(ctx, thorough)
			s.unreadable.Store(err != nil && !errors.Is(err, ErrReadOnly))
			switch {
			case ctx.Err() != nil || s.away.Swap(err != nil) == (err != nil):
			case err != nil:
				log.Error("state store is away: logout may give 503, as may verify if it cannot be read, and logins are throttled per process", "error", err)
			default:
				log.Info("state store is back")
			}
		}
	}
}
