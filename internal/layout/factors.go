package layout

// The fields of the tables of second factors. No settings file maps them.
const (
	Owner   Field = "owner"
	Version Field = "version"
	Sort    Field = "kind"
	Label   Field = "label"
	Data    Field = "data"
	Counter Field = "counter"
	Created Field = "created"
	Used    Field = "used"

	Provider  Field = "provider"
	Device    Field = "device"
	Step      Field = "step"
	Start     Field = "start"
	Digits    Field = "digits"
	Tolerance Field = "tolerance"
	Drift     Field = "drift"
	Failures  Field = "failures"
	FailedAt  Field = "failed_at"
)

// Factors is gsmauth's own table, in every layout. It is in the schema of the table of users.
var Factors = &Table{Name: "gsmauth_factors", Optional: true, Columns: []Column{
	needs(ID, "id"), needs(Owner, "owner"), needs(User, "user_id"), needs(Version, "version"), needs(Sort, "kind"), needs(Label, "name"),
	needs(Data, "data"), needs(Counter, "counter"), needs(Created, "created"), needs(Used, "used"),
}}

// Secrets are the tables in which an application keeps second factors that gsmauth can check.
type Secrets struct {
	// Tokens is ASP.NET Core Identity's. The rest are django-otp's: a Sheet is a static device, and has Codes.
	Tokens, Clocks, Sheets, Codes Table
}

var identitySecrets = Secrets{Tokens: Table{Name: "AspNetUserTokens", Alias: "asp_net_user_tokens", Optional: true, Columns: []Column{
	{Field: User, Name: "UserId", Alias: "user_id"}, {Field: Provider, Name: "LoginProvider", Alias: "login_provider"},
	needs(Label, "Name"), needs(Data, "Value"),
}}}

var djangoSecrets = Secrets{
	Clocks: Table{Name: "otp_totp_totpdevice", Optional: true, Columns: []Column{
		needs(ID, "id"), needs(User, "user_id"), needs(Label, "name"), needs(Confirmed, "confirmed"), needs(Data, "key"), needs(Step, "step"),
		needs(Start, "t0"), needs(Digits, "digits"), needs(Tolerance, "tolerance"), needs(Drift, "drift"), needs(Counter, "last_t"),
		mayHave(Failures, "throttling_failure_count"), mayHave(FailedAt, "throttling_failure_timestamp"), mayHave(Used, "last_used_at"),
	}},
	Sheets: Table{Name: "otp_static_staticdevice", Optional: true, Columns: []Column{needs(ID, "id"), needs(User, "user_id"), needs(Confirmed, "confirmed")}},
	Codes:  Table{Name: "otp_static_statictoken", Optional: true, Columns: []Column{needs(ID, "id"), needs(Device, "device_id"), needs(Data, "token")}},
}
