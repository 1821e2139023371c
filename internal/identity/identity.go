// Package identity holds the types that every layer shares: tenants, users,
// token claims, the rule by which names match, and the errors that decide a reply.
// It imports nothing of the project.
package identity

import "time"

// Tenant is a registry row, less its theme, which is large and read on its own.
type Tenant struct {
	CompanyID string
	Database  Database
	Active    bool
	// Oversized names the columns that were too large to read. The row is then unusable.
	Oversized string
}

// Database says where a tenant's users are, in the registry's own words.
type Database struct {
	Server   string
	Name     string
	User     string
	Password Secret
}

// User is a row of a tenant's Users table. A nil text or a zero time is NULL.
type User struct {
	ID                 string // a GUID in lower case
	Username           string
	FirstName          string
	LastName           *string
	FullName           *string
	Email              *string
	Department         *string
	Location           *string
	Profile            int32
	MustChangePassword bool
	Active             bool
	PasswordHash       Secret
	LastSession        time.Time
	PasswordUpdated    time.Time
	// Oversized names the columns that were too large to read, and were left out.
	Oversized string
}

// PasswordStamp names the user's current password by when it was set, in Unix
// microseconds, or 0 if that is not recorded. Rehashing a password keeps its stamp.
func (u User) PasswordStamp() int64 {
	if u.PasswordUpdated.IsZero() {
		return 0
	}
	return u.PasswordUpdated.UnixMicro()
}

// Claims is what a token says of its bearer.
type Claims struct {
	TokenID   string // empty in tokens of the .NET service
	UserID    string
	CompanyID string
	Profile   int32
	IssuedAt  time.Time
	ExpiresAt time.Time
	// PasswordStamp is the user's at sign-in; nil in tokens of the .NET service.
	PasswordStamp *int64
}

// The widths of the platform's text columns. SQL Server counts them in UTF-16
// code units, so measure with Width.
const (
	MaxCompanyID  = 50
	MaxConnection = 255 // each field of Database
	MaxName       = 100 // Username, FirstName, LastName, Department, Location
	MaxLongName   = 200 // FullName, Email
	MaxHash       = 500
)

// MaxPasswordBytes bounds the password that a login or a change may carry.
const MaxPasswordBytes = 1024
