package doctor

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"gsmauth/internal/config"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/password"
	"gsmauth/internal/sqlstore"
)

// ownOr chooses between the fix for the platform's tables, which the commands can edit, and that for an application's.
func ownOr(cfg config.Config, own, guest string) string {
	if cfg.Layout.Guest {
		return guest
	}
	return own
}

// suggestDetect follows a table that is missing or misshapen, where another application's are there.
func (s *Section) suggestDetect(ctx context.Context, cfg config.Config, cause error) {
	if _, misshapen := errors.AsType[*sqlstore.ShapeError](cause); !misshapen || cfg.Layout.Guest {
		return
	}
	tables, _ := sqlstore.Catalog(ctx, cfg.Registry, cfg.Database.Timeout) // it is only a hint
	found := layout.Recognise(tables)
	if len(found) == 0 || found[0].Has("IdUser", "IdProfile") {
		return
	}
	s.Findings[len(s.Findings)-1].Fix = fmt.Sprintf("the table %q looks like another application's (layout %s): run gsmauth detect > gsmauth.yaml, and set %s=gsmauth.yaml",
		found[0].Name, found[0].Layout.Name, config.FileSetting)
}

// census counts what only another application's rows show.
type census struct {
	hashes, refusals           map[string]int
	secondFactor, halfEnrolled int
}

// add returns why the user's hash is unusable, if it is.
func (c *census) add(r sqlstore.Record) error {
	if c.hashes == nil {
		c.hashes, c.refusals = map[string]int{}, map[string]int{}
	}
	shape, err := password.ShapeOf(r.PasswordHash)
	const maxKinds = 50
	if kind := shape.String(); err != nil {
		c.hashes["unusable ("+whyUnusable(err)+")"]++
	} else if c.hashes[kind] > 0 || len(c.hashes) < maxKinds {
		c.hashes[kind]++
	} else {
		c.hashes["others"]++
	}
	switch {
	case r.Refusal != "":
		c.refusals[strings.TrimSuffix(string(r.Refusal), "_user")]++
	case r.SecondFactor:
		c.secondFactor++
	case r.HalfEnrolled:
		c.halfEnrolled++
	}
	return err
}

func (s *Section) census(c census, users int, l *layout.Layout) {
	list := func(counts map[string]int) string {
		var parts []string
		for _, name := range slices.Sorted(maps.Keys(counts)) {
			parts = append(parts, fmt.Sprint(counts[name], " ", name))
		}
		return strings.Join(parts, "; ")
	}
	s.ok(strings.TrimSuffix(count(users, "user")+"; hashes: "+list(c.hashes), "; hashes: "))
	if len(c.refusals) > 0 {
		s.ok("refused, as in the application: " + list(c.refusals))
	}
	if c.secondFactor > 0 {
		text := count(c.secondFactor, "user") + " of whom the application demands a second factor"
		if l.Secrets.Tokens.Name != "" {
			s.ok(text + "; those with no authenticator app sign in through the application")
		} else {
			s.warn(text+", which gsmauth cannot check", "they sign in through the application")
		}
	}
	if c.halfEnrolled > 0 {
		s.warn(count(c.halfEnrolled, "user")+" with a second factor that is not confirmed, who can sign in with a password alone",
			"if the application does not use "+l.Users.NameOf(layout.SecondFactorConfirmed)+", say "+string(layout.SecondFactorConfirmed)+": none")
	}
}

func whyUnusable(err error) string {
	return strings.TrimPrefix(err.Error(), password.ErrUnusable.Error()+": ")
}

// collides says whether a user's name can keep another's from being found.
func collides(l *layout.Layout, r sqlstore.Record) bool {
	return l.Matching != layout.NFKC && r.Refusal != identity.Deleted
}
