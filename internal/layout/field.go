package layout

// Field is what a column means, whatever its name.
type Field string

// The fields of both tables.
const (
	ID     Field = "id"
	Active Field = "active"
)

// The fields of a user.
const (
	Name            Field = "name"
	Hash            Field = "hash"
	FirstName       Field = "first_name"
	LastName        Field = "last_name"
	FullName        Field = "full_name"
	Email           Field = "email"
	Department      Field = "department"
	Location        Field = "location"
	Profile         Field = "profile"
	MustChange      Field = "must_change"
	LastLogin       Field = "last_login"
	PasswordChanged Field = "password_changed"
)

// The fields of a tenant.
const (
	Server   Field = "server"
	Database Field = "database"
	User     Field = "user"
	Password Field = "password"
	Theme    Field = "theme"
)
