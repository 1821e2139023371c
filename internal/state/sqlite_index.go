package state

import (
	"database/sql"
	"encoding/binary"
	"sync"
	"sync/atomic"
	"time"
)

// revocationIndex spares verify a query: it knows, in a fixed megabyte, which keys
// are certainly not in the revocations table. It follows the table by its seq column.
type revocationIndex struct {
	db     *sql.DB
	filter atomic.Pointer[keyFilter]
	readAt atomic.Pointer[time.Time] // nil when the table is known to have changed
	mu     sync.Mutex                // held while catching up
}

const (
	indexMaxAge = 250 * time.Millisecond
	// A filter cannot forget a key, so it is made anew after this long.
	filterLifetime = time.Hour
	filterBits     = 1 << 23
)

// keyFilter is a Bloom filter. Keys are digests already, so their own bytes pick the bits.
type keyFilter struct {
	words   [filterBits / 64]atomic.Uint64
	lastSeq int64
	madeAt  time.Time
}

func bitsOf(key Key) [2]uint32 {
	return [2]uint32{binary.BigEndian.Uint32(key[:]) % filterBits, binary.BigEndian.Uint32(key[4:]) % filterBits}
}

func (f *keyFilter) mayHold(key Key) bool {
	for _, bit := range bitsOf(key) {
		if f.words[bit/64].Load()&(1<<(bit%64)) == 0 {
			return false
		}
	}
	return true
}

func (f *keyFilter) catchUp(db *sql.DB) error {
	rows, err := db.Query("SELECT seq, key FROM revocations WHERE seq > ? ORDER BY seq", f.lastSeq)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		var stored sql.RawBytes
		if err := rows.Scan(&f.lastSeq, &stored); err != nil {
			return err
		}
		var key Key
		copy(key[:], stored)
		for _, bit := range bitsOf(key) {
			f.words[bit/64].Or(1 << (bit % 64))
		}
	}
	return rows.Err()
}

func (x *revocationIndex) fresh() bool {
	at := x.readAt.Load()
	return at != nil && time.Since(*at) < indexMaxAge
}

// current returns a filter that holds every key revoked here before the call.
func (x *revocationIndex) current() (*keyFilter, error) {
	if x.fresh() {
		return x.filter.Load(), nil
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	filter := x.filter.Load()
	if x.fresh() {
		return filter, nil
	}
	if filter == nil {
		filter = &keyFilter{madeAt: time.Now()}
	}
	return filter, x.publish(filter)
}

func (x *revocationIndex) publish(filter *keyFilter) error {
	start := time.Now()
	if err := filter.catchUp(x.db); err != nil {
		return err
	}
	x.filter.Store(filter)
	x.readAt.Store(&start)
	return nil
}

// markStale takes the lock so that a catch-up that began before the write cannot
// declare itself fresh after it.
func (x *revocationIndex) markStale() {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.readAt.Store(nil)
}

// renew replaces an old filter, doing the long read without the lock.
func (x *revocationIndex) renew() error {
	if old := x.filter.Load(); old == nil || time.Since(old.madeAt) < filterLifetime {
		return nil
	}
	filter := &keyFilter{madeAt: time.Now()}
	if err := filter.catchUp(x.db); err != nil {
		return err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.publish(filter)
}
