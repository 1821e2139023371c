package doctor

import (
	"gsmauth/internal/config"
	"gsmauth/internal/identity"
)

// row warns of a registry row that works here, and not for the platform's other services.
func (s *Section) row(cfg config.Config, t identity.Tenant) {
	if _, err := cfg.SQLServer.Tenant(cfg.Registry, t.Database); err != nil {
		return // a failure, reported with the database
	}
	if why := cfg.SQLServer.OnlyOurs(cfg.Registry, t.Database); why != nil {
		s.warn("only gsmauth can use the registry's row, and the platform's services cannot: "+why.Error(),
			"if they share this registry, run gsmauth tenant update with --server HOST,PORT, which writes the row in the form that both read")
	}
}
