package password

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/lanes"
)

// failures are stored hashes that a stranger must not be able to tell apart.
var failures = []struct {
	name   string
	stored identity.Secret
}{
	{"current", blankHash(lanes.SHA512, DefaultIterations, 16, 32)},
	{"none", ""},
	{"unusable", "not a hash!"},
	{"v2", inBase64(make([]byte, 49))},
	{"sha256-10k", blankHash(lanes.SHA256, 10_000, 16, 32)},
	{"sha256-100k", blankHash(lanes.SHA256, 100_000, 16, 32)},
	{"sha512-10k", blankHash(lanes.SHA512, 10_000, 16, 32)},
	{"sha512-50k", blankHash(lanes.SHA512, 50_000, 16, 32)},
}

// BenchmarkFailedVerify reports the median time of each kind of failure as a
// ratio to a current hash's: alone, in the last free lane, and behind a queue.
// "none" does the very same work as "current", so its ratio shows the noise.
func BenchmarkFailedVerify(b *testing.B) {
	for _, kernel := range lanes.Kernels() {
		h := testHasher(b, lanes.Options{Kernel: kernel, Workers: 1}, DefaultIterations)
		capacity := h.pool.Stats().Lanes
		b.Run(kernel+"/alone", func(b *testing.B) { timeFailures(b, h, 0) })
		b.Run(kernel+"/full", func(b *testing.B) { timeFailures(b, h, capacity-1) })
		b.Run(kernel+"/queued", func(b *testing.B) { timeFailures(b, h, 2*capacity-1) })
	}
}

func timeFailures(b *testing.B, h *Hasher, others int) {
	ctx, cancel := context.WithCancel(b.Context())
	var load sync.WaitGroup
	defer load.Wait()
	defer cancel()
	for range others {
		load.Go(func() {
			for ctx.Err() == nil {
				_, _ = h.Hash(ctx, "a", "load")
			}
		})
	}
	times := make([][]time.Duration, len(failures))
	for b.Loop() {
		for _, i := range rand.Perm(len(failures)) {
			began := time.Now()
			if _, err := h.Verify(ctx, "a", "wrong", failures[i].stored); !errors.Is(err, ErrMismatch) && !errors.Is(err, ErrUnusable) {
				b.Fatal(err)
			}
			times[i] = append(times[i], time.Since(began))
		}
	}
	median := func(d []time.Duration) float64 { return slices.Sorted(slices.Values(d))[len(d)/2].Seconds() }
	for i := 1; i < len(failures); i++ {
		b.ReportMetric(median(times[i])/median(times[0]), failures[i].name+"/current")
	}
	b.ReportMetric(0, "ns/op")
}
