package state

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"
)

// maxEntries bounds each of a memory store's two maps. A full map refuses new
// entries, since evicting one would lift a block or revive a token.
const maxEntries = 1 << 19

var errFull = errors.New("the memory store is full")

// InMemory returns a store that a restart empties.
func InMemory() *Store {
	return newStore(&memory{cutoffs: map[Key]expiring[int64]{}, tallies: map[Key]expiring[string]{}})
}

type expiring[T int64 | string] struct {
	value   T
	expires int64
}

type memory struct {
	mu      sync.RWMutex
	cutoffs map[Key]expiring[int64]
	tallies map[Key]expiring[string]
}

func (m *memory) revoke(_ context.Context, key Key, cutoff, expires int64) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	old, exists := m.cutoffs[key]
	if !exists && len(m.cutoffs) >= maxEntries {
		return errFull
	}
	m.cutoffs[key] = expiring[int64]{max(cutoff, old.value), max(expires, old.expires)}
	return nil
}

func (m *memory) cutoff(_ context.Context, keys []Key, _ bool) (latest int64, _ error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, key := range keys {
		if e, ok := m.cutoffs[key]; ok && e.expires > time.Now().UnixMilli() {
			latest = max(latest, e.value)
		}
	}
	return latest, nil
}

func (m *memory) get(_ context.Context, key Key) (string, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.tallies[key].value, nil
}

func (m *memory) swap(_ context.Context, key Key, old, next string, expires int64) (bool, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.tallies[key].value != old:
		return false, nil
	case next == "":
		delete(m.tallies, key)
	case old == "" && len(m.tallies) >= maxEntries:
		return false, errFull
	default:
		m.tallies[key] = expiring[string]{next, expires}
	}
	return true, nil
}

func (m *memory) probe(context.Context, bool) error { return nil }

func (m *memory) sweep() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now().UnixMilli()
	maps.DeleteFunc(m.cutoffs, func(_ Key, e expiring[int64]) bool { return e.expires <= now })
	maps.DeleteFunc(m.tallies, func(_ Key, e expiring[string]) bool { return e.expires <= now })
	return nil
}

func (m *memory) close() error { return nil }
