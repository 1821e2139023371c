//go:build !amd64 || purego

package lanes

func vectorKernels() []kernel { return nil }
