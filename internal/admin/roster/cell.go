package roster

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"gsmauth/internal/identity"
	"gsmauth/internal/password"
	"gsmauth/internal/policy"
)

// maxCellBytes is more than any column holds. It bounds the work spent on a cell.
const maxCellBytes = 2048

// null is how SQL Server's tools write an empty cell. Null is a surname.
const null = "NULL"

type cellKind uint8

const (
	textCell   cellKind = iota
	quotedCell          // text that a CSV file has in quotes
	numberCell          // the rest are only in workbooks
	truthCell
	brokenCell // an error, or a formula that was never calculated
)

type cell struct {
	text   string
	kind   cellKind
	digits numberFormat // of a numberCell
}

func (c cell) blank() bool {
	if c.kind == brokenCell || len(c.text) > maxCellBytes {
		return false
	}
	text := trim(c.text)
	return text == "" || text == null
}

func (c cell) padded() bool { return c.kind == textCell && c.text != strings.TrimSpace(c.text) }

// trim drops the space around text, including the kinds without width that come with pasting.
func trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || r == '\u200b' || r == '\ufeff' })
}

// readCell stores a cell that is not blank. No error quotes more than a few characters
// of it, since a password may have been put in the wrong column.
func (t *table) readCell(row *Row, column Column, c cell) (err error) {
	if err := t.doubt.check(column, c.text); err != nil {
		return err
	}
	switch {
	case c.kind == brokenCell:
		return errors.New("holds an error, or a formula without a saved result: put the value itself in the cell")
	case len(c.text) > maxCellBytes:
		return fmt.Errorf("is far too long, at more than %d bytes", maxCellBytes)
	case !utf8.ValidString(c.text) || strings.ContainsRune(c.text, utf8.RuneError):
		return errors.New("has a character that is damaged or in another encoding: retype it, or check --encoding")
	}
	user := &row.User
	optional := func(width int) *string {
		var text string
		text, err = t.readText(c, width)
		return &text
	}
	switch column {
	case IDUser:
		id, ok := identity.ParseGUID(trim(c.text))
		if !ok {
			return errors.New("is not a GUID such as 6f9619ff-8b86-d011-b42d-00c04fc964ff")
		}
		user.ID = id
	case Username:
		user.Username, err = t.readUsername(c)
	case FirstName:
		user.FirstName, err = t.readText(c, identity.MaxName)
	case LastName:
		user.LastName = optional(identity.MaxName)
	case FullName:
		user.FullName = optional(identity.MaxLongName)
	case Email:
		user.Email = optional(identity.MaxLongName)
	case Department:
		user.Department = optional(identity.MaxName)
	case Location:
		user.Location = optional(identity.MaxName)
	case IDProfile:
		user.Profile, err = readInteger(c)
	case PasswordChangeRequired:
		user.MustChangePassword, err = readTruth(c)
	case IsActive:
		user.Active, err = readTruth(c)
	case Password:
		row.Password, err = readPassword(c)
	case PasswordHash:
		user.PasswordHash, err = readHash(c)
	case LastSessionDate:
		user.LastSession, err = t.readDate(c)
	case PasswordUpdateDate:
		user.PasswordUpdated, err = t.readDate(c)
	}
	return err
}

var (
	// What Excel leaves in a CSV file in place of a long number, or of a value that it
	// took for a formula.
	roundedNumber = regexp.MustCompile(`^\d([.,]\d+)?E\+\d\d$`)
	formulaError  = regexp.MustCompile(`^#(N/A|N/D|[¿¡]?[A-Z][A-Z/0]+[?!])$`)
	// textFormula is a common way to keep Excel from dropping zeros: ="007".
	textFormula = regexp.MustCompile(`^="([^"]+)"$`)
	// garbled is an accented letter of UTF-8 that Excel opened as Windows-1252 and saved: JosÃ©.
	garbled = regexp.MustCompile(`Ã[¡-º¼‘‰“š]`)
)

func mangled(text string) bool {
	return strings.HasPrefix(text, "#") && formulaError.MatchString(text) ||
		strings.Contains(text, "E+") && roundedNumber.MatchString(text)
}

var errNotText = errors.New("the spreadsheet has turned this value into a number, a date or an error, which may have changed it: format the column as Text and enter it again")

