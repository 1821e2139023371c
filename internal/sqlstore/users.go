package sqlstore

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
)

var usersTable = &tableSpec{
	name:    "Users",
	schemas: []string{"db_ms"},
	columns: []columnSpec{
		{name: "IdUser", kind: guidColumn, extra: "PRIMARY KEY"},
		{name: "Username", kind: nameColumn, width: identity.MaxName, extra: "UNIQUE"},
		{name: "FirstName", width: identity.MaxName},
		{name: "LastName", width: identity.MaxName, nullable: true},
		{name: "FullName", width: identity.MaxLongName, nullable: true},
		{name: "Email", width: identity.MaxLongName, nullable: true},
		{name: "Department", width: identity.MaxName, nullable: true},
		{name: "Location", width: identity.MaxName, nullable: true},
		{name: "IdProfile", kind: intColumn},
		{name: "PasswordChangeRequired", kind: flagColumn},
		{name: "IsActive", kind: flagColumn},
		{name: "PasswordHash", width: identity.MaxHash, nullable: true},
		{name: "LastSessionDate", kind: instantColumn, nullable: true},
		{name: "PasswordUpdateDate", kind: instantColumn, nullable: true},
	},
}

// Users is one tenant's Users table.
type Users struct{ *database }

// OpenUsers returns a pool that connects when first used. Each call gets timeout.
func OpenUsers(target dsn.Target, timeout time.Duration) (*Users, error) {
	db, err := open(target, timeout, usersTable)
	if err != nil {
		return nil, err
	}
	return &Users{db}, nil
}

// ByName returns the user that name means under identity.Match, or an error that
// wraps identity.ErrNoUser. It sends one query whether or not there is one.
func (u *Users) ByName(ctx context.Context, name string) (identity.User, error) {
	name = strings.TrimSpace(name)
	if identity.Width(name) > identity.MaxLongName || strings.ContainsRune(name, 0) || !utf8.ValidString(name) {
		return identity.User{}, identity.ErrNoUser
	}
	rows, err := u.find(ctx, func(q *query) string { return u.engine.sameName(q, name) })
	if err != nil {
		return identity.User{}, err
	}
	row, ok := identity.Match(name, rows, func(r userRow) string { return r.Username })
	if !ok {
		return identity.User{}, identity.ErrNoUser
	}
	return row.checked()
}

// ByID returns the user with a GUID, or an error that wraps identity.ErrNoUser.
func (u *Users) ByID(ctx context.Context, id string) (identity.User, error) {
	id, ok := identity.ParseGUID(id)
	if !ok {
		return identity.User{}, identity.ErrNoUser
	}
	rows, err := u.find(ctx, func(q *query) string { return sameID(q, id) })
	if err != nil {
		return identity.User{}, err
	}
	if len(rows) != 1 {
		return identity.User{}, identity.ErrNoUser
	}
	return rows[0].checked()
}

// padding bounds a range that holds a name with any number of trailing spaces.
var padding = strings.Repeat(" ", identity.MaxName)

// sameID allows for text columns, in which .NET writes GUIDs in upper case.
func sameID(q *query, id string) string {
	return q.column("IdUser") + " IN (" + q.arg(id) + ", " + q.arg(strings.ToUpper(id)) + ")"
}

// userRow is a user and what, if anything, makes the row unfit to sign in with.
type userRow struct {
	identity.User
	flaw string
	key  string // IdUser as stored
}

func (r userRow) checked() (identity.User, error) {
	if r.flaw != "" {
		return identity.User{}, fmt.Errorf("%w: the row of %q is ignored because its %s", identity.ErrNoUser, r.Username, r.flaw)
	}
	return r.User, nil
}

func (u *Users) find(ctx context.Context, where func(*query) string) (rows []userRow, err error) {
	err = u.repeatable(ctx, func(s *session) error {
		rows = nil
		err := s.eachUser(where, func(r userRow) { rows = append(rows, r) })
		if err != nil && u.engine.classify(err) == untranslatable {
			return nil // a name that the database cannot hold is not in it
		}
		return err
	})
	return rows, err
}

func selectUsers(q *query, where func(*query) string) string {
	return "SELECT " + fmt.Sprintf(q.dialect.asText, q.column("IdUser")) + ", " + q.list(
		"Username", "FirstName", "LastName", "FullName", "Email", "Department", "Location", "IdProfile",
		"PasswordChangeRequired", "IsActive", "PasswordHash", "LastSessionDate", "PasswordUpdateDate",
	) + " FROM " + q.name + " WHERE " + where(q)
}

func (s *session) eachUser(where func(*query) string, visit func(userRow)) error {
	q, err := s.query()
	if err != nil {
		return err
	}
	var (
		r                         userRow
		id, name, firstName, hash sql.NullString
		profile                   number
		mustChange, active        flag
		lastSession, updated      instant
	)
	statement := selectUsers(q, where)
	return s.each(statement, q.args, []any{
		&id, &name, &firstName, &r.LastName, &r.FullName, &r.Email, &r.Department, &r.Location, &profile,
		&mustChange, &active, &hash, &lastSession, &updated,
	}, func() {
		var isGUID bool
		r.key = id.String
		r.ID, isGUID = identity.ParseGUID(id.String)
		r.Username, r.FirstName, r.Profile = name.String, firstName.String, profile.value
		r.MustChangePassword, r.Active = bool(mustChange), bool(active)
		r.PasswordHash, r.LastSession, r.PasswordUpdated = identity.Secret(hash.String), lastSession.value, updated.value
		switch {
		case !isGUID:
			r.flaw = "IdUser is not a GUID"
		case !profile.ok:
			r.flaw = "IdProfile is not a whole number"
		case updated.unreadable:
			r.flaw = "PasswordUpdateDate is not a date"
		default:
			r.flaw = ""
		}
		visit(r)
	})
}
