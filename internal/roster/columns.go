package roster

import (
	"math/bits"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// Column is a column of a user list, or several joined with |.
type Column uint16

// The columns of the Users table, and Password.
const (
	IDUser Column = 1 << iota
	Username
	FirstName
	LastName
	FullName
	Email
	Department
	Location
	IDProfile
	PasswordChangeRequired
	IsActive
	Password
	PasswordHash
	LastSessionDate
	PasswordUpdateDate
)

// headers gives each column's name, in the order of the constants, and the keys of other
// headers that may mean it. Those are only ever suggested: "Disabled" is not IsActive.
var headers = [...]struct{ name, akin string }{
	{"IdUser", "id userid guid idusuario"},
	{"Username", "user login usuario nombredeusuario"},
	{"FirstName", "first name givenname nombre nombres"},
	{"LastName", "last surname familyname apellido apellidos"},
	{"FullName", "name displayname nombrecompleto"},
	{"Email", "emailaddress correo correoelectronico"},
	{"Department", "dept departamento"},
	{"Location", "ubicacion sede"},
	{"IdProfile", "profile profileid role perfil idperfil rol"},
	{"PasswordChangeRequired", "mustchangepassword changepassword passwordchange cambiarcontrasena cambiarclave"},
	{"IsActive", "active inactive enabled isenabled disabled isdisabled status activo activa inactivo habilitado estado"},
	{"Password", "pass pwd newpassword contrasena clave"},
	{"PasswordHash", "hash"},
	{"LastSessionDate", "lastsession lastlogin"},
	{"PasswordUpdateDate", "passwordupdated"},
}

// Has reports whether c includes any of columns.
func (c Column) Has(columns Column) bool { return c&columns != 0 }

// String returns the column's name as the Users table spells it.
func (c Column) String() string {
	if bits.OnesCount16(uint16(c)) == 1 && c <= PasswordUpdateDate {
		return headers[bits.TrailingZeros16(uint16(c))].name
	}
	var names []string
	for i, header := range headers {
		if c.Has(1 << i) {
			names = append(names, header.name)
		}
	}
	return strings.Join(names, " or ")
}

// headerKey drops what may vary in a header: case, accents, spacing and punctuation.
func headerKey(header string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKD.String(header))
}

// columnNamed returns the column that header names, or 0.
func columnNamed(header string) Column {
	if len(header) > maxCellBytes {
		return 0
	}
	key := headerKey(header)
	for i, known := range headers {
		if strings.EqualFold(key, known.name) {
			return 1 << i
		}
	}
	return 0
}

// isHeader tells a header from a title: it names two different columns or more.
func isHeader(cells []cell) bool {
	var named Column
	for _, c := range cells {
		named |= columnNamed(c.text)
	}
	return bits.OnesCount16(uint16(named)) >= 2
}

// resembling returns a column, among those absent, that an unknown header may stand for, or 0.
func resembling(header string, absent Column) Column {
	key := headerKey(header)
	var vague Column
	for i, known := range headers {
		name := strings.ToLower(known.name)
		switch column := Column(1 << i); {
		case !absent.Has(column):
		case withinEdits(key, name, 2), slices.Contains(strings.Fields(known.akin), key):
			return column
		case vague == 0 && strings.HasPrefix(key, name) && column != Password:
			vague = column
		}
	}
	return vague
}

// withinEdits reports whether so many insertions, deletions or changes turn a into b.
func withinEdits(a, b string, edits int) bool {
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	if a == "" || b == "" {
		return len(a)+len(b) <= edits
	}
	return edits > 0 &&
		(withinEdits(a[1:], b, edits-1) || withinEdits(a, b[1:], edits-1) || withinEdits(a[1:], b[1:], edits-1))
}