func (t *table) readText(c cell, width int) (string, error) {
	text := trim(c.text)
	switch {
	case c.kind == numberCell:
		return shownNumber(c)
	case c.kind == truthCell, mangled(text):
		return "", errNotText
	case guarded(c.text):
		text = c.text[1:]
	case guarded(text):
		text = text[1:]
	case strings.HasPrefix(text, "="):
		text = textFormula.ReplaceAllString(text, "$1")
	}
	if t.doubt == assumedWestern && !looksWestern(text) {
		return "", errNotWestern
	}
	if garbled.MatchString(text) {
		return "", errors.New("has an accented letter that was garbled, as when é becomes Ã©: retype it, or open the original in Excel with Data, From Text/CSV, as UTF-8")
	}
	text = norm.NFC.String(text)
	if at := strings.IndexFunc(text, isForbiddenControl); at >= 0 {
		return "", hiddenCharacter(text[at:])
	}
	if n := identity.Width(text); n > width {
		return "", fmt.Errorf("has %d characters, and the column holds %d", n, width)
	}
	return text, nil
}

func isForbiddenControl(r rune) bool {
	return unicode.IsControl(r) && !strings.ContainsRune("\t\r\n", r)
}

func hiddenCharacter(text string) error {
	r, _ := utf8.DecodeRuneInString(text)
	return fmt.Errorf("has the invisible character %U: remove it", r)
}

// readUsername is stricter than readText, since the user has to type the name.
func (t *table) readUsername(c cell) (string, error) {
	if c.kind == textCell || c.kind == quotedCell {
		c.text = identity.Trim(c.text) // before its width is measured
	}
	name, err := t.readText(c, identity.MaxName)
	if err != nil {
		return "", err
	}
	if name = identity.Trim(name); name == "" {
		return "", errors.New("is empty")
	}
	const joiners = "\u200c\u200d" // part of the spelling in some scripts
	if at := strings.IndexFunc(name, func(r rune) bool { return !unicode.IsPrint(r) && !strings.ContainsRune(joiners, r) }); at >= 0 {
		return "", hiddenCharacter(name[at:])
	}
	t.numbered = t.numbered || c.kind == numberCell && c.digits == general
	return name, nil
}

// shownNumber returns a numeric cell as the sheet shows it, where that is certain.
func shownNumber(c cell) (string, error) {
	const exactBelow = 1e15 // a spreadsheet keeps 15 digits
	n, err := strconv.ParseFloat(c.text, 64)
	if err != nil || c.digits == ornate || n < 0 || n >= exactBelow || n != math.Trunc(n) {
		return "", errNotText
	}
	return fmt.Sprintf("%0*d", int(c.digits), int64(n)), nil
}

func readPassword(c cell) (identity.Secret, error) {
	switch {
	case c.kind == numberCell, c.kind == truthCell, mangled(c.text):
		return "", errNotText
	case strings.ContainsFunc(c.text, unicode.IsControl):
		return "", errors.New("has a line break, a tab or another character that cannot be typed at sign-in: remove it")
	}
	return identity.Secret(c.text), nil
}

func readHash(c cell) (identity.Secret, error) {
	hash := identity.Secret(trim(c.text))
	if len(hash) > identity.MaxHash {
		return "", fmt.Errorf("has more than the %d characters that the column holds", identity.MaxHash)
	}
	// A weak hash is welcome: the user's next login replaces it.
	if _, err := password.Inspect(hash, 0); err != nil {
		return "", fmt.Errorf("%w (a plain password belongs in the Password column)", err)
	}
	return hash, nil
}

// wholeNumber allows 2.0 and 2,00, but not 2.000, which may be two thousand.
var wholeNumber = regexp.MustCompile(`^'?([-+]?\d+)(?:[.,]00?)?$`)

func readInteger(c cell) (int32, error) {
	if match := wholeNumber.FindStringSubmatch(trim(c.text)); match != nil && c.kind != truthCell {
		if n, err := strconv.ParseInt(match[1], 10, 32); err == nil {
			return int32(n), nil
		}
	}
	return 0, fmt.Errorf("%s is not a whole number of 32 bits, written without separators", mention(c))
}

func readTruth(c cell) (bool, error) {
	switch norm.NFC.String(strings.ToLower(trim(c.text))) {
	case "1", "1.0", "true", "t", "yes", "y", "sí", "si", "s", "verdadero":
		return true, nil
	case "0", "0.0", "false", "f", "no", "n", "falso":
		return false, nil
	}
	return false, fmt.Errorf("%s is not one of 1/0, true/false, yes/no, sí/no or verdadero/falso", mention(c))
}

// mention quotes a value only if it is too short to be a password.
func mention(c cell) string {
	if utf8.RuneCountInString(c.text) < policy.LowestMinLength {
		return quote(trim(c.text))
	}
	return "the value"
}
