package cli

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"gsmauth/internal/admin"
	"gsmauth/internal/config"
	"gsmauth/internal/factor"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore"
)

// userListingOf leaves out of a guest's lists what its table lacks. The headers are the same in every layout.
func userListingOf(l *layout.Layout) listing[*identity.User] {
	if !l.Guest {
		return slices.Clone(userListing)
	}
	kept := slices.DeleteFunc(slices.Clone(userListing), func(c column[*identity.User]) bool {
		return slices.ContainsFunc(layout.Platform.Users.Columns, func(own layout.Column) bool {
			return own.Name == c.name && !l.Users.Has(own.Field) && own.Field != layout.Active && own.Field != layout.FullName
		})
	})
	return append(kept, column[*identity.User]{"Refusal", true, func(u *identity.User) cell { return textCell(string(u.Refusal)) }})
}

// withFactors adds a column where it says something, so that other installations' lists stay as they are.
func withFactors(l listing[*identity.User], cfg config.Config, company string, users []*identity.User, enrolled func(*identity.User) bool) listing[*identity.User] {
	if !cfg.Layout.Guest && cfg.SecondFactor.For(company).Level == factor.Off && !slices.ContainsFunc(users, enrolled) {
		return l
	}
	return append(l, column[*identity.User]{"SecondFactor", true, func(u *identity.User) cell { return flagCell(enrolled(u)) }})
}

var userListing = listing[*identity.User]{
	{"IdUser", false, func(u *identity.User) cell { return textCell(u.ID) }},
	{"Username", true, func(u *identity.User) cell { return textCell(u.Username) }},
	{"FirstName", false, func(u *identity.User) cell { return textCell(u.FirstName) }},
	{"LastName", false, func(u *identity.User) cell { return optionalCell(u.LastName) }},
	{"FullName", true, func(u *identity.User) cell { return optionalCell(u.FullName) }},
	{"Email", true, func(u *identity.User) cell { return optionalCell(u.Email) }},
	{"Department", false, func(u *identity.User) cell { return optionalCell(u.Department) }},
	{"Location", false, func(u *identity.User) cell { return optionalCell(u.Location) }},
	{"IdProfile", true, func(u *identity.User) cell { return cell{text: strconv.Itoa(int(u.Profile)), bare: true} }},
	{"PasswordChangeRequired", false, func(u *identity.User) cell { return flagCell(u.MustChangePassword) }},
	{"IsActive", true, func(u *identity.User) cell { return flagCell(u.Active) }},
	{"LastSessionDate", true, func(u *identity.User) cell { return timeCell(u.LastSession) }},
	{"PasswordUpdateDate", false, func(u *identity.User) cell { return timeCell(u.PasswordUpdated) }},
}

func userList(p Process) *cobra.Command {
	cmd := &cobra.Command{
		Use: "list", Short: "List a tenant's users", Args: arguments(),
		Example: "  gsmauth user list --tenant ACME\n  gsmauth user list --tenant ACME --format csv > users.csv",
	}
	f := formatFlag(cmd)
	return onUsers(p, cmd, func(ctx context.Context, users *admin.Users, _ []string) error {
		all, err := users.All(ctx)
		if err != nil {
			return err
		}
		enrolled, err := users.Enrolled(ctx)
		if err != nil {
			return err
		}
		cfg := config.Load(p.Environ)
		return withFactors(userListingOf(cfg.Layout), cfg, users.CompanyID, all, enrolled).printAll(p.Stdout, *f, all)
	})
}

func userShow(p Process) *cobra.Command {
	cmd := &cobra.Command{Use: "show USERNAME", Short: "Show one user", Example: "  gsmauth user show --tenant ACME jsmith"}
	f := formatFlag(cmd)
	return onUser(p, cmd, func(ctx context.Context, users *admin.Users, user sqlstore.Record) error {
		if user.Flaw != "" {
			say(p.Stderr, "This user cannot sign in: %s.", user.Flaw)
		}
		complete, err := users.Complete(ctx, user.User)
		if err != nil {
			return err
		}
		cfg := config.Load(p.Environ)
		l := userListingOf(cfg.Layout)
		if cfg.Layout.Guest {
			l = append(l, column[*identity.User]{"Roles", false, func(u *identity.User) cell { return textCell(strings.Join(u.Roles, ",")) }})
		}
		return withFactors(l, cfg, users.CompanyID, []*identity.User{&complete}, (*identity.User).Enrolled).printOne(p.Stdout, *f, &complete)
	})
}
