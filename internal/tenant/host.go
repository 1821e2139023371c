package tenant

import (
	"context"
	"net/url"
	"strings"

	"gsmauth/internal/layout"
)

// Implied returns the registry's spelling of the one company that a request for host can
// be about, or "" if it may be about any. Where the host could mean several, the result
// is no company's id. host may have a port.
func (d *Directory) Implied(ctx context.Context, host string) string {
	if d.layout.Single() {
		return layout.DefaultCompany
	}
	if d.layout.Tenancy.Host == "" && d.layout.Domains.Name == "" {
		return ""
	}
	v := d.view.Load()
	if v.readAt.IsZero() {
		v = d.reread(ctx, v)
	}
	const unclear = "\x00"
	host = strings.TrimSuffix(strings.ToLower((&url.URL{Host: strings.TrimSpace(host)}).Hostname()), ".")
	label := d.layout.Tenancy.HostLabel(host)
	for _, domain := range []string{host, label} { // stancl/tenancy stores a subdomain bare
		if key, listed := v.domains[domain]; listed && domain != "" {
			if companies := v.byKey[key]; len(companies) == 1 {
				return companies[0]
			}
			return unclear
		}
	}
	switch t, found := v.find(label); {
	case label == "":
	case found:
		return strings.TrimSpace(t.CompanyID)
	case d.Twinned(label):
		return unclear
	}
	return ""
}
