package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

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
// wraps identity.ErrNoUser. It sends the same statements whether or not there is one.
func (u *Users) ByName(ctx context.Context, name string) (identity.User, error) {
	rows, err := u.candidates(ctx, name)
	if err != nil {
		return identity.User{}, err
	}
	row, ok := identity.Match(name, rows, func(r userRow) string { return r.Username })
	if !ok {
		return identity.User{}, u.noUser()
	}
	return row.checked()
}

// candidates returns the rows that may hold name, in any of its forms.
func (u *Users) candidates(ctx context.Context, name string) ([]userRow, error) {
	if !identity.Typeable(name) || identity.Width(identity.Fold(name)) > identity.MaxLongName {
		return nil, nil
	}
	forms := identity.Forms(name)
	where := func(q *query) string { return u.engine.sameName(q, forms...) }
	rows, err := u.find(ctx, where)
	if errors.Is(err, errUntranslatable) && len(forms) > 1 {
		// A code page has no combining accents, and may still hold the composed form.
		forms = []string{norm.NFC.String(identity.Trim(name))}
		rows, err = u.find(ctx, where)
	}
	if errors.Is(err, errUntranslatable) {
		return nil, nil // a name that the database cannot hold is not in it
	}
	return rows, err
}

func (u *Users) noUser() error {
	if t := u.table.Load(); t != nil && t.rowSecurity {
		return fmt.Errorf("%w, or row-level security hides the row from this database user", identity.ErrNoUser)
	}
	return identity.ErrNoUser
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
		return identity.User{}, u.noUser()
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

// checked leaves out the details that were too large to read.
func (r userRow) checked() (identity.User, error) {
	if r.flaw != "" {
		return identity.User{}, fmt.Errorf("%w: the row of %q is ignored because its %s", identity.ErrNoUser, r.Username, r.flaw)
	}
	for _, detail := range []**string{&r.LastName, &r.FullName, &r.Email, &r.Department, &r.Location} {
		if *detail != nil && **detail == tooLarge {
			*detail = nil
		}
	}
	return r.User, nil
}

var errUntranslatable = errors.New("the database's character set cannot hold the text")

func (u *Users) find(ctx context.Context, where func(*query) string) (rows []userRow, err error) {
	err = u.repeatable(ctx, func(s *session) error {
		rows = nil
		err := s.read(selection{userColumns, where, maxCandidates}, func(r *row) { rows = append(rows, toUser(r)) })
		if err != nil && u.classify(err) == untranslatable {
			return declinedError{errUntranslatable}
		}
		return err
	})
	if errors.Is(err, identity.ErrOversized) {
		return nil, fmt.Errorf("%w: %w", identity.ErrNoUser, err)
	}
	return rows, err
}

var userColumns = []string{
	"IdUser", "Username", "FirstName", "LastName", "FullName", "Email", "Department", "Location", "IdProfile",
	"PasswordChangeRequired", "IsActive", "PasswordHash", "LastSessionDate", "PasswordUpdateDate",
}

func toUser(r *row) userRow {
	id, isGUID := identity.ParseGUID(r.text("IdUser"))
	profile, updated := r.number("IdProfile"), r.instant("PasswordUpdateDate")
	user := userRow{key: r.text("IdUser"), User: identity.User{
		ID: id, Username: r.text("Username"), FirstName: r.text("FirstName"), LastName: r.optional("LastName"),
		FullName: r.optional("FullName"), Email: r.optional("Email"), Department: r.optional("Department"), Location: r.optional("Location"),
		Profile: profile.value, MustChangePassword: r.flag("PasswordChangeRequired"), Active: r.flag("IsActive"),
		PasswordHash: identity.Secret(r.text("PasswordHash")), LastSession: r.instant("LastSessionDate").value, PasswordUpdated: updated.value,
		Oversized: strings.Join(r.oversized, ", "),
	}}
	vital := slices.IndexFunc(r.oversized, func(column string) bool {
		return slices.Contains([]string{"IdUser", "Username", "PasswordHash", "PasswordChangeRequired", "IsActive"}, column)
	})
	switch {
	case vital >= 0:
		user.flaw = r.oversized[vital] + " is too large to read"
	case !isGUID:
		user.flaw = "IdUser is not a GUID"
	case !profile.ok:
		user.flaw = "IdProfile is not a whole number"
	case updated.unreadable:
		user.flaw = "PasswordUpdateDate is not a date"
	}
	return user
}
