package web

import (
	"net/http"

	"gsmauth/internal/web/visit"
)

func health(v *visit.Visit) { send(v, http.StatusOK, []byte(`{"message":"Auth is healthy."}`)) }

// Readiness is the state of what all tenants share.
type Readiness struct {
	Stopping bool
	// Usable says that there is a copy of the registry to serve from.
	Usable                  bool
	RegistryAway, StateAway bool
}

type readyDTO struct {
	Status   string `json:"status"`
	Registry string `json:"registry"`
	State    string `json:"state"`
}

// ready stays 200 while a shared store is away: every replica would fail the check
// together, and logins still work.
func (h *handler) ready(v *visit.Visit) {
	r := h.Ready()
	word := map[bool]string{false: "ok", true: "away"}
	status, reply := http.StatusOK, readyDTO{"ready", word[r.RegistryAway], word[r.StateAway]}
	switch {
	case r.Stopping:
		status, reply.Status = http.StatusServiceUnavailable, "stopping"
	case !r.Usable:
		status, reply.Status = http.StatusServiceUnavailable, "unavailable"
	case r.RegistryAway || r.StateAway:
		reply.Status = "degraded"
	}
	send(v, status, encode(reply))
}
