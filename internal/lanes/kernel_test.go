package lanes

import (
	"bytes"
	"crypto/pbkdf2"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gsmauth/internal/identity"
)

// routines are those of the assembly, with their widths.
var routines = map[string]int{"iterate1": 1, "iterate4AVX2": 4, "iterate4AVX512": 4, "iterate8AVX512": 8}

// edges are the lengths around which the PRFs change their number of blocks,
// for a password, a salt with its block number, or a key.
var edges = []int{0, 1, 19, 20, 21, 32, 33, 51, 52, 55, 56, 60, 63, 64, 65, 107, 108, 111, 112, 124, 127, 128, 129, 256}

func randomBytes(rng *rand.Rand, least int) []byte {
	n := rng.IntN(300)
	if rng.IntN(4) > 0 {
		n = edges[rng.IntN(len(edges))]
	}
	b := make([]byte, max(n, least))
	for i := range b {
		b[i] = byte(rng.Uint32())
	}
	return b
}

func randomRequest(rng *rand.Rand, maxIterations int) Request {
	r := Request{
		Tenant:     string(rune('a' + rng.IntN(3))),
		PRF:        min(PRF(rng.IntN(8)), SHA512),
		Password:   identity.Secret(randomBytes(rng, 0)),
		Salt:       randomBytes(rng, 0),
		Iterations: 1 + rng.IntN(maxIterations),
		KeyLen:     len(randomBytes(rng, 1)),
	}
	if rng.IntN(3) == 0 {
		r.Iterations = min(maxIterations, 1+rng.IntN(3)+rng.IntN(2)*(sliceIterations-1))
	}
	return r
}

func reference(t testing.TB, r Request) []byte {
	key, err := pbkdf2.Key(prfs[r.PRF].new, string(r.Password), r.Salt, r.Iterations, r.KeyLen)
	if err != nil {
		t.Error(err)
	}
	return key
}

func mustJob(t testing.TB, r Request, want []byte) *job {
	j, err := newJob(r, want)
	if err != nil {
		t.Fatal(err)
	}
	return j
}

// churn takes requests through k's slices while lanes join, change places and
// are abandoned at random, and compares the keys with crypto/pbkdf2's.
func churn(t *testing.T, k kernel, rng *rand.Rand, requests []Request) {
	scratch := new(state)
	var jobs []*job
	for len(requests)+len(jobs) > 0 {
		for len(requests) > 0 && len(jobs) < k.width && (len(jobs) == 0 || rng.IntN(6) > 0) {
			jobs, requests = append(jobs, mustJob(t, requests[0], nil)), requests[1:]
		}
		rng.Shuffle(len(jobs), func(a, b int) { jobs[a], jobs[b] = jobs[b], jobs[a] })
		k.slice(scratch, jobs)
		if *scratch != (state{}) {
			t.Fatalf("%s left data in its lanes", k.name)
		}
		jobs = slices.DeleteFunc(jobs, func(j *job) bool {
			if j.complete && !bytes.Equal(j.key, reference(t, j.Request)) {
				t.Fatalf("%s: wrong key for PRF %d, password %d, salt %d, key %d bytes, %d iterations",
					k.name, j.PRF, len(j.Password), len(j.Salt), j.KeyLen, j.Iterations)
			}
			return j.complete || len(requests) > 0 && rng.IntN(40) == 0
		})
	}
}

func randomRequests(rng *rand.Rand, n, maxIterations int) (requests []Request) {
	for range n {
		requests = append(requests, randomRequest(rng, maxIterations))
	}
	return requests
}

func TestKernelsAgreeWithStandardLibrary(t *testing.T) {
	for _, k := range kernels() {
		t.Run(k.name, func(t *testing.T) {
			if err := selfTest(k); err != nil {
				t.Error(err)
			}
			rng := rand.New(rand.NewPCG(1, 2))
			churn(t, k, rng, randomRequests(rng, 1000, 8))
			churn(t, k, rng, randomRequests(rng, 60, 3*sliceIterations))
		})
	}
}

