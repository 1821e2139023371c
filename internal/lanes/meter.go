package lanes

import "time"

// meterWindow is how long each worker is watched for one measurement of speed.
const meterWindow = 500 * time.Millisecond

// meter turns the time that requests may wait into an amount of work, from the
// speed at which full workers have lately run. That speed includes whatever
// else the machine is doing, and throttling by a container's quota.
type meter struct {
	budget int64 // iterations that may be waiting

	allowance  float64 // seconds of waiting, times workers
	window     time.Duration
	elapsed    time.Duration
	iterations int64
}

// newMeter starts from the fastest of a few trial slices.
func newMeter(k kernel, workers int, maxWait time.Duration) meter {
	m := meter{allowance: maxWait.Seconds() * float64(workers), window: meterWindow * time.Duration(workers)}
	chains := make([]*chain, k.width)
	for i := range chains {
		chains[i] = newChain(SHA512, "", nil, 1)
	}
	scratch := new(state)
	fastest := time.Hour
	for range 3 {
		began := time.Now()
		k.advance(scratch, chains, sliceIterations)
		fastest = min(fastest, time.Since(began))
	}
	// A coarse clock may not have moved at all.
	m.set(int64(k.width*sliceIterations), max(fastest, 100*time.Microsecond))
	return m
}

// record notes that a worker with no free lane did so many iterations in d.
func (m *meter) record(iterations int64, d time.Duration) {
	m.iterations += iterations
	m.elapsed += d
	if m.elapsed >= m.window {
		m.set(m.iterations, m.elapsed)
		m.iterations, m.elapsed = 0, 0
	}
}

// set lowers the budget by half at most, so that one stall of the whole process
// does not get a short queue refused.
func (m *meter) set(iterations int64, d time.Duration) {
	m.budget = max(m.budget/2, int64(m.allowance*float64(iterations)/d.Seconds()))
}
