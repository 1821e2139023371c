// Package load measures a gsmauth process under load, on Linux and on loopback. Its
// benchmarks give speed as ratios within one run; its tests hold memory, descriptors
// and goroutines to their bounds.
package load
