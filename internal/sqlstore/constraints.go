package sqlstore

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"time"

	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

// Constraints are what a table, as this database has it, asks of a row. They let every
// bad row be named before any is written; the server still has the last word.
type Constraints struct {
	// Irreversible says that the table cannot roll a write back.
	Irreversible bool

	columns      map[layout.Field]limit
	unfilled     []string       // further columns that need a value and have no default
	profiles     map[int32]bool // nil unless a foreign key's table could be read
	profileTable string
}

type limit struct {
	width    int // not positive if there is none
	required bool
}

func (db *database) constraints(s *engine.Session, t *engine.Table) (*Constraints, error) {
	known := map[string]layout.Field{}
	for field, c := range t.Columns {
		known[c.Name] = field
	}
	c := &Constraints{columns: map[layout.Field]limit{}}
	var (
		name                 string
		width                number
		required, hasDefault flag
	)
	return c, s.Each(db.engine.Admin().SQL().Columns, t.CatalogKey, []any{&name, &width, &required, &hasDefault}, func() {
		if ours, ok := known[name]; ok {
			c.columns[ours] = limit{int(width.value), bool(required)}
		} else if required && !hasDefault {
			c.unfilled = append(c.unfilled, name)
		}
	})
}

// Constraints reads the table's constraints from the catalog.
func (u *Users) Constraints(ctx context.Context) (c *Constraints, err error) {
	err = u.patiently(ctx, func(s *engine.Session, allow func(time.Duration)) error {
		q, err := u.query(s)
		if err != nil {
			return err
		}
		allow(u.timeout)
		if c, err = u.constraints(s, q.Table); err != nil {
			return err
		}
		if statement := u.engine.Admin().SQL().Irreversible; statement != "" {
			if c.Irreversible, err = s.Finds(statement, q.CatalogKey...); err != nil {
				return err
			}
		}
		allow(u.timeout)
		if err := c.readProfiles(s, q, u.engine.Admin().SQL().Referent); err != nil && u.classify(err) != engine.Rejected { // this user may not read them
			return err
		}
		return nil
	})
	return c, err
}

func (c *Constraints) readProfiles(s *engine.Session, q *engine.Query, referent string) error {
	var schema, name, key sql.NullString
	err := s.Each(referent, q.ColumnKey(q.Columns[layout.Profile]), []any{&schema, &name, &key}, func() {})
	if err != nil || !name.Valid {
		return err
	}
	from := q.Dialect.Quote(name.String)
	if schema.String != "" {
		from = q.Dialect.Quote(schema.String) + "." + from
	}
	profiles := map[int32]bool{}
	var id number
	const maxProfiles, maxDigits = 100_000, 32
	rows, value := 0, fmt.Sprintf(q.Dialect.Bounded, q.Dialect.Quote(key.String), maxDigits)
	err = s.Each(fmt.Sprintf(q.Dialect.First, maxProfiles, value+" FROM "+from), nil, []any{&id}, func() {
		if rows++; id.ok {
			profiles[id.value] = true
		}
	})
	if err == nil && rows < maxProfiles {
		c.profiles, c.profileTable = profiles, name.String
	}
	return err
}

// Check calls refuse for each value of change that the table would not take.
func (c *Constraints) Check(change Change, refuse func(field layout.Field, cause string)) {
	for _, f := range change.fields() {
		if cause := c.refusal(f); cause != "" {
			refuse(f.field, cause)
		}
	}
}

func (c *Constraints) refusal(f value) string {
	var text string
	var null bool
	switch v := f.value.(type) {
	case string:
		text = v
	case identity.Secret:
		text, null = string(v), v == ""
	case *string:
		if null = v == nil; !null {
			text = *v
		}
	case time.Time:
		null = v.IsZero()
	case int32:
		if c.profiles != nil && !c.profiles[v] {
			return fmt.Sprintf("there is no profile %d: use one that is in the table %q, or add it there", v, c.profileTable)
		}
	}
	switch l := c.columns[f.field]; {
	case null && l.required:
		return "is empty, and this database requires a value"
	case l.width > 0 && identity.Width(text) > l.width:
		return fmt.Sprintf("has %d characters, and this database's column holds %d", identity.Width(text), l.width)
	}
	return ""
}

// Explain adds to the refusal of a write what the operator can do about it, if that is known.
func (c *Constraints) Explain(err error) error {
	for _, name := range c.unfilled {
		if text := strings.ToLower(err.Error()); strings.Contains(text, strings.ToLower(name)) &&
			(strings.Contains(text, "null") || strings.Contains(text, "default")) {
			return fmt.Errorf("the table has a further column, %q, that needs a value which gsmauth cannot give: let it be null, or give it a default", name)
		}
	}
	return err
}

// fits fails, naming the column, unless the main table would take fields.
func (db *database) fits(ctx context.Context, fields []value) error {
	var c *Constraints
	err := db.call(ctx, func(s *engine.Session) error {
		q, err := db.query(s)
		if err != nil {
			return err
		}
		for _, f := range fields {
			if q.Column(f.field) == "" {
				return &ShapeError{Table: db.spec.Name, Columns: []string{db.spec.NameOf(f.field)}}
			}
		}
		c, err = db.constraints(s, q.Table)
		return err
	})
	if err != nil {
		return err
	}
	for _, f := range fields {
		if cause := c.refusal(f); cause != "" {
			return fmt.Errorf("%s %s", db.spec.NameOf(f.field), cause)
		}
	}
	return nil
}
