package layout

import (
	"cmp"
	"slices"
	"strings"
)

// Found is a table or a view of some database.
type Found struct {
	Schema, Name string
	// InDefault says that the table is found without naming its schema.
	InDefault bool
	Columns   []string
}

// Plain drops from a name what naming conventions change: letter case and underscores.
func Plain(name string) string { return strings.ToLower(strings.ReplaceAll(name, "_", "")) }

// Column returns the table's spelling of the first of names that it has, or "".
func (f Found) Column(names ...string) string {
	for _, name := range names {
		if i := slices.IndexFunc(f.Columns, func(c string) bool { return Plain(c) == Plain(name) }); i >= 0 {
			return f.Columns[i]
		}
	}
	return ""
}

// Has says whether the table has every one of names.
func (f Found) Has(names ...string) bool {
	return !slices.ContainsFunc(names, func(name string) bool { return f.Column(name) == "" })
}

// Usual holds the names that applications give the column of a field, likeliest first.
var Usual = map[Field][]string{
	ID:   {"id", "user_id", "id_user", "uid", "uuid", "guid", "account_id", "member_id"},
	Name: {"username", "login", "login_name", "user_login", "email", "email_address", "usuario", "handle", "name"},
	Hash: {
		"password_hash", "hashed_password", "encrypted_password", "password_digest", "password", "passwd", "pass_hash", "pw_hash",
		"pwd_hash", "user_pass", "pwd", "hash", "clave",
	},
	Email:     {"email", "email_address", "user_email", "mail"},
	FirstName: {"first_name", "given_name"},
	LastName:  {"last_name", "family_name", "surname"},
	FullName:  {"full_name", "display_name"},
	Roles:     {"roles", "role"},

	Active: {"is_active", "active", "is_enabled", "enabled", "activo"},
	Disabled: {
		"is_disabled", "disabled", "disabled_at", "is_banned", "banned", "banned_at", "is_blocked", "blocked", "blocked_at",
		"is_suspended", "suspended", "suspended_at", "deactivated_at",
	},
	Deleted:     {"deleted_at", "is_deleted", "deleted", "discarded_at"},
	Locked:      {"locked_at", "is_locked", "locked"},
	LockedUntil: {"locked_until", "banned_until", "suspended_until", "lockout_end", "lockout_end_date_utc"},
	SecondFactor: {
		"two_factor_enabled", "mfa_enabled", "otp_enabled", "totp_enabled", "otp_required_for_login", "two_factor_secret",
		"totp_secret", "mfa_secret", "google2fa_secret", "otp_secret", "encrypted_otp_secret", "otp_secret_key",
	},
}

// signs holds, for each framework, the sets of columns of which any one marks its table of users.
var signs = map[*Layout][][]string{
	identityCore: {{"NormalizedUserName", "PasswordHash", "SecurityStamp"}},
	django:       {{"password", "last_login", "is_superuser"}, {"password", "last_login", "is_staff"}, {"password", "last_login", "date_joined"}},
	laravel:      {{"password", "remember_token"}},
	devise:       {{"encrypted_password"}},
}

// Candidate is a table that may hold a layout's users.
type Candidate struct {
	Layout *Layout
	Found
}

// Recognise lists the tables that may hold users, likeliest first: a framework's, and
// then any that has something like a name and a hash, under Custom.
func Recognise(tables []Found) (candidates []Candidate) {
	byDjango := slices.ContainsFunc(tables, func(t Found) bool { return t.Name == "django_migrations" })
	for _, t := range tables {
		i := slices.IndexFunc(Known, func(l *Layout) bool {
			return slices.ContainsFunc(signs[l], func(columns []string) bool { return t.Has(columns...) })
		})
		switch {
		case i >= 0:
			candidates = append(candidates, Candidate{Known[i], t})
		case byDjango && t.Has("password", "last_login"):
			candidates = append(candidates, Candidate{django, t})
		case t.Column(Usual[Hash]...) != "" && t.Column(Usual[Name]...) != "":
			candidates = append(candidates, Candidate{Custom, t})
		}
	}
	slices.SortStableFunc(candidates, func(a, b Candidate) int { return cmp.Compare(b.likelihood(), a.likelihood()) })
	return candidates
}

func (c Candidate) likelihood() (score int) {
	for _, sign := range []bool{
		c.Layout != Custom, Plain(c.Name) == Plain(c.Layout.Users.Name), strings.HasSuffix(strings.TrimSuffix(Plain(c.Name), "s"), "user"), c.InDefault,
	} {
		if score *= 2; sign {
			score++
		}
	}
	return score
}
