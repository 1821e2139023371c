package roster

import (
	"math/bits"
	"regexp"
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

	secrets = Password | PasswordHash
)

// headers gives each column's name, in the order of the constants, and the keys of the
// other headers that mean it, best first. Those of IsActive are in standing.go.
var headers = [...]struct {
	name string
	// usual is taken wherever the column is absent.
	usual string
	// foreign is taken only beside a usual name. A list in the table's own names may have
	// an Office or an Initial password that is not meant to overwrite anything.
	foreign string
	// vague is only ever suggested: a Role need not be a profile's number.
	vague string
}{
	{name: "IdUser", vague: "id userid guid idusuario"},
	{name: "Username", usual: "user login loginname logonname userlogin userlogonname accountname userprincipalname upn samaccountname uid " +
		"cognitousername emailaddressrequired primaryemail usuario nombredeusuario nombreusuario nombreprincipaldeusuario"},
	{name: "FirstName", usual: "givenname first nombre nombres", foreign: "namegivenname nombredepila", vague: "name"},
	{name: "LastName", usual: "surname familyname last apellidos apellido", foreign: "sn namefamilyname"},
	{name: "FullName", usual: "displayname nombrecompleto", foreign: "namefullname nombreparamostrar nombreyapellidos", vague: "name"},
	{name: "Email", usual: "emailaddress mail correoelectronico correo", foreign: "primaryemail useremail direcciondecorreoelectronico"},
	{name: "Department", usual: "dept departamento"},
	{name: "Location", usual: "ubicacion sede", foreign: "office officelocation physicaldeliveryofficename oficina"},
	{name: "IdProfile", usual: "profileid idperfil perfil", vague: "profile role rol"},
	{name: "PasswordChangeRequired", usual: "mustchangepassword changepassword cambiarcontrasena cambiarclave", vague: "passwordchange",
		foreign: "changepasswordatnextsignin changepasswordatnextlogin changepasswordatlogon forcechangepasswordnextsignin passwordexpired"},
	{name: "IsActive"},
	{name: "Password", usual: "newpassword contrasena pwd", foreign: "initialpassword temporarypassword accountpassword passwordprofile contrasenainicial",
		vague: "pass clave"},
	{name: "PasswordHash", vague: "hash"},
	{name: "LastSessionDate", vague: "lastsession lastlogin"},
	{name: "PasswordUpdateDate", vague: "passwordupdated"},
}

// Has reports whether c includes any of columns.
func (c Column) Has(columns Column) bool { return c&columns != 0 }

// String returns the column's name as the Users table spells it.
func (c Column) String() string {
	if c.count() == 1 && c <= PasswordUpdateDate {
		return headers[c.index()].name
	}
	return c.join(" or ")
}

func (c Column) join(separator string) string {
	var names []string
	for column := range c.each {
		names = append(names, headers[column.index()].name)
	}
	return strings.Join(names, separator)
}

func (c Column) each(yield func(Column) bool) {
	for column := IDUser; column <= PasswordUpdateDate; column <<= 1 {
		if c.Has(column) && !yield(column) {
			return
		}
	}
}

func (c Column) count() int { return bits.OnesCount16(uint16(c)) }
func (c Column) index() int { return bits.TrailingZeros16(uint16(c)) }

// headerKey drops what may vary in a header: case, accents, spacing and punctuation.
func headerKey(header string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKD.String(header))
}

// columnNamed returns the column whose own name has that key, or 0.
func columnNamed(key string) Column {
	for i, known := range headers {
		if strings.EqualFold(key, known.name) {
			return 1 << i
		}
	}
	return 0
}

// heading is a header as written, and the keys by which it is looked up.
type heading struct {
	title, key string
	// Directories' templates write "Label [property] Required" or "Label [Required]".
	// Any other header's label is its key.
	label, property string
}

var annotated = regexp.MustCompile(`^([^\[]+)\[([A-Za-z ]+)\][\pL ]*$`)

func newHeading(text string) heading {
	const longest = 256 // bytes; more than any name, and a bound on the work
	h := heading{title: trim(text)}
	if len(h.title) > longest {
		h.key = strings.ToLower(h.title[:longest])
		h.label = h.key
		return h
	}
	h.key = headerKey(h.title)
	h.label = h.key
	if strings.Contains(h.title, "[") {
		if parts := annotated.FindStringSubmatch(h.title); parts != nil {
			h.label, h.property = headerKey(parts[1]), headerKey(parts[2])
		}
	}
	return h
}

// is reports whether an option's key names this header.
func (h heading) is(key string) bool { return h.title != "" && (key == h.key || key == h.label) }

// rank returns the place of the header among keys, or -1.
func (h heading) rank(keys string) int {
	place := 0
	for key := range strings.FieldsSeq(keys) {
		if h.is(key) || key == h.property {
			return place
		}
		place++
	}
	return -1
}

// otherNames has the keys that mean each column: its own, the usual and the foreign.
var otherNames = func() (keys [len(headers)]string) {
	for i, known := range headers {
		keys[i] = strings.ToLower(known.name) + " " + known.usual + " " + known.foreign
	}
	keys[IsActive.index()] = ""
	return keys
}()

var columnsByName = func() map[string]Column {
	columns := map[string]Column{}
	for i, keys := range otherNames {
		for key := range strings.FieldsSeq(keys) {
			columns[key] |= 1 << i
		}
	}
	return columns
}()

// meanings returns the columns of which this is a name, other than IsActive.
func (h heading) meanings() Column {
	return columnsByName[h.key] | columnsByName[h.label] | columnsByName[h.property]
}

// resembling returns a column, among those absent, that an unknown header may stand for, or 0.
func resembling(key string, absent Column) Column {
	var prefixed Column
	for column := range absent.each {
		known := headers[column.index()]
		switch name := strings.ToLower(known.name); {
		case withinEdits(key, name, 2), slices.Contains(strings.Fields(known.vague), key):
			return column
		case prefixed == 0 && strings.HasPrefix(key, name) && column != Password:
			prefixed = column
		}
	}
	return prefixed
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
