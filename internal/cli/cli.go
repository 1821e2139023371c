// Package cli is the command line, one file for each command, and the only place that
// wires the other packages together. Results go to standard output, and messages and
// logs to standard error.
package cli

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
)

// Process is what a command may use of its process.
type Process struct {
	Args    []string // without the program's name
	Environ []string
	Stdin   io.Reader
	Stdout  io.Writer
	Stderr  io.Writer
}

// Run runs one command and returns its exit status. A server stops when ctx ends.
func Run(ctx context.Context, p Process) int {
	root := &cobra.Command{
		Use:   "gsmauth",
		Short: "A login service for software that keeps one database per customer",
		Example: `  gsmauth demo
  DB_MASTER_URL=postgres://auth@db/registry JWT_SECRET_FILE=secret gsmauth serve`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(serveCommand(p), demoCommand(p), versionCommand(p))
	root.SetArgs(append([]string{}, p.Args...)) // nil would mean os.Args
	root.SetIn(p.Stdin)
	root.SetOut(p.Stdout)
	root.SetErr(p.Stderr)
	if err := root.ExecuteContext(ctx); err != nil {
		for line := range strings.Lines(err.Error()) {
			fmt.Fprintln(p.Stderr, "gsmauth:", strings.TrimSuffix(line, "\n"))
		}
		return 1
	}
	return 0
}
