package doctor

import (
	"context"
	"fmt"
	"hash/maphash"
	"strings"
	"time"

	"gsmauth/internal/config"
	"gsmauth/internal/identity"
	"gsmauth/internal/password"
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
	s.database(ctx, cfg, t)
	switch styles, err := registry.Styles(ctx, t.CompanyID); {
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
	target, err := cfg.SQLServer.Tenant(cfg.Registry, t.Database)
	var users *sqlstore.Users
	if err == nil {
		users, err = sqlstore.OpenUsers(target, cfg.Database.Timeout)
	}
	if err != nil {
		s.fail("the registry's row is unusable: "+err.Error(), "correct it with gsmauth tenant update")
		return
	}
	defer users.Close()
	if _, err := users.Named(ctx, "gsmauth doctor"); err != nil { // the query of a login
		s.unreadable(err, "check that the server is up, and the row with gsmauth tenant show; gsmauth tenant update corrects it, and with --create makes what is missing")
		return
	}
	s.ok("reachable, and Users has every column")
	s.encryption(ctx, users, target, "the tenant's server URL")

	switch writable, err := users.Writable(ctx); {
	case err != nil:
		s.warn("write permission is not known: "+err.Error(), again)
	case !writable:
		s.warn("Users is read-only here: logins work, but are not recorded, and no password can be changed or rehashed",
			"grant this database user UPDATE on Users; on SQLite, let the file and its folder be written")
	default:
		s.ok("Users can be updated")
	}
	switch advice, err := users.NameIndex(ctx); {
	case err != nil:
		s.warn("whether Username has an index is not known: "+err.Error(), again)
	case advice.Statements != nil:
		s.warn("no index serves the lookup of a username, so each login reads the whole table",
			strings.TrimPrefix(advice.Caution+"; as the table's owner, run", "; "), advice.Statements...)
	default:
		s.ok("an index serves the lookup of a username")
	}
	if err := s.accounts(ctx, users, cfg); err != nil {
		s.warn("the users could not all be read: "+err.Error(), again)
	}
}

// sample counts things, and keeps the first few.
type sample struct {
	total int
	kept  []string
}

func (s *sample) add(name, cause string) {
	if s.total++; s.total <= examples {
		s.kept = append(s.kept, fmt.Sprintf("%q (%s)", name, cause))
	}
}

func (s *Section) accounts(ctx context.Context, users *sqlstore.Users, cfg config.Config) error {
	var current, weak, unusable, able int
	var shutOut, flawed sample
	// Digests stand for the names, of which there may be millions.
	seed, seen, repeats := maphash.MakeSeed(), map[uint64]uint8{}, false
	digest := func(name string) uint64 { return maphash.String(seed, identity.Fold(name)) }
	err := users.Each(ctx, func(r sqlstore.Record) {
		key := digest(r.Username)
		seen[key] = min(seen[key]+1, 2)
		repeats = repeats || seen[key] > 1
		isWeak, err := password.Inspect(r.PasswordHash, cfg.HashIterations)
		switch {
		case err != nil:
			unusable++
		case isWeak:
			weak++
		default:
			current++
		}
		switch {
		case !r.Active:
		case r.Flaw != "":
			flawed.add(r.Username, r.Flaw)
		case err != nil:
			shutOut.add(r.Username, strings.TrimPrefix(err.Error(), password.ErrUnusable.Error()+": "))
		default:
			able++
		}
	})
	if err != nil {
		return err
	}
	s.ok(fmt.Sprintf("%s; hashes: %d current, %d weak, %d unusable", count(current+weak+unusable, "user"), current, weak, unusable))
	if weak > 0 {
		fix := "each is replaced at its user's next login; use gsmauth user passwd or disable for those who never sign in"
		if !cfg.UpgradeHashes {
			fix = "unset GSMAUTH_HASH_UPGRADE, so that each is replaced at its user's next login"
		}
		s.warn(count(weak, "user")+" with a weak hash", fix)
	}
	if shutOut.total > 0 {
		s.warn(count(shutOut.total, "active user")+" with no usable hash: "+some(shutOut.kept, shutOut.total), "give each a password with gsmauth user passwd, or disable them")
	}
	if flawed.total > 0 {
		s.warn(count(flawed.total, "active user")+" whose row logins ignore: "+some(flawed.kept, flawed.total), "correct those values in the Users table")
	}
	switch {
	case able == 0 && shutOut.total+flawed.total > 0:
		s.fail("none of the active users can sign in", "mend them as said above")
	case able == 0:
		s.warn("there is no active user yet", "gsmauth user add, import or enable")
	}
	if !repeats {
		return nil
	}
	names := collisions{}
	err = users.Each(ctx, func(r sqlstore.Record) {
		if seen[digest(r.Username)] > 1 {
			names.add(r.Username)
		}
	})
	s.collisions(names, "usernames", "rename all but one of each, with gsmauth user update --username where it can tell them apart")
	return err
}
