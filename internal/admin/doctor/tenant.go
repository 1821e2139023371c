package doctor

import (
	"context"
	"errors"
	"strings"
	"time"

	"gsmauth/internal/config"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore"
	"gsmauth/internal/theme"
)

// tenantDeadline bounds a tenant that answers slowly. One that does not answer at all
// takes the database timeout.
const tenantDeadline = 5 * time.Minute

const again = "run doctor again when the database is less busy, or with a longer GSMAUTH_DB_TIMEOUT"

func tenant(ctx context.Context, cfg config.Config, registry *sqlstore.Registry, t identity.Tenant) Section {
	s := Section{Title: "Tenant " + strings.TrimSpace(t.CompanyID)}
	if !t.Active {
		s.ok("disabled, and not examined")
		return s
	}
	ctx, cancel := context.WithTimeout(ctx, tenantDeadline)
	defer cancel()
	if !cfg.Layout.Guest {
		s.row(cfg, t)
	}
	s.database(ctx, cfg, t)
	if !cfg.Layout.Tenants.Has(layout.Theme) {
		return s
	}
	switch styles, err := registry.Styles(ctx, t.CompanyID); {
	case errors.Is(err, identity.ErrOversized):
		s.warn("the theme is ignored: "+err.Error(), "set a smaller one with gsmauth tenant theme")
	case err != nil:
		s.warn("the theme cannot be read: "+err.Error(), again)
	case styles == nil || strings.TrimSpace(*styles) == "":
		s.ok("no theme, so the default is used")
	default:
		if err := theme.Check(*styles); err != nil {
			s.warn("the theme is faulty: "+err.Error(), "print it with gsmauth tenant theme, correct it and set it again")
		} else {
			s.ok("the theme is sound")
		}
	}
	return s
}

func (s *Section) database(ctx context.Context, cfg config.Config, t identity.Tenant) {
	users, err := sqlstore.OpenTenant(cfg.Layout, cfg.SQLServer, cfg.Registry, t, cfg.Database.Timeout)
	if err != nil {
		s.fail("the registry's row is unusable: "+err.Error(), ownOr(cfg, "correct it with gsmauth tenant update", "correct it in the application"))
		return
	}
	defer users.Close()
	table := &cfg.Layout.Users
	if _, err = users.Named(ctx, "gsmauth doctor"); err == nil { // the query of a login
		err = users.Probe(ctx)
	}
	if err != nil {
		s.unreadable(cfg, err, "check that the server is up, and the row with gsmauth tenant show"+ownOr(cfg, "; gsmauth tenant update corrects it, and with --create makes what is missing", ""))
		return
	}
	s.ok("reachable, and " + table.Name + " has every column")
	if !t.Database.Beside {
		s.encryption(ctx, users, "the tenant's server URL")
	}

	guarded, _ := users.RowSecurity(ctx) // the next call reports any failure
	switch writable, err := users.Writable(ctx); {
	case err != nil:
		s.warn("write permission is not known: "+err.Error(), again)
	case !writable && guarded:
		s.warn("row-level security is on, and this database user may update no row of "+table.Name+": no login is recorded, and no password can be changed",
			"grant it UPDATE on "+table.Name+", and give it a policy FOR UPDATE or BYPASSRLS")
	case !writable:
		s.warn(table.Name+" is read-only here: logins work, but are not recorded, and no password can be changed or rehashed",
			"grant this database user UPDATE on "+table.Name+"; on SQLite, let the file and its folder be written")
	default:
		s.ok(table.Name + " can be updated")
	}
	switch advice, err := users.NameIndex(ctx); {
	case err != nil:
		s.warn("whether "+table.NameOf(layout.Name)+" has an index is not known: "+err.Error(), again)
	case advice.Statements != nil:
		s.warn("no index serves the lookup of a username, so each login reads the whole table",
			strings.TrimPrefix(advice.Caution+"; as the table's owner, run", "; "), advice.Statements...)
	default:
		s.ok("an index serves the lookup of a username")
	}
	if err := s.accounts(ctx, users, cfg, guarded); err != nil {
		s.warn("the users could not all be read: "+err.Error(), again)
	}
	if err := s.factors(ctx, users, cfg, t.CompanyID); err != nil {
		s.warn("the second factors could not all be read: "+err.Error(), again)
	}
}
