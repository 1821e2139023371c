//go:build !race

package password

import (
	"errors"
	"os"
	"regexp"
	"strconv"
	"sync"
	"testing"
	"time"

	"gsmauth/internal/lanes"
)

// residentMiB reads VmRSS or its peak, VmHWM.
func residentMiB(t *testing.T, field string) int {
	status, _ := os.ReadFile("/proc/self/status")
	found := regexp.MustCompile(field + `:\s*(\d+) kB`).FindSubmatch(status)
	if found == nil {
		t.Skipf("this kernel does not report %s", field)
	}
	kib, _ := strconv.Atoi(string(found[1]))
	return kib >> 10
}

// The race detector's own memory would swamp this. It runs in a process of its
// own, with as many workers as a large machine has.
func TestABurstOfArgon2KeepsToTheBudget(t *testing.T) {
	skipIfFIPSOnly(t)
	const marker = "GSMAUTH_TEST_BURST"
	if os.Getenv(marker) == "" {
		out, err := inChild(t, marker+"=1", "GODEBUG=")
		if t.Logf("%s", out); err != nil {
			t.Fatal(err)
		}
		return
	}
	pool := testHasher(t, lanes.Options{Workers: 64, MaxWait: 100 * time.Millisecond}, 1).pool
	g := NewGuest(pool, GuestOptions{Default: shape(t, "django-argon2id m=102400 t=2 p=8")})
	before := residentMiB(t, "VmRSS")
	var logins sync.WaitGroup
	for range 200 {
		logins.Go(func() {
			if _, err := g.Verify(t.Context(), "a", tea, ""); !errors.Is(err, ErrUnusable) && !errors.Is(err, lanes.ErrBusy) {
				t.Error(err)
			}
		})
	}
	logins.Wait()
	pool.Close() // waits for the last block to be freed
	peak, after, served := residentMiB(t, "VmHWM"), residentMiB(t, "VmRSS"), 200-pool.Stats().Refused
	t.Logf("%d served; %d MiB before, %d at the peak, %d after", served, before, peak, after)
	// A block can outlive one collection, if a thread of Argon2 has yet to exit.
	if served < 8 || peak-before > 450 || after-before > 150 {
		t.Fail()
	}
}
