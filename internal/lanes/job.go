package lanes

import (
	"bytes"
	"crypto/subtle"
	"fmt"
	"time"

	"gsmauth/internal/identity"
)

// maxKeyLen is far above any password hash, and keeps costs from overflowing.
const maxKeyLen = 1024

// Request describes one PBKDF2 computation.
type Request struct {
	// Tenant is whose share of the lanes and of the queue the request uses.
	Tenant string
	// Bulk marks work whose caller limits how much of it is outstanding. It is
	// never refused as busy, and never gets another request refused.
	Bulk bool
	// Floor is the cost of an ordinary request, in iterations of FloorPRF. No
	// request counts for less in the queue, and no Check takes less.
	Floor    int
	FloorPRF PRF

	PRF        PRF
	Password   identity.Secret
	Salt       []byte
	Iterations int
	KeyLen     int
}

// job is a Request on its way through the pool. It derives its key one block
// after another in one lane; a cheap check then hashes ballast in that lane.
// A Task is a job too, whose Request has only a Tenant and its price as Floor.
type job struct {
	Request
	want  []byte // nil unless checking
	done  chan struct{}
	task  *Task // nil for PBKDF2
	cores int   // the workers that a task needs
	lanes int   // what it counts for in its owner's share while it runs

	// Guarded by the pool's mutex.
	line      *line
	charge    int64 // its part of the queue's backlog
	waiting   bool
	cancelled bool
	absent    int // a task's workers that have yet to come

	// Owned by the worker that has the job, then by whoever waits on done.
	chain     *chain
	left      int   // iterations until the chain ends
	spent     int64 // iterations so far
	turnBegan int64 // spent when the job last took a lane
	began     time.Time
	ballast   ballast
	key       []byte
	matched   bool
	complete  bool
	err       error
}

func newJob(r Request, want []byte) (*job, error) {
	switch {
	case max(r.PRF, r.FloorPRF) > SHA512:
		return nil, fmt.Errorf("%w: unknown PRF %d", ErrRequest, max(r.PRF, r.FloorPRF))
	case r.Iterations < 1:
		return nil, fmt.Errorf("%w: %d iterations", ErrRequest, r.Iterations)
	case r.KeyLen < 1 || r.KeyLen > maxKeyLen:
		return nil, fmt.Errorf("%w: a length of %d bytes", ErrRequest, r.KeyLen)
	}
	// A cancelled caller gets its slices back before the worker has noticed.
	r.Salt = bytes.Clone(r.Salt)
	return &job{Request: r, want: bytes.Clone(want), lanes: 1, key: make([]byte, 0, r.KeyLen), done: make(chan struct{})}, nil
}

// keyIterations is the work of deriving the key.
func (j *job) keyIterations() int64 { return int64(j.Iterations) * int64(j.PRF.Blocks(j.KeyLen)) }

// cost is what j adds to the wait of those behind it.
func (j *job) cost() int64 {
	if j.Bulk {
		return 0
	}
	return max(j.keyIterations()-j.spent, int64(j.Floor))
}

func (j *job) overstayed() bool {
	return !j.ballast.started() && j.spent-j.turnBegan > int64(max(j.Floor, turnIterations))
}

// prepare gives j a chain to advance, unless it has one.
func (j *job) prepare() {
	if j.began.IsZero() {
		j.began = time.Now()
	}
	switch {
	case j.chain != nil:
	case j.ballast.started():
		j.chain, j.left = newChain(j.FloorPRF, "", nil, 1), j.ballast.left
	default:
		block := len(j.key)/prfs[j.PRF].size + 1
		j.chain, j.left = newChain(j.PRF, j.Password, j.Salt, uint32(block)), j.Iterations-1
		j.spent++
	}
}

// advanced notes that j's chain has gone n iterations further.
func (j *job) advanced(n int) {
	j.left -= n
	j.spent += int64(n)
	if j.ballast.started() {
		j.complete = j.ballast.carry(n, time.Now())
		return
	}
	if j.left > 0 {
		return
	}
	j.key = append(j.key, j.chain.sum[:min(prfs[j.PRF].size, j.KeyLen-len(j.key))]...)
	j.dropChain()
	if len(j.key) == j.KeyLen {
		j.judge()
	}
}

// judge completes a job whose key is derived, or turns it to ballast. A match
// carries ballast too: if it came back early, a caller could take silence for a
// mismatch and cancel, and so have a guess judged that nobody counts.
func (j *job) judge() {
	j.matched = subtle.ConstantTimeCompare(j.key, j.want) == 1
	if j.want != nil {
		j.ballast = newBallast(j, time.Now())
	}
	j.complete = !j.ballast.started()
}

// finish erases all that is not the caller's result, and wakes the caller.
func (j *job) finish(err error) {
	j.dropChain()
	if err != nil || j.want != nil || j.cancelled {
		clear(j.key)
	}
	clear(j.want)
	j.Password, j.err = "", err
	close(j.done)
}

func (j *job) dropChain() {
	if j.chain != nil {
		j.chain.erase()
		j.chain = nil
	}
}