func FuzzKernels(f *testing.F) {
	f.Add("password", []byte("salt"), uint8(SHA512), uint16(0), uint8(31), uint64(0))
	f.Add(strings.Repeat("p", 129), make([]byte, 108), uint8(SHA512), uint16(sliceIterations+1), uint8(64), uint64(7))
	f.Add("", []byte{}, uint8(SHA1), uint16(2), uint8(40), uint64(3))
	f.Fuzz(func(t *testing.T, password string, salt []byte, prf uint8, iterations uint16, keyLen uint8, seed uint64) {
		for _, k := range kernels() {
			rng := rand.New(rand.NewPCG(seed, 0))
			churn(t, k, rng, append(randomRequests(rng, int(seed%12), 40), Request{
				PRF: PRF(prf % 3), Password: identity.Secret(password), Salt: salt,
				Iterations: 1 + int(iterations%1100), KeyLen: 1 + int(keyLen),
			}))
		}
	})
}

func TestInterpretedAssemblyAgreesWithStandardLibrary(t *testing.T) {
	a := readAssembly(t)
	for name, width := range routines {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			interpreted := func(s *state, n int) { a.call(name, s, n) }
			k := assembled(name, slices.Repeat([]routine{interpreted}, width)...)
			if err := agrees(k, SHA512, width); err != nil {
				t.Error(err)
			}
			rng := rand.New(rand.NewPCG(3, 4))
			churn(t, k, rng, randomRequests(rng, 2*width+2, 3))
		})
	}
}

func TestAssemblyKeepsSecrets(t *testing.T) {
	a := readAssembly(t)
	rng := rand.New(rand.NewPCG(5, 6))
	for name := range routines {
		var secret state
		for lane := range maxWidth {
			for _, r := range []*rows{&secret.inner, &secret.outer, &secret.message, &secret.sum} {
				r.load(lane, randomBytes(rng, 64))
			}
		}
		p := a.call(name, &secret, 2)
		blank := a.call(name, new(state), 2)
		if !slices.Equal(p.trace, blank.trace) {
			t.Errorf("%s: a branch or an address depends on the data", name)
		}
		for register, value := range p.registers {
			if value != blank.registers[register] {
				t.Errorf("%s leaves data in %s", name, register)
			}
		}
		if p.frame != blank.frame {
			t.Errorf("%s leaves data on the stack", name)
		}
	}
}

func TestFinishErasesSecrets(t *testing.T) {
	password := identity.Secret(strings.Repeat("s", 200))
	j := mustJob(t, Request{PRF: SHA512, Password: password, Iterations: 600, KeyLen: 128}, nil)
	for range 3 { // into the second block
		kernel{advance: portable().advance}.slice(nil, []*job{j})
	}
	c := j.chain
	if len(j.key) != 64 || c == nil {
		t.Fatalf("the job has %d bytes of its key, and should be half done", len(j.key))
	}
	j.finish(errClosed)
	for name, b := range map[string][]byte{
		"inner": c.inner[tagSize:], "outer": c.outer, "saved": c.saved[:savedSize], "message": c.message[:],
		"sum": c.sum[:], "digest": c.save(nil)[tagSize:], "key": j.key, "password": []byte(j.Password),
	} {
		if bytes.Count(b, []byte{0}) != len(b) {
			t.Errorf("%s was not erased", name)
		}
	}
}

func TestFailedSelfTestFallsBackAndLogs(t *testing.T) {
	for faulty := 1; faulty <= 4; faulty++ {
		broken := kernel{name: "broken", width: 4, advance: func(_ *state, chains []*chain, n int) {
			for _, c := range chains {
				c.advance(n)
			}
			if len(chains) == faulty {
				chains[faulty-1].sum[63] ^= 1
			}
		}}
		var log bytes.Buffer
		k, err := trusted(broken, slog.New(slog.NewTextHandler(&log, nil)))
		if err != nil || k.name != "portable" || !strings.Contains(log.String(), "kernel=broken") {
			t.Errorf("fault with %d lanes: got kernel %q, error %v, log %q", faulty, k.name, err, &log)
		}
	}
}

func TestKernelChoice(t *testing.T) {
	usable := Kernels()
	if usable[len(usable)-1] != "portable" {
		t.Errorf("Kernels() = %q, which should end with portable", usable)
	}
	for _, name := range []string{"", "auto", "avx512", "avx2", "portable", "neon"} {
		want := name
		if name == "" || name == "auto" {
			want = usable[0]
		}
		p, err := New(Options{Kernel: name, Workers: 1})
		if !slices.Contains(usable, want) {
			if err == nil || !strings.Contains(err.Error(), name) {
				t.Errorf("kernel %q: error %v should name it", name, err)
			}
			continue
		}
		if err != nil {
			t.Fatal(err)
		}
		if got := p.Stats().Kernel; got != want {
			t.Errorf("asked for kernel %q and got %q, want %q", name, got, want)
		}
		p.Close()
	}
}
