package lanes

import (
	"math"
	"time"
)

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

// worth is the iterations that one worker does in d.
func (m *meter) worth(d time.Duration) int {
	return int(min(math.Ceil(float64(m.budget)*d.Seconds()/m.allowance), math.MaxInt32))
}

// paces holds, for each kind of task, what recent ones were guessed to take and
// what they took. Longer tasks and later ones weigh more.
type paces map[string]struct{ guessed, took time.Duration }

// estimate corrects a guess. It is never under a millisecond, which bounds how
// many trifling tasks can be queued.
func (p paces) estimate(kind string, guess time.Duration) time.Duration {
	if pace := p[kind]; pace.guessed > 0 {
		guess = time.Duration(float64(guess) * float64(pace.took) / float64(pace.guessed))
	}
	return max(guess, time.Millisecond)
}

// record believes four times the estimate at most, for the same reason as meter.set.
func (p paces) record(kind string, guess, took time.Duration) {
	pace := p[kind]
	pace.took += min(took, 4*p.estimate(kind, guess)) - pace.took/4
	pace.guessed += guess - pace.guessed/4
	p[kind] = pace
}
