package roster

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"gsmauth/internal/identity"
)

const (
	allColumns = PasswordUpdateDate<<1 - 1
	// settable leaves out what is each user's own. A command line is no place for a
	// secret: other users see it in the list of processes, and the shell keeps it.
	settable = allColumns &^ (IDUser | Username | secrets)
	// disabled is what --map calls the opposite of IsActive.
	disabled = "Disabled"
)

// choices is what the operator has said of the columns.
type choices struct {
	ignored  []string // keys
	mappings []mapping
	preset   Row // every row, before its cells are read
}

// mapping is one --map.
type mapping struct {
	heading
	column   Column
	opposite bool // of IsActive
}

func (t *table) readChoices() error {
	for _, name := range t.IgnoreColumns {
		t.ignored = append(t.ignored, newHeading(name).key)
	}
	t.preset.User = identity.User{Active: true}
	for _, option := range t.Set {
		if err := t.readSet(option); err != nil {
			return err
		}
	}
	t.Columns = t.preset.Filled
	for _, option := range t.Map {
		if err := t.readMap(option); err != nil {
			return err
		}
	}
	return nil
}

// readSet quotes no more of the option than readCell does, since it may be a password.
func (t *table) readSet(option string) error {
	name, value, found := strings.Cut(option, "=")
	h, c := newHeading(name), cell{text: value}
	column := columnNamed(h.key)
	switch {
	case h.meanings().Has(secrets):
		return errors.New("--set takes no password or hash, which a command line shows to others: put it in the file, or pipe the file in")
	case !found || !column.Has(settable):
		return fmt.Errorf("--set takes COLUMN=VALUE, as in IdProfile=2, where the column is one of %s", settable.join(", "))
	case t.preset.Filled.Has(column):
		return fmt.Errorf("--set gives %s twice", column)
	case c.blank():
		return fmt.Errorf("--set %s has no value", column)
	}
	t.preset.Filled |= column
	if err := t.readCell(&t.preset, column, c); err != nil {
		return fmt.Errorf("--set %s: %w", column, err)
	}
	return nil
}

func (t *table) readMap(option string) error {
	at := strings.LastIndex(option, "=")
	target := headerKey(option[at+1:])
	m := mapping{newHeading(option[:max(at, 0)]), columnNamed(target), strings.EqualFold(target, disabled)}
	if m.opposite {
		m.column = IsActive
	}
	switch {
	case m.title == "" || m.column == 0:
		return fmt.Errorf("--map takes HEADER=COLUMN, as in 'Staff number=Username': first the file's header, then one of %s, or %s for the opposite of IsActive",
			allColumns.join(", "), disabled)
	case slices.Contains(t.ignored, m.key):
		return fmt.Errorf("both --map and --ignore-column name %s: drop one", quote(m.title))
	case t.preset.Filled.Has(m.column):
		return fmt.Errorf("both --map and --set give %s: drop one", m.column)
	case slices.ContainsFunc(t.mappings, func(other mapping) bool { return other.column == m.column }) && m.column != IsActive:
		return fmt.Errorf("--map gives %s twice: drop one", m.column)
	}
	t.mappings = append(t.mappings, m)
	return nil
}

// mapped returns the columns that --map gives a header.
func (c *choices) mapped(h heading) (columns Column) {
	for _, m := range c.mappings {
		if h.is(m.key) {
			columns |= m.column
		}
	}
	return columns
}

// applyMappings gives the header's fields what --map says of them.
func (t *table) applyMappings() error {
	for _, m := range t.mappings {
		named := func(f field) bool { return f.is(m.key) }
		at := slices.IndexFunc(t.fields, named)
		if at < 0 {
			return fmt.Errorf("--map names %s, but the header on line %d has only %s", quote(m.title), t.headerLine, titles(t.fields))
		}
		f := &t.fields[at]
		all := t.mapped(f.heading)
		switch {
		case slices.ContainsFunc(t.fields[at+1:], named):
			return fmt.Errorf("--map names %s, which the header has twice: rename one", quote(m.title))
		case (all | f.meanings()).Has(secrets) && all != Password && all != PasswordHash:
			return fmt.Errorf("--map would read %s, which holds passwords or hashes, as %s: it can be only one of Password and PasswordHash", quote(f.title), all.join(" and "))
		case m.column == IsActive:
			if err := f.mapStanding(m.opposite); err != nil {
				return err
			}
		default:
			f.columns |= m.column
			t.Columns |= m.column
		}
		f.settled = true
	}
	return nil
}

// mapOption writes a --map that is safe to paste into a shell.
func mapOption(h heading, target string) string {
	const longest = 80
	name := h.title
	if strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) || r == '\'' }) {
		name = h.key
	}
	if name == "" || utf8.RuneCountInString(name) > longest {
		name = "HEADER"
	}
	return fmt.Sprintf("--map '%s=%s'", name, target)
}
