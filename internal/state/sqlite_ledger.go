package state

import (
	"encoding/binary"
	"errors"
	"maps"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxRemembered bounds a ledger, at about 20 MB.
	maxRemembered = 1 << 18
	filterBits    = 1 << 23
)

var errForgotten = errors.New("the file has lost more revocations than are kept in memory: " +
	"run gsmauth user signout --all for each tenant, then restart")

// span is a revocation's two times, in Unix milliseconds.
type span struct{ cutoff, expires int64 }

func (s span) merge(other span) span {
	return span{max(s.cutoff, other.cutoff), max(s.expires, other.expires)}
}

type revocation struct {
	key Key
	span
}

// keyFilter is a Bloom filter. Keys are digests already, so their own bytes pick the bits.
type keyFilter struct {
	words  [filterBits / 64]atomic.Uint64
	madeAt time.Time
}

func bitsOf(key Key) [2]uint32 {
	return [2]uint32{binary.BigEndian.Uint32(key[:]) % filterBits, binary.BigEndian.Uint32(key[4:]) % filterBits}
}

func (f *keyFilter) add(key Key) {
	for _, bit := range bitsOf(key) {
		f.words[bit/64].Or(1 << (bit % 64))
	}
}

func (f *keyFilter) mayHold(key Key) bool {
	for _, bit := range bitsOf(key) {
		if f.words[bit/64].Load()&(1<<(bit%64)) == 0 {
			return false
		}
	}
	return true
}

// ledger is every revocation that this process has made or seen, whatever becomes of the file.
type ledger struct {
	// filter holds every key, and is read without the lock.
	filter atomic.Pointer[keyFilter]

	mu    sync.RWMutex
	limit int
	spans map[Key]span
	// spilled holds the keys that there was no room for, which only the file can answer for.
	// They matter until spilledUntil. If the file may have lost them, they are in doubt.
	spilled                  *keyFilter
	spilledUntil, doubtUntil int64
}

func (l *ledger) learn(r revocation) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.filter.Load().add(r.key)
	if old, known := l.spans[r.key]; known || len(l.spans) < l.limit {
		l.spans[r.key] = old.merge(r.span)
		return
	}
	if l.spilled == nil {
		l.spilled = &keyFilter{}
	}
	l.spilled.add(r.key)
	l.spilledUntil = max(l.spilledUntil, r.expires)
}

// recall fails if there may have been a later cutoff than the one it returns.
func (l *ledger) recall(key Key) (s span, err error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.doubtUntil > time.Now().UnixMilli() && l.spilled.mayHold(key) {
		err = errForgotten
	}
	return l.spans[key], err
}

// doubt notes that the file has lost revocations, and says whether some may be beyond recall.
func (l *ledger) doubt() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.doubtUntil = l.spilledUntil
	return l.doubtUntil > time.Now().UnixMilli()
}

// prune forgets what has expired, and returns how many revocations are left.
func (l *ledger) prune() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now().UnixMilli()
	maps.DeleteFunc(l.spans, func(_ Key, s span) bool { return s.expires <= now })
	if l.spilledUntil <= now {
		l.spilled, l.doubtUntil = nil, 0
	}
	return len(l.spans)
}

func (l *ledger) snapshot() map[Key]span {
	l.prune()
	l.mu.RLock()
	defer l.mu.RUnlock()
	return maps.Clone(l.spans)
}

// renewFilter is how the filter forgets.
func (l *ledger) renewFilter() {
	l.mu.Lock()
	defer l.mu.Unlock()
	filter := &keyFilter{madeAt: time.Now()}
	if l.spilled != nil {
		for i := range filter.words {
			filter.words[i].Store(l.spilled.words[i].Load())
		}
	}
	for key := range l.spans {
		filter.add(key)
	}
	l.filter.Store(filter)
}
