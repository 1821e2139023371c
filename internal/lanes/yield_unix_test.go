//go:build unix

package lanes

import "testing"

func TestYieldGoesThroughThePoller(t *testing.T) {
	y := newYielder()
	defer y.close()
	for i := range 1000 {
		if err := y.awaitPoll(); err != nil {
			t.Fatalf("poll %d: %v", i, err)
		}
	}
}
