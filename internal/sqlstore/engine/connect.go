package engine

import (
	"context"
	"database/sql/driver"
	"errors"
	"time"
)

// headStart is the longest that one server is waited for alone while others could be tried.
const headStart = 2 * time.Second

// Share returns one nth of the time that ctx has left, and at most limit.
func Share(ctx context.Context, n int, limit time.Duration) time.Duration {
	if deadline, ok := ctx.Deadline(); ok {
		return min(limit, time.Until(deadline)/time.Duration(n))
	}
	return limit
}

// FinalError is a server's refusal that the others would repeat.
type FinalError struct{ Err error }

func (e FinalError) Error() string { return e.Err.Error() }
func (e FinalError) Unwrap() error { return e.Err }

// FirstToAnswer connects to one of servers, of which there must be some, and returns its
// index. Each is tried when the one before has failed or had its head start, so a silent
// server does not use up the deadline, and a slow one is not given up.
func FirstToAnswer[S any](ctx context.Context, servers []S, connect func(context.Context, S) (driver.Conn, error)) (driver.Conn, int, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type outcome struct {
		index int
		conn  driver.Conn
		err   error
	}
	outcomes, returned := make(chan outcome), make(chan struct{})
	defer close(returned)
	errs := make([]error, len(servers))
	for started, failed := 0, 0; failed < len(servers); {
		var impatient <-chan time.Time
		if index := started; index < len(servers) {
			started, impatient = started+1, time.After(Share(ctx, len(servers)-index, headStart))
			go func() {
				conn, err := connect(ctx, servers[index])
				select {
				case outcomes <- outcome{index, conn, err}:
				case <-returned:
					if err == nil {
						_ = conn.Close()
					}
				}
			}()
		}
		select {
		case o := <-outcomes:
			if o.err == nil || errors.As(o.err, new(FinalError)) {
				return o.conn, o.index, o.err
			}
			errs[o.index] = o.err
			failed++
		case <-impatient:
		}
	}
	return nil, 0, errors.Join(errs...)
}
