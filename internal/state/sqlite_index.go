package state

import (
	"context"
	"database/sql"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

const (
	indexMaxAge = 250 * time.Millisecond
	// A filter cannot forget a key, so it is made anew after this long.
	filterLifetime = time.Hour
)

// revocationIndex keeps a ledger and the revocations table in step, both ways. It spares
// verify a query, since the ledger's filter knows which keys are certainly not revoked.
type revocationIndex struct {
	ledger
	file   *follower
	readAt atomic.Pointer[time.Time]

	catchingUp sync.Mutex
	// source is the handle that was read last, and newest the last row that it gave.
	source    *handle
	newest    revocation
	newestSeq int64
	// missing is what the ledger has and the table lacks. It is replaced, never changed.
	missing atomic.Pointer[map[Key]span]
}

func (x *revocationIndex) fresh() bool {
	at := x.readAt.Load()
	return at != nil && time.Since(*at) < indexMaxAge
}

// current returns a filter that holds every key revoked here before the call.
func (x *revocationIndex) current() (*keyFilter, error) {
	if !x.fresh() {
		x.catchingUp.Lock()
		defer x.catchingUp.Unlock()
		if !x.fresh() {
			if err := x.catchUp(false); err != nil {
				return nil, err
			}
		}
	}
	return x.filter.Load(), nil
}

// catchUp reads the rows from the newest on. If that one is gone, as after a restore,
// or if all is set, it compares the whole table with the ledger.
func (x *revocationIndex) catchUp(all bool) error {
	return x.file.read(func(h *handle) (err error) {
		start, continues := time.Now(), false
		if !all && h == x.source {
			continues, err = x.scan(h, x.newestSeq, func(revocation) {})
		}
		if err == nil && !continues {
			err = x.compare(h)
		}
		if err == nil {
			x.readAt.Store(&start)
		}
		return err
	})
}

// scan learns rows, and says whether the one that was newest is among them. If it is not,
// a scan from anywhere but the start leaves the place in the table as it was.
func (x *revocationIndex) scan(h *handle, fromSeq int64, each func(revocation)) (continues bool, _ error) {
	var newest revocation
	var newestSeq int64
	continues = x.newestSeq == 0
	err := h.scanRevocations(fromSeq, func(seq int64, r revocation) {
		continues = continues || r.key == x.newest.key && r.cutoff >= x.newest.cutoff
		newest, newestSeq = r, seq
		x.learn(r)
		each(r)
	})
	if err == nil && (continues || fromSeq == 0) {
		x.newest, x.newestSeq = newest, newestSeq
	}
	return continues, err
}

func (x *revocationIndex) compare(h *handle) error {
	missing, newest := x.snapshot(), x.newest
	continues, err := x.scan(h, 0, func(r revocation) {
		if r.merge(missing[r.key]) == r.span {
			delete(missing, r.key)
		}
	})
	if err != nil {
		return err
	}
	x.source = h
	if len(missing) == 0 {
		x.missing.Store(nil)
	} else if x.missing.Swap(&missing) == nil {
		x.file.report(fmt.Errorf("it has lost %d revocations, which will be put back", len(missing)))
	}
	if lost := len(missing) > 0 || !continues && newest.expires > time.Now().UnixMilli(); lost && x.doubt() {
		x.file.report(errForgotten)
	}
	return nil
}

func (x *revocationIndex) refresh(all bool) error {
	x.catchingUp.Lock()
	defer x.catchingUp.Unlock()
	return x.catchUp(all)
}

// reconcile catches up, and puts back what the table has lost.
func (x *revocationIndex) reconcile(ctx context.Context, all bool) error {
	err := x.refresh(all)
	missing := x.missing.Load()
	if err != nil || missing == nil {
		return err
	}
	if err := x.store(ctx, *missing); err != nil {
		return fmt.Errorf("lost revocations cannot be put back: %w", err)
	}
	x.missing.CompareAndSwap(missing, nil)
	return nil
}

// audit is reconcile that also notices rows taken from the middle of the table.
func (x *revocationIndex) audit(ctx context.Context) error {
	if err := x.reconcile(ctx, false); err != nil {
		return err
	}
	remembered, stored := x.prune(), 0
	err := x.file.read(func(h *handle) error { return h.readers.QueryRow("SELECT count(*) FROM revocations").Scan(&stored) })
	if err != nil || stored >= remembered {
		return err
	}
	return x.reconcile(ctx, true)
}

// insertRevocation gives a changed row a new seq, by which other processes notice it.
const insertRevocation = `INSERT OR REPLACE INTO revocations (key, cutoff, expires)
	SELECT ?1, max(?2, ifnull(max(cutoff), ?2)), max(?3, ifnull(max(expires), ?3)) FROM revocations WHERE key = ?1`

// store succeeds only if spans have reached the file that is at the path.
func (x *revocationIndex) store(ctx context.Context, spans map[Key]span) error {
	return x.file.write(ctx, func(h *handle) error {
		err := transact(h.revocations, func(tx *sql.Tx) error {
			insert, err := tx.Prepare(insertRevocation)
			if err != nil {
				return err
			}
			for key, s := range spans {
				if _, err := insert.Exec(key[:], s.cutoff, s.expires); err != nil {
					return err
				}
			}
			return nil
		})
		if err == nil && !h.undisturbed() {
			return errDisturbed
		}
		return err
	})
}
