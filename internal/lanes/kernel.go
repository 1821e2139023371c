package lanes

import (
	"crypto/fips140"
	"fmt"
	"strings"
)

// maxWidth is the most lanes that any kernel has.
const maxWidth = 8

// kernel is a way to advance SHA-512 chains.
type kernel struct {
	name  string
	width int
	// advance does n > 0 iterations of each of 1 to width chains, and leaves
	// scratch zero.
	advance func(scratch *state, chains []*chain, n int)
	// approved sends every job through crypto/pbkdf2 instead, for FIPS mode.
	approved bool
}

func portable() kernel {
	return kernel{
		name:     "portable",
		width:    1,
		advance:  func(_ *state, chains []*chain, n int) { chains[0].advance(n) },
		approved: fips140.Enabled(),
	}
}

func kernels() []kernel {
	if fips140.Enabled() {
		return []kernel{portable()}
	}
	return append(vectorKernels(), portable())
}

// Kernels names the kernels that can be used here, best first.
func Kernels() []string {
	var names []string
	for _, k := range kernels() {
		names = append(names, k.name)
	}
	return names
}

func findKernel(name string) (kernel, error) {
	for _, k := range kernels() {
		if name == k.name || name == "" || name == "auto" {
			return k, nil
		}
	}
	problem := "is unknown"
	if name == "avx512" || name == "avx2" {
		problem = "is not available with this CPU, build or FIPS mode"
	}
	return kernel{}, fmt.Errorf("hash kernel %q %s: use auto, %s", name, problem, strings.Join(Kernels(), ", "))
}

// slice takes each of 1 to width jobs a short way further, and returns the
// iterations done in all. The SHA-512 jobs move in step.
func (k kernel) slice(scratch *state, jobs []*job) (iterations int64) {
	if k.approved {
		return jobs[0].stepApproved()
	}
	together, chains := make([]*job, 0, maxWidth), make([]*chain, 0, maxWidth)
	step := sliceIterations
	for _, j := range jobs {
		j.prepare()
		if j.chain.prf == SHA512 && j.left > 0 {
			together, chains, step = append(together, j), append(chains, j.chain), min(step, j.left)
			continue
		}
		// The cheaper PRFs take longer steps, or on a busy worker they would
		// fall behind a SHA-512 hash of as many iterations, and stand out.
		n := min(j.left, 2*sliceIterations)
		j.chain.advance(n)
		j.advanced(n)
		iterations += int64(n)
	}
	if len(chains) > 0 {
		k.advance(scratch, chains, step)
	}
	for _, j := range together {
		j.advanced(step)
	}
	return iterations + int64(step*len(together))
}
