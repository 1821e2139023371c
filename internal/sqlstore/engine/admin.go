package engine

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"gsmauth/internal/layout"
)

// Qualified is the name under which a table is created, unquoted.
func (d *Dialect) Qualified(t *layout.Table) string {
	if d.HasSchemas && len(t.Schemas) > 0 && t.Schemas[0] != "" {
		return t.Schemas[0] + "." + t.Name
	}
	return t.Name
}

// Definition returns the CREATE TABLE statement. types has a format for each kind of
// column, in which {n} stands for the width. Names are left unquoted, so that SQL typed
// by hand finds them in any case; they must be Plain.
func (d *Dialect) Definition(t *layout.Table, types map[layout.Kind]string) string {
	lines := make([]string, len(t.Columns))
	for i, c := range t.Columns {
		lines[i] = c.Name + " " + strings.Replace(types[c.Kind], "{n}", strconv.Itoa(c.Width), 1)
		switch {
		case c.Nullable:
			lines[i] += " NULL"
		case c.Key:
			lines[i] += " NOT NULL PRIMARY KEY"
		case c.Unique:
			lines[i] += " NOT NULL UNIQUE"
		default:
			lines[i] += " NOT NULL"
		}
	}
	return "CREATE TABLE " + d.Qualified(t) + " (\n  " + strings.Join(lines, ",\n  ") + "\n)"
}

var notWord = regexp.MustCompile(`\W`)

// Plain says whether all of a table's names can do without quotes.
func Plain(t *layout.Table) bool {
	return !notWord.MatchString(t.Name+strings.Join(t.Schemas, "")) &&
		!slices.ContainsFunc(t.Columns, func(c layout.Column) bool { return notWord.MatchString(c.Name) })
}

// IndexName joins words into a name that needs no quotes.
func IndexName(words ...string) string { return notWord.ReplaceAllString(strings.Join(words, "_"), "") }

// TryUpdate is Admin's Writable by way of an update of no rows that is rolled back.
func TryUpdate(e Engine, s *Session, t *Table, columns []Column) (bool, error) {
	sets := make([]string, len(columns))
	for i, c := range columns {
		sets[i] = c.Quoted + " = " + c.Quoted
	}
	err := s.Rehearse(func(s *Session) error {
		return s.Run("UPDATE " + t.Name + " SET " + strings.Join(sets, ", ") + " WHERE 1 = 0")
	})
	if err != nil && e.Classify(err) == Rejected {
		return false, nil
	}
	return err == nil, err
}
