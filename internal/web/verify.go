package web

import (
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
	verified = encode(success[none]("Token is valid.", nil))

	errOtherCompany = &problem{http.StatusForbidden, forbidden, "This route is for another company.", ""}
	errOtherProfile = &problem{http.StatusForbidden, forbidden, "This route is for other profiles.", ""}
	errMustChange   = &problem{http.StatusForbidden, forbidden, "The password must be changed first.", ""}
)

func (h *handler) verify(v *visit.Visit) {
	if v.Request.ContentLength != 0 {
		// A proxy may announce its client's body and never send it. Before reusing the
		// connection net/http would wait for it, and hold the reply back meanwhile.
		v.Header().Set("Connection", "close")
		defer func() { _ = http.NewResponseController(v).SetReadDeadline(time.Now().Add(time.Second)) }()
	}
	p, err := h.Auth.Verify(v.Request.Context(), v.Token())
	if err == nil {
		err = meets(p, v.Request.URL.RawQuery)
	}
	if err != nil {
		if h.Page != nil && (errors.Is(err, identity.ErrToken) || errors.Is(err, errMustChange)) {
			signin.Offer(v.Header(), v.Request.Header)
		}
		refuse(v, err)
		return
	}
	values := []string{p.CompanyID, strconv.Itoa(int(p.User.Profile)), p.User.ID}
	header := v.Header()
	header["X-Company-Id"], header["X-Profile-Id"], header["X-User-Id"] = values[0:1:1], values[1:2:2], values[2:3:3]
	send(v, http.StatusOK, verified)
}

// meets checks p against a proxy's conditions. One that is repeated must hold each
// time, and one that cannot be understood lets nobody through.
func meets(p auth.Principal, rawQuery string) error {
	query, err := url.ParseQuery(rawQuery)
	if err != nil {
		return misconfigured("The query cannot be read.")
	}
	mustChange := p.User.MustChangePassword
	for name, values := range query {
		for _, value := range values {
			switch name {
			case "require_company":
				if identity.Fold(value) != identity.Fold(p.CompanyID) {
					return errOtherCompany
				}
			case "require_profile":
				if err := hasProfile(p.User.Profile, value); err != nil {
					return err
				}
			case "allow_password_change":
				mustChange = mustChange && slices.ContainsFunc(values, func(v string) bool { return v != "true" })
			default:
				if strings.HasPrefix(strings.ToLower(name), "require") {
					return misconfigured("The conditions are require_company and require_profile.")
				}
			}
		}
	}
	if mustChange {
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
