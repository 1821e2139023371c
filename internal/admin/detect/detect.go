// Package detect writes the settings file for an application's database. It reads the
// catalog, the list of tenants and a sample of hashes, and changes nothing. Each guess is
// tried through the parser and the store that serve uses.
package detect

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"gsmauth/internal/config"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/password"
	"gsmauth/internal/sqlstore"
)

// Result holds names from the database, and no secret.
type Result struct {
	File string
	// Assumptions are what the database does not say, and the operator should check.
	Assumptions []string
}

type detector struct {
	ctx      context.Context
	cfg      config.Config
	catalogs map[identity.Database][]layout.Found
}

// registry is where DB_MASTER_URL leads.
var registry = identity.Database{Beside: true}

// Run examines the database that cfg's Registry names.
func Run(ctx context.Context, cfg config.Config) (Result, error) {
	d := &detector{ctx: ctx, cfg: cfg, catalogs: map[identity.Database][]layout.Found{}}
	tables, err := d.catalog(registry)
	if err != nil {
		return Result{}, err
	}
	if len(tables) == 0 {
		return Result{}, errors.New("the database has no table that this database user may see: check DB_MASTER_URL and its grants")
	}
	if slices.ContainsFunc(tables, isPlatformRegistry) {
		return Result{File: render("The GSM platform's tables, which need no file.", section{text("layout", layout.Platform.Name)})}, nil
	}
	home := d.findHome(tables)
	users, header := d.findUsers(home), "Written by gsmauth detect. It holds names, and never SQL or a secret."
	if users.custom {
		header = "A GUESS by gsmauth detect, which recognised no framework. Check every name."
	}
	file := slices.Concat(users.file, home.file)
	hashes, err := d.hashes(file, home.tenant)
	if err != nil {
		users.assume("the users could not be read, so the file is untried: %v", err)
	}
	file[0].comment = users.describeHashes(hashes)
	return Result{render(header, file), slices.Concat(home.assumptions, users.assumptions)}, ctx.Err()
}

func isPlatformRegistry(t layout.Found) bool {
	spec := layout.Platform.Tenants
	return layout.Plain(t.Name) == layout.Plain(spec.Name) && !slices.ContainsFunc(spec.Columns, func(c layout.Column) bool {
		return !c.Optional && t.Column(c.Name, c.Alias) == ""
	})
}

func (d *detector) catalog(place identity.Database) ([]layout.Found, error) {
	if tables, known := d.catalogs[place]; known {
		return tables, nil
	}
	target, err := d.cfg.SQLServer.Tenant(d.cfg.Registry, place)
	if err != nil {
		return nil, err
	}
	d.catalogs[place], err = sqlstore.Catalog(d.ctx, target, d.cfg.Database.Timeout)
	return d.catalogs[place], err
}

func parse(file section) (*layout.Layout, error) {
	parsed, err := config.ParseFile([]byte(render("", file)))
	return parsed.Layout, err
}

func (d *detector) tenants(file section) ([]identity.Tenant, error) {
	l, err := parse(file)
	if err != nil {
		return nil, err
	}
	store, err := sqlstore.OpenRegistry(l, d.cfg.Registry, d.cfg.Database.Timeout)
	if err != nil {
		return nil, err
	}
	defer store.Close()
	return store.Tenants(d.ctx)
}

func (d *detector) hashes(file section, t identity.Tenant) ([]identity.Secret, error) {
	l, err := parse(file)
	if err != nil {
		return nil, err
	}
	users, err := sqlstore.OpenTenant(l, d.cfg.SQLServer, d.cfg.Registry, t, d.cfg.Database.Timeout)
	if err != nil {
		return nil, err
	}
	defer users.Close()
	return users.Hashes(d.ctx)
}

func usable(hashes []identity.Secret) (n int) {
	for _, hash := range hashes {
		if _, err := password.ShapeOf(hash); err == nil {
			n++
		}
	}
	return n
}

// guess is a part of the file, and what was assumed in writing it.
type guess struct {
	file        section
	assumptions []string
}

func (g *guess) assume(format string, args ...any) {
	g.assumptions = append(g.assumptions, fmt.Sprintf(format, args...))
}

func (g *guess) describeHashes(hashes []identity.Secret) string {
	n := usable(hashes)
	if n < len(hashes) {
		g.assume("%d of the %d hashes sampled are empty or in no format that gsmauth reads; gsmauth doctor counts them all", len(hashes)-n, len(hashes))
	}
	if n == 0 {
		return ""
	}
	return "most of its hashes are " + password.Usual(hashes, password.Shape{}).String()
}
