package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"gsmauth/internal/admin"
	"gsmauth/internal/identity"
)

func tenantTheme(p Process) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "theme ID [FILE]",
		Short: "Print or set a tenant's theme",
		Long:  "Print a tenant's JsonStyles or, given a file (- for standard input), check its shape and store it.",
		Example: `  gsmauth tenant theme ACME > theme.json
  gsmauth tenant theme ACME theme.json
  gsmauth tenant theme ACME --clear`,
		Args: arguments("ID", "[FILE]"),
	}
	remove := cmd.Flags().Bool("clear", false, "go back to the default theme")
	return onTenant(p, cmd, func(ctx context.Context, registry *admin.Registry, t identity.Tenant, files []string) (err error) {
		switch {
		case *remove && len(files) > 0:
			return errors.New("give a file or --clear, not both")
		case *remove:
			err = registry.ClearTheme(ctx, t)
		case len(files) > 0:
			var text string
			if text, err = readFile(ctx, p, files[0], admin.ReadTheme); err == nil {
				err = registry.SetTheme(ctx, t, text)
			}
		default:
			return printTheme(ctx, p, registry, t)
		}
		if err == nil {
			say(p.Stderr, "Updated the theme of %s.", t.CompanyID)
		}
		return err
	})
}

func printTheme(ctx context.Context, p Process, registry *admin.Registry, t identity.Tenant) error {
	styles, err := registry.Theme(ctx, t)
	if err != nil {
		return err
	}
	if styles == nil {
		say(p.Stderr, "Tenant %s has no theme.", t.CompanyID)
		return nil
	}
	text := *styles
	if _, ok := terminal(p.Stdout); ok {
		text = printableJSON(text)
	}
	_, err = fmt.Fprintln(p.Stdout, strings.TrimSuffix(text, "\n"))
	return err
}

// readFile gives read the file at path, or standard input for "-".
func readFile[T any](ctx context.Context, p Process, path string, read func(io.Reader) (T, error)) (T, error) {
	return interruptibly(ctx, func() (value T, err error) {
		if path == "-" {
			return read(p.Stdin)
		}
		file, err := os.Open(path)
		if err != nil {
			return value, err
		}
		defer file.Close()
		return read(file)
	})
}
