//go:build unix

package lanes

import (
	"os"
	"runtime"
	"syscall"
)

// yielder lets other goroutines run, including those that wait for the network.
//
// Go polls the network only when a thread has nothing to run, or else every
// 10 ms. After runtime.Gosched the thread does have something: the worker. So
// the worker waits on the network poller itself, for a byte that it has just
// written to a pipe. The poll that wakes it wakes every ready connection too.
type yielder struct {
	r, w *os.File
	conn syscall.RawConn // of r; nil if there is no pipe
}

func newYielder() *yielder {
	y := new(yielder)
	var err error
	if y.r, y.w, err = os.Pipe(); err == nil {
		y.conn, _ = y.r.SyscallConn() // fails only for a nil file
	}
	return y
}

func (y *yielder) yield() {
	if y.conn == nil || y.awaitPoll() != nil {
		runtime.Gosched()
	}
}

func (y *yielder) awaitPoll() error {
	var b [8]byte
	var written bool
	var failed error
	// Read waits for the poller each time that the function returns false.
	err := y.conn.Read(func(fd uintptr) bool {
		if written {
			_, failed = syscall.Read(int(fd), b[:])
			return true
		}
		written = true
		_, failed = y.w.Write(b[:1])
		return failed != nil
	})
	if err != nil {
		y.conn = nil // the pipe cannot be polled here, and would fill up
		return err
	}
	return failed
}

func (y *yielder) close() {
	_ = y.r.Close()
	_ = y.w.Close()
}
