//go:build !unix

package lanes

import "runtime"

// yielder lets other goroutines run. A pipe cannot be polled here as it is on
// Unix, so those that wait for the network are noticed only every 10 ms.
type yielder struct{}

func newYielder() *yielder { return new(yielder) }

func (*yielder) yield() { runtime.Gosched() }

func (*yielder) close() {}
