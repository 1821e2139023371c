package web

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"gsmauth/internal/auth"
)

var identityHeaders = []string{"X-Company-Id", "X-Profile-Id", "X-User-Id", "X-User-Name", "X-User-Email", "X-User-Roles"}

// maxRolesHeader leaves room within the 8 KB that servers allow a header.
const maxRolesHeader = 6000

// identify says who p is. A header is sent even if empty, so that a proxy which copies it
// replaces a client's own.
func identify(header http.Header, p auth.Principal) {
	var email string
	if p.User.Email != nil {
		email = *p.User.Email
	}
	var roles strings.Builder
	for _, role := range p.User.Roles {
		if role = strings.ReplaceAll(headerText(role), ",", "%2C"); roles.Len()+len(role) < maxRolesHeader {
			roles.WriteString("," + role)
		}
	}
	values := []string{
		p.CompanyID, strconv.Itoa(int(p.User.Profile)), headerText(p.User.ID),
		headerText(strings.TrimRight(p.User.Username, " ")), headerText(strings.TrimRight(email, " ")), strings.TrimPrefix(roles.String(), ","),
	}
	for i, name := range identityHeaders {
		header[name] = values[i : i+1 : i+1]
	}
}

// headerText percent-encodes what a header would not carry whole: % itself, all but
// printable ASCII, and a space at the start.
func headerText(text string) string {
	unsafe := func(r rune) bool { return r < ' ' || r > '~' || r == '%' }
	if !strings.ContainsFunc(text, unsafe) && !strings.HasPrefix(text, " ") {
		return text
	}
	var encoded strings.Builder
	for i, b := range []byte(text) {
		if unsafe(rune(b)) || i == 0 && b == ' ' {
			fmt.Fprintf(&encoded, "%%%02X", b)
		} else {
			encoded.WriteByte(b)
		}
	}
	return encoded.String()
}
