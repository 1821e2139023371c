package web

import (
	"bytes"
	"cmp"
	"net/http"

	"gsmauth/internal/web/visit"
)

type tenantDTO struct {
	TenantExists bool    `json:"tenantExists"`
	JSONStyles   *string `json:"jsonStyles"`
}

// resolveReply has the tenant twice: the web client reads it under data, and the
// platform's documentation shows it at the top.
type resolveReply struct {
	envelope[tenantDTO]
	tenantDTO
}

// resolved is the reply for a known tenant, cut at the two places where its theme goes.
var resolved = func() [][]byte {
	tenant := tenantDTO{true, new("")}
	return bytes.Split(encode(resolveReply{success("Tenant is valid.", &tenant), tenant}), []byte(`""`))
}()

func (h *handler) resolve(v *visit.Visit) {
	implied, companyField := h.company(v)
	fields, err := readFields(v, companyField)
	if err != nil {
		refuse(v, err)
		return
	}
	styles, err := h.Tenants.Styles(v.Request.Context(), cmp.Or(fields[0], implied))
	if err == nil {
		send(v, http.StatusOK, resolved[0], styles.JSON, resolved[1], styles.JSON, resolved[2])
		return
	}
	if p := describe(v, err); p.status == http.StatusNotFound {
		send(v, p.status, encode(resolveReply{envelope: failure[tenantDTO](v, p)}))
		return
	}
	refuse(v, err)
}
