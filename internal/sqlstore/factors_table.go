package sqlstore

import (
	"context"
	"fmt"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/layout"
	"gsmauth/internal/sqlstore/engine"
)

// factorsName is the table's quoted name in a schema, which may be "".
func factorsName(d *engine.Dialect, schema string) string {
	if schema == "" || !d.HasSchemas {
		return layout.Factors.Name
	}
	return d.Quote(schema) + "." + layout.Factors.Name
}

// FactorsSQL returns the statement that makes gsmauth's own table in a schema, which may be "".
func FactorsSQL(kind dsn.Engine, schema string) string {
	e := engines[kind]
	types := e.Admin().SQL()
	return fmt.Sprintf(`CREATE TABLE %s (
  id %[2]s(64) NOT NULL PRIMARY KEY,
  owner %[2]s(64) NOT NULL,
  user_id %[2]s(450) NOT NULL,
  version integer NOT NULL,
  kind %[2]s(20) NOT NULL,
  name %[2]s(100) NOT NULL,
  data %[2]s(4000) NOT NULL,
  counter bigint NOT NULL,
  created %[3]s NOT NULL,
  used %[3]s NULL,
  UNIQUE (owner, id)
)%[4]s`, factorsName(e.Dialect(), schema), types.Text, types.Instant, types.TableOptions)
}

// FactorsSQL is the statement for this tenant.
func (u *Users) FactorsSQL(ctx context.Context) (statement string, err error) {
	err = u.call(ctx, func(s *engine.Session) error {
		q, err := u.query(s)
		if err == nil {
			statement = FactorsSQL(u.target.Engine, q.Schema)
		}
		return err
	})
	return statement, err
}

func (u *Users) createFactors(ctx context.Context) error {
	return u.call(ctx, func(s *engine.Session) error {
		if q, err := u.queryOf(s, layout.Factors); q != nil || err != nil {
			return err
		}
		users, err := u.query(s)
		if err != nil {
			return err
		}
		refused := s.Run(FactorsSQL(u.target.Engine, users.Schema))
		u.forget()
		if q, err := u.queryOf(s, layout.Factors); q != nil || err != nil { // another replica may have come first
			return err
		}
		if refused != nil && u.classify(refused) != engine.Rejected {
			return refused
		}
		return declinedError{fmt.Errorf("%s cannot be made or read by this database user: give a DBA the output of gsmauth init --print-sql (%v)", layout.Factors.Name, refused)} //nolint:errorlint // it may be nil
	})
}

// factorsSign is an expression that is not 0 if gsmauth's own table exists. It goes with each
// reading of a user while the catalog lacks the table, so that another replica's first
// enrolment is seen at once, and at the cost of no statement. Otherwise it is "".
func (u *Users) factorsSign(q *engine.Query) string {
	if known := u.known(); known != nil && known.tables[layout.Factors] != nil {
		return ""
	}
	return fmt.Sprintf(q.Dialect.Exists, q.Arg(factorsName(q.Dialect, q.Schema)))
}

// mustAskForFactors says whether the policy is on, and gsmauth's own table is missing from a
// catalog that hides what may not be read.
func (u *Users) mustAskForFactors(known *catalog) bool {
	return u.engine.Dialect().Absent != nil && known.tables[layout.Factors] == nil && !known.noFactors.Load() &&
		u.layout.ExpectsFactors != nil && u.layout.ExpectsFactors(u.company)
}

// expectFactors fails unless the table can be seen, is not expected, or is said by the server not to exist.
func (u *Users) expectFactors(s *engine.Session) error {
	known, err := u.catalog(s)
	if err != nil || !u.mustAskForFactors(known) {
		return err
	}
	_, err = s.Finds("SELECT 1 FROM " + factorsName(u.engine.Dialect(), known.tables[u.spec].Schema) + " WHERE 1 = 0")
	switch {
	case u.engine.Dialect().Absent(err):
		known.noFactors.Store(true)
		return nil
	case err != nil && u.classify(err) != engine.Rejected:
		return err
	}
	return &ShapeError{Table: layout.Factors.Name}
}

// FactorsWritable says whether gsmauth's own table exists, and whether its rows may be updated. It changes nothing.
func (u *Users) FactorsWritable(ctx context.Context) (exists, writable bool, err error) {
	err = u.call(ctx, func(s *engine.Session) error {
		q, err := u.queryOf(s, layout.Factors)
		if exists = q != nil; exists {
			writable, err = u.engine.Admin().Writable(s, q.Table, []engine.Column{q.Columns[layout.Counter]})
		}
		return err
	})
	return exists, writable, err
}

// EachFactor visits every row of gsmauth's own table that is this tenant's.
func (u *Users) EachFactor(ctx context.Context, visit func(identity.Factor)) error {
	return u.patiently(ctx, func(s *engine.Session, allow func(time.Duration)) error {
		return u.readFactors(s, func(f identity.Factor) {
			visit(f)
			allow(u.timeout)
		})
	})
}

// Enrolled returns the ids of the users who have a factor in some other table than that of users.
func (u *Users) Enrolled(ctx context.Context) (map[string]bool, error) {
	ids := map[string]bool{}
	err := u.EachFactor(ctx, func(f identity.Factor) { ids[f.UserID] = ids[f.UserID] || f.Kind != identity.Pending })
	for i := 0; i < len(u.layout.Devices) && err == nil; i++ {
		err = u.patiently(ctx, func(s *engine.Session, allow func(time.Duration)) error {
			return u.read(s, selection{table: &u.layout.Devices[i], unowned: true, whole: true}, func(r *row) {
				ids[r.key(layout.User)] = ids[r.key(layout.User)] || r.isDevice()
				allow(u.timeout)
			})
		})
	}
	return ids, err
}
