package tenant

import (
	"cmp"
	"context"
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
	// Proxies route on what precedes the first colon, and django-tenants drops www.
	host, _, _ = strings.Cut(strings.ToLower(strings.TrimSpace(host)), ":")
	host = strings.TrimSuffix(host, ".")
	return cmp.Or(d.chosenBy(v, host), d.chosenBy(v, strings.TrimPrefix(host, "www.")))
}

func (d *Directory) chosenBy(v *view, host string) string {
	const unclear = "\x00"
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
