package web

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"gsmauth/internal/auth"
	"gsmauth/internal/identity"
	"gsmauth/internal/web/signin"
	"gsmauth/internal/web/visit"
)

var (
	verified  = encode(success[none]("Token is valid.", nil))
	preflight = encode(success[none]("A preflight needs no token.", nil))

	errOtherCompany = &problem{http.StatusForbidden, forbidden, "This route is for another company.", ""}
	errOtherProfile = &problem{http.StatusForbidden, forbidden, "This route is for other profiles.", ""}
	errMustChange   = &problem{http.StatusForbidden, forbidden, "The password must be changed first.", ""}

	auditReasons = map[error]string{errOtherCompany: auth.OtherCompany, errOtherProfile: auth.OtherProfile, errMustChange: auth.MustChangePassword}
)

func (h *handler) verify(v *visit.Visit) {
	if v.Request.ContentLength != 0 {
		// A proxy may announce its client's body and never send it. Before reusing the
		// connection net/http would wait for it, and hold the reply back meanwhile.
		v.Header().Set("Connection", "close")
		defer func() { _ = http.NewResponseController(v).SetReadDeadline(time.Now().Add(time.Second)) }()
	}
	query, unreadable := url.ParseQuery(v.Request.URL.RawQuery)
	if unreadable == nil && isOn(query, "allow_preflight") && isPreflight(v) {
		send(v, http.StatusOK, preflight)
		return
	}
	p, err := h.Auth.Verify(v.Request.Context(), v.Token())
	if err != nil {
		h.turnAway(v, query, err)
		return
	}
	if err = h.meets(p, query); unreadable != nil {
		err = misconfigured("The query cannot be read.")
	}
	if err != nil {
		h.Auth.Forbid(v.Caller(), p, cmp.Or(auditReasons[err], auth.Misconfigured))
		h.turnAway(v, query, err)
		return
	}
	values := []string{p.CompanyID, strconv.Itoa(int(p.User.Profile)), p.User.ID}
	header := v.Header()
	header["X-Company-Id"], header["X-Profile-Id"], header["X-User-Id"] = values[0:1:1], values[1:2:2], values[2:3:3]
	send(v, http.StatusOK, verified)
}

// isOn says whether an option is given, and is true each time.
func isOn(query url.Values, name string) bool {
	return query.Has(name) && !slices.ContainsFunc(query[name], func(value string) bool { return value != "true" })
}

// isPreflight says whether the proxy asks about a CORS preflight. Browsers add no token to
// one, and a service might act on one that nobody has checked. Nor does it count if the
// option is in the client's own query, which a careless proxy passes on.
func isPreflight(v *visit.Visit) bool {
	check := v.Request.Header
	_, rawQuery, _ := strings.Cut(check.Get("X-Forwarded-Uri"), "?")
	own, _ := url.ParseQuery(rawQuery)
	return slices.Equal(check["X-Forwarded-Method"], []string{http.MethodOptions}) &&
		check.Get("Origin") != "" && check.Get("Access-Control-Request-Method") != "" && len(v.Tokens()) == 0 && !own.Has("allow_preflight")
}

// turnAway refuses a check, and names the sign-in page where that would help.
func (h *handler) turnAway(v *visit.Visit, query url.Values, err error) {
	p := describe(v, err)
	status := p.status
	if h.Page != nil && (errors.Is(err, identity.ErrToken) || errors.Is(err, errMustChange)) {
		if page := signin.Offer(v); page != "" {
			v.Header().Set("X-Sign-In", page)
			if isOn(query, "redirect") {
				// With the origin, since Traefik would resolve a path against this service's address.
				v.Header().Set("Location", signin.Origin(v)+page)
				status = http.StatusSeeOther
			}
		}
	}
	send(v, status, encode(failure[none](v, p)))
}

// meets checks p against a proxy's conditions. One that is repeated must hold each
// time, and one that cannot be understood lets nobody through.
func (h *handler) meets(p auth.Principal, query url.Values) error {
	for name := range query {
		if name != "require_company" && name != "require_profile" && strings.HasPrefix(strings.ToLower(name), "require") {
			return misconfigured("The conditions are require_company and require_profile.")
		}
	}
	for _, company := range query["require_company"] {
		if !h.Auth.IsCompany(company, p) {
			return errOtherCompany
		}
	}
	for _, list := range query["require_profile"] {
		if err := hasProfile(p.User.Profile, list); err != nil {
			return err
		}
	}
	if p.User.MustChangePassword && !isOn(query, "allow_password_change") {
		return errMustChange
	}
	return nil
}

func hasProfile(profile int32, list string) error {
	var err error = errOtherProfile
	for entry := range strings.SplitSeq(list, ",") {
		allowed, notNumber := strconv.ParseInt(strings.TrimSpace(entry), 10, 32)
		if notNumber != nil {
			return misconfigured("require_profile must be whole numbers joined by commas.")
		}
		if int32(allowed) == profile {
			err = nil
		}
	}
	return err
}

// misconfigured is a 403, since a proxy would turn any other refusal into a bare 500.
func misconfigured(details string) error {
	return &problem{http.StatusForbidden, forbidden, "This route's conditions are not valid.", details}
}
