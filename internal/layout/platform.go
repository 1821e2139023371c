package layout

import "gsmauth/internal/identity"

// Platform is the GSM platform's layout. Nothing may change it.
var Platform = &Layout{
	Name: "platform",
	Tenants: Table{Name: "Tenants", Schemas: []string{"", "dbo", "db_ms"}, Columns: []Column{
		{Field: ID, Name: "CompanyId", Kind: NameText, Width: identity.MaxCompanyID, Key: true},
		{Field: Server, Name: "DbServer", Alias: "Server", Width: identity.MaxConnection},
		{Field: Database, Name: "DatabaseName", Alias: "Database", Width: identity.MaxConnection},
		{Field: User, Name: "DbUser", Width: identity.MaxConnection, Nullable: true},
		{Field: Password, Name: "DbPassword", Width: identity.MaxConnection, Nullable: true},
		{Field: Active, Name: "IsActive", Kind: Flag},
		{Field: Theme, Name: "JsonStyles", Kind: LongText, Nullable: true, Optional: true},
	}},
	Users: Table{Name: "Users", Schemas: []string{"db_ms"}, Columns: []Column{
		{Field: ID, Name: "IdUser", Kind: GUID, Key: true},
		{Field: Name, Name: "Username", Kind: NameText, Width: identity.MaxName, Unique: true},
		{Field: FirstName, Name: "FirstName", Width: identity.MaxName},
		{Field: LastName, Name: "LastName", Width: identity.MaxName, Nullable: true},
		{Field: FullName, Name: "FullName", Width: identity.MaxLongName, Nullable: true},
		{Field: Email, Name: "Email", Width: identity.MaxLongName, Nullable: true},
		{Field: Department, Name: "Department", Width: identity.MaxName, Nullable: true},
		{Field: Location, Name: "Location", Width: identity.MaxName, Nullable: true},
		{Field: Profile, Name: "IdProfile", Kind: Integer},
		{Field: MustChange, Name: "PasswordChangeRequired", Kind: Flag},
		{Field: Active, Name: "IsActive", Kind: Flag},
		{Field: Hash, Name: "PasswordHash", Width: identity.MaxHash, Nullable: true},
		{Field: LastLogin, Name: "LastSessionDate", Kind: Instant, Nullable: true},
		{Field: PasswordChanged, Name: "PasswordUpdateDate", Kind: Instant, Nullable: true},
	}},
}
