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
	errOtherRole    = &problem{http.StatusForbidden, forbidden, "This route is for other roles.", ""}
	errOtherHost    = &problem{http.StatusForbidden, forbidden, "This host is another company's.", ""}
	errMustChange   = &problem{http.StatusForbidden, forbidden, "The password must be changed first.", ""}
	errNoCode       = &problem{http.StatusForbidden, forbidden, "This route needs a second factor.", "code_required"}
	errNoFactor     = &problem{http.StatusForbidden, forbidden, "This route needs a second factor.", "enrolment_required"}

	// offers holds the screen at which a browser can mend a refusal.
	offers = map[error]auth.Step{
		identity.ErrToken: auth.StepPassword, errMustChange: auth.StepPassword, errOtherHost: auth.StepPassword,
		errNoCode: auth.StepCode, errNoFactor: auth.StepEnrol,
	}

	auditReasons = map[error]string{
		errOtherCompany: auth.OtherCompany, errOtherHost: auth.OtherCompany, errOtherRole: auth.OtherRole,
		errOtherProfile: auth.OtherProfile, errMustChange: auth.MustChangePassword, errNoCode: auth.NoSecondFactor, errNoFactor: auth.NoSecondFactor,
	}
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
	if err = cmp.Or(h.isAtHome(v, p), h.meets(p, query)); unreadable != nil {
		err = misconfigured("The query cannot be read.")
	}
	if err != nil {
		h.Auth.Forbid(v.Caller(), p, cmp.Or(auditReasons[err], auth.Misconfigured))
		h.turnAway(v, query, err)
		return
	}
	identify(v.Header(), p)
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
	for cause, step := range offers {
		if h.Page == nil || !errors.Is(err, cause) {
			continue
		}
		if page := signin.Offer(v, step); page != "" {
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
		if !slices.Contains([]string{"require_company", "require_profile", "require_role", "require_second_factor"}, name) && strings.HasPrefix(strings.ToLower(name), "require") {
			return misconfigured("The conditions are require_company, require_profile, require_role and require_second_factor.")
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
	for _, list := range query["require_role"] {
		if err := hasRole(p.User.Roles, list); err != nil {
			return err
		}
	}
	if p.User.MustChangePassword && !isOn(query, "allow_password_change") {
		return errMustChange
	}
	for _, value := range query["require_second_factor"] {
		switch {
		case value != "true" && value != "false":
			return misconfigured("require_second_factor must be true or false.")
		case value == "false", p.Proved:
		case p.Enrolled:
			return errNoCode
		default:
			return errNoFactor
		}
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

func hasRole(roles []string, list string) error {
	var err error = errOtherRole
	for role := range strings.SplitSeq(list, ",") {
		if role = strings.TrimSpace(role); role == "" {
			return misconfigured("require_role must be names joined by commas.")
		} else if slices.Contains(roles, role) {
			err = nil
		}
	}
	return err
}

// isAtHome refuses a token on another company's host. Every host that the request names
// counts, since a proxy may have added the true one to a client's own.
func (h *handler) isAtHome(v *visit.Visit, p auth.Principal) error {
	foreign := func(host string) bool {
		company := h.Tenants.Implied(v.Request.Context(), host)
		return company != "" && company != p.CompanyID
	}
	for _, line := range v.Request.Header["X-Forwarded-Host"] {
		for host := range strings.SplitSeq(line, ",") {
			if foreign(host) {
				return errOtherHost
			}
		}
	}
	if foreign(v.Host()) {
		return errOtherHost
	}
	return nil
}

// misconfigured is a 403, since a proxy would turn any other refusal into a bare 500.
func misconfigured(details string) error {
	return &problem{http.StatusForbidden, forbidden, "This route's conditions are not valid.", details}
}
