package lanes

import "encoding/binary"

// rows holds eight SHA-512 words for each lane. A row is one vector register.
type rows [8][maxWidth]uint64

// state is the memory that the assembly works in. The generator lays it out
// again, so the two must change together. At 3 KiB the allocator aligns its rows
// to cache lines, which matters only for speed.
type state struct {
	inner, outer rows    // chaining values after HMAC's padded keys
	message, sum rows    // U and T
	schedule     [2]rows // scratch
}

// routine is assembly that does n > 0 iterations in the first lanes of s.
type routine func(s *state, n int)

// run takes chains through r, and leaves s zero.
func (s *state) run(r routine, chains []*chain, n int) {
	for lane, c := range chains {
		s.inner.load(lane, c.inner[tagSize:])
		s.outer.load(lane, c.outer[tagSize:])
		s.message.load(lane, c.message[:])
		s.sum.load(lane, c.sum[:])
	}
	r(s, n)
	for lane, c := range chains {
		s.message.store(lane, c.message[:])
		s.sum.store(lane, c.sum[:])
	}
	*s = state{}
}

func (r *rows) load(lane int, from []byte) {
	for i := range r {
		r[i][lane] = binary.BigEndian.Uint64(from[8*i:])
	}
}

func (r *rows) store(lane int, to []byte) {
	for i := range r {
		binary.BigEndian.PutUint64(to[8*i:], r[i][lane])
	}
}

// assembled makes a kernel of one routine for each number of lanes in use.
func assembled(name string, byLanes ...routine) kernel {
	return kernel{name: name, width: len(byLanes), advance: func(s *state, chains []*chain, n int) {
		s.run(byLanes[len(chains)-1], chains, n)
	}}
}
