//go:build !purego

package lanes

import "golang.org/x/sys/cpu"

//go:generate go run -C gen . -out ../iterate_amd64.s

func iterate1(s *state, n int)
func iterate4AVX2(s *state, n int)
func iterate4AVX512(s *state, n int)
func iterate8AVX512(s *state, n int)

// vectorKernels lists what this CPU and its operating system support, best
// first. Each kernel uses the narrowest routine that fits, which is the fastest.
func vectorKernels() []kernel {
	x := &cpu.X86
	if !x.HasAVX2 || !x.HasBMI1 || !x.HasBMI2 {
		return nil
	}
	avx2 := assembled("avx2", iterate1, iterate4AVX2, iterate4AVX2, iterate4AVX2)
	if !x.HasAVX512F || !x.HasAVX512VL {
		return []kernel{avx2}
	}
	avx512 := assembled("avx512",
		iterate1, iterate4AVX512, iterate4AVX512, iterate4AVX512,
		iterate8AVX512, iterate8AVX512, iterate8AVX512, iterate8AVX512)
	return []kernel{avx512, avx2}
}
