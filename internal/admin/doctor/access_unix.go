//go:build unix

package doctor

import "golang.org/x/sys/unix"

// mayWrite fails if this process could not write to a file or in a folder. It writes nothing.
func mayWrite(path string) error { return unix.Access(path, unix.W_OK) }
