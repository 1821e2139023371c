package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"gsmauth/internal/admin"
	"gsmauth/internal/auth"
	"gsmauth/internal/config"
	"gsmauth/internal/sqlstore"
)

// operate acts on a tenant's part of the state that a server has made.
func operate(p Process, users *admin.Users, done string, work func(auth.Operator) error) error {
	cfg := config.Load(p.Environ)
	store, err := cfg.State.Open()
	if err != nil {
		return fmt.Errorf("GSMAUTH_STATE_URL: %w", err)
	}
	defer store.Close()
	if err := work(auth.Operator{
		State: store, Lifetime: cfg.Token.Lifetime, CompanyID: users.CompanyID, Twinned: users.Twinned, SharedUsers: cfg.Layout.Tenancy.SharedUsers,
	}); err != nil {
		return err
	}
	say(p.Stderr, "%s", done)
	return nil
}

func userUnlock(p Process) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "unlock USERNAME",
		Short:   "Forget a user's failed logins",
		Long:    "Forget a user's failed logins. A block on a network address stays. It needs the server's GSMAUTH_STATE_URL.",
		Example: "  gsmauth user unlock --tenant ACME jsmith",
	}
	return onUser(p, cmd, func(ctx context.Context, users *admin.Users, user sqlstore.Record) error {
		return operate(p, users, "Unlocked "+user.Username+".", func(o auth.Operator) error { return o.Unlock(ctx, user.User) })
	})
}

func userSignout(p Process) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "signout [USERNAME]",
		Short: "End all of a user's tokens, or a whole tenant's",
		Long: `End all of a user's tokens or, with --all, a whole tenant's. It needs the server's GSMAUTH_STATE_URL.
A gateway that checks tokens by their signature alone accepts them until they expire.`,
		Example: `  gsmauth user signout --tenant ACME jsmith
  gsmauth user signout --tenant ACME --all`,
		Args: arguments("[USERNAME]"),
	}
	all := cmd.Flags().Bool("all", false, "sign out every user of the tenant")
	return onUsers(p, cmd, func(ctx context.Context, users *admin.Users, args []string) error {
		if *all == (len(args) == 1) {
			return errors.New("give either a USERNAME or --all")
		}
		if *all {
			return operate(p, users, "Signed out every user of "+users.CompanyID+".", func(o auth.Operator) error { return o.SignOutTenant(ctx) })
		}
		user, err := users.Find(ctx, args[0])
		if err != nil {
			return err
		}
		noteUser(ctx, user.User)
		return operate(p, users, "Signed out "+user.Username+".", func(o auth.Operator) error { return o.SignOutUser(ctx, user.User) })
	})
}
