package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"gsmauth/internal/admin/doctor"
	"gsmauth/internal/config"
)

func doctorCommand(p Process) *cobra.Command {
	return &cobra.Command{
		Use:   "doctor",
		Short: "Check the settings, the registry, the state store and every tenant",
		Long: `Check the settings, the registry, the state store and every tenant, and change nothing. Run it as
serve is run: by the same user, in the same folder, with the same settings. The exit status is 1 if
logins will fail somewhere, or if anyone can forge one, and otherwise 0.`,
		Example: `  gsmauth doctor
  gsmauth doctor && gsmauth serve`,
		Args: arguments(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, levels := cmd.Context(), map[doctor.Level]int{}
			doctor.Examine(ctx, config.Load(p.Environ), func(s doctor.Section) {
				if ctx.Err() != nil {
					return
				}
				say(p.Stdout, "%s", s.Title)
				for _, f := range s.Findings {
					levels[f.Level]++
					say(p.Stdout, "  %-4s  %s", f.Level, f.Text)
					if f.Fix != "" {
						say(p.Stdout, "        fix: %s", f.Fix)
					}
					for _, statement := range f.SQL {
						say(p.Stdout, "          %s;", statement)
					}
				}
			})
			if err := ctx.Err(); err != nil {
				return err
			}
			if levels[doctor.Fail] > 0 {
				return fmt.Errorf("not ready: logins will fail, or can be forged (failures: %d, warnings: %d)", levels[doctor.Fail], levels[doctor.Warn])
			}
			say(p.Stdout, "Logins will work (warnings: %d).", levels[doctor.Warn])
			return nil
		},
	}
}
