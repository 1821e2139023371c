package layout

import "strings"

// DefaultCompany is the one company of an application that has no tenants.
const DefaultCompany = "default"

// The marks that a pattern may hold.
const (
	CompanyMark = "{company}"
	KeyMark     = "{key}"
)

// Tenancy is what the table of tenants does not say by itself.
type Tenancy struct {
	// List is the companies, where there is no table of them.
	List []string
	// Database and Schema are patterns, for a tenant whose row does not name one.
	Database, Schema string
	// JSONKey, unless "", says that the column which names them holds a JSON object, with the name under this key.
	JSONKey string
	// Engine is that of the connection strings in a column, if it is not the registry's.
	Engine string
	// SharedUsers says that every user belongs to every tenant.
	SharedUsers bool
	// Host is the pattern of the host names that choose a tenant.
	Host string
}

// Single says that there are no tenants, and so only DefaultCompany.
func (l *Layout) Single() bool { return l.Tenants.Name == "" && l.Tenancy.List == nil }

// Expand fills in a pattern.
func Expand(pattern, company, key string) string {
	return strings.NewReplacer(CompanyMark, company, KeyMark, key).Replace(pattern)
}

// HostLabel returns what stands for the company in host, which is in lower case, or "" if it does not fit Host.
func (t Tenancy) HostLabel(host string) string {
	before, after, _ := strings.Cut(t.Host, CompanyMark)
	label, starts := strings.CutPrefix(host, before)
	label, ends := strings.CutSuffix(label, after)
	if t.Host == "" || !starts || !ends || strings.Contains(label, ".") {
		return ""
	}
	return label
}
