package cli

import (
	"io"
	"slices"

	"github.com/spf13/cobra"

	"gsmauth/internal/admin/detect"
	"gsmauth/internal/config"
)

func detectCommand(p Process) *cobra.Command {
	return &cobra.Command{
		Use:   "detect",
		Short: "Print the settings file for an application's database",
		Long: `Look at the database that DB_MASTER_URL names, and print a file for GSMAUTH_CONFIG that says where
its users and tenants are. It changes nothing. What it had to assume goes to standard error: read that.`,
		Example: `  export DB_MASTER_URL=postgres://reader@db/shop
  gsmauth detect > gsmauth.yaml
  GSMAUTH_CONFIG=gsmauth.yaml gsmauth serve`,
		Args: arguments(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			// The shell may have just emptied the file that the variable names.
			cfg := config.Load(slices.Concat(p.Environ, []string{config.FileSetting + "="}))
			if err := cfg.AdminErr(); err != nil {
				return err
			}
			result, err := detect.Run(cmd.Context(), cfg)
			if err != nil {
				return err
			}
			for _, assumption := range result.Assumptions {
				say(p.Stderr, "assumed: %s", assumption)
			}
			_, err = io.WriteString(p.Stdout, result.File)
			return err
		},
	}
}
