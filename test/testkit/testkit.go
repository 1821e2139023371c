// Package testkit holds, with the packages under it, what tests share. No product code imports them.
package testkit

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
)

// Skip skips a test for want of something, or fails it if GSMAUTH_TEST_REQUIRE, a list
// joined by commas, names that thing.
func Skip(t testing.TB, thing, why string) {
	t.Helper()
	if slices.Contains(strings.Split(os.Getenv("GSMAUTH_TEST_REQUIRE"), ","), thing) {
		t.Fatalf("%s is required, but %s", thing, why)
	}
	t.Skipf("no %s: %s", thing, why)
}

// Address returns the value of GSMAUTH_TEST_<THING>, or skips.
func Address(t testing.TB, thing string) string {
	t.Helper()
	name := "GSMAUTH_TEST_" + strings.ToUpper(thing)
	if os.Getenv(name) == "" {
		Skip(t, thing, name+" is not set")
	}
	return os.Getenv(name)
}

// Program returns the path of a program on PATH, or skips.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Skip(t, name, "it is not on PATH")
	}
	return path
}

// Path returns the path of a file of the project.
func Path(name string) string {
	_, here, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(here), "..", "..", filepath.FromSlash(name))
}

// FreeAddress returns a loopback address on which nothing listens.
func FreeAddress(t testing.TB) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	defer l.Close()
	return l.Addr().String()
}

// Must ends the test if err is not nil.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits for done, for long enough that a loaded machine is no cause of failure.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until " + what)
		}
	}
}

// FakeServer serves each connection with serve, and returns its address.
func FakeServer(t testing.TB, serve func(net.Conn)) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				serve(conn)
			}()
		}
	}()
	return listener.Addr().String()
}
