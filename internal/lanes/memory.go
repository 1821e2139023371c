package lanes

import (
	"math"
	"runtime/debug"
	"sync"
)

const (
	// MemoryBudget is the bytes that running tasks may hold between them,
	// however many cores there are. A task that needs more is the only one to hold any.
	MemoryBudget = 256 << 20

	// maxGarbage is how much of what tasks have finished with is left to Go's
	// collector to find in its own time.
	maxGarbage = 32 << 20
)

// memory accounts for what tasks allocate. Left alone, Go would let the heap
// grow to twice what is live before it freed a finished task's block, and keep
// the pages for minutes. So a task's reservation lasts until its block has gone
// back to the system.
type memory struct {
	reserved int64
	garbage  int64
	collect  func() // frees all garbage, and returns its pages
}

// freeing serialises freeMemory. Of two calls at once, one could return while
// the other was still giving back its pages.
var freeing sync.Mutex

func freeMemory() {
	freeing.Lock()
	defer freeing.Unlock()
	debug.FreeOSMemory()
}

func (m *memory) fits(n int64) bool {
	return n == 0 || m.reserved == 0 || m.reserved+n <= MemoryBudget
}

// discard notes n bytes of garbage, and reports whether the caller must collect.
func (m *memory) discard(n int64) bool {
	if m.garbage += n; m.garbage < maxGarbage {
		return false
	}
	m.garbage = 0
	return true
}

// fitAtOnce is how many tasks of n bytes can run together.
func fitAtOnce(n int64) int {
	if n == 0 {
		return math.MaxInt
	}
	return int(max(MemoryBudget/n, 1))
}
