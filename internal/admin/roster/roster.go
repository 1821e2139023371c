// Package roster reads lists of users from CSV files and Excel workbooks, and writes
// lists as CSV. It checks all that a file alone can show; what depends on the
// database, such as whether a user exists, is left to the caller.
//
// Workbooks are read here rather than by excelize (tried at v2.11.1). Its streaming reader
// gives only text, so a number that lost digits, an error or a merged cell would pass as a
// value; asking for a cell's type loads the whole sheet. It also passes over damaged XML,
// holds a cell of any size, and unpacks a large sheet, passwords and all, to a temporary file.
package roster

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"gsmauth/internal/identity"
	"gsmauth/internal/policy"
)

// The limits on a file, which docs/import.md states.
const (
	maxFileBytes     = 64 << 20
	maxUnpackedBytes = 256 << 20
	maxRows          = 200_000
	maxColumns       = 256
	maxRowBytes      = 64 << 10
	maxTitleLines    = 50
)

// Options says how to read a file. All but the first two are usually empty; messages call
// them by the flags given here.
type Options struct {
	Policy    policy.Policy // for the Password column
	CompanyID string        // likewise

	Encoding      string   // --encoding: utf-8, windows-1252, gbk, …
	Sheet         string   // --sheet: the name of a workbook's sheet
	DateOrder     string   // --date-order: dmy or mdy
	IgnoreColumns []string // --ignore-column: headers to skip
	Map           []string // --map: HEADER=COLUMN
	Set           []string // --set: COLUMN=VALUE, for every row
}

// List is what a file holds. Nothing may be loaded from it while it has Problems.
type List struct {
	Columns Column // those that the file has, or that Options.Set supplies
	// Rows includes rows with problems, if their Username is sound, so that the caller
	// can find its own faults in the same run.
	Rows []*Row
	// Notes tell the operator what was assumed or skipped.
	Notes []string

	headerLine int
	fields     []field // by position
	faults     map[faultKind]*fault
	rejections int
	lacking    Column
}

// Row is one user of a file.
type Row struct {
	Line int
	// Filled holds the columns whose cell is not empty. It always has Username.
	Filled Column
	// User is the row as a new user: active unless it says otherwise, and with a FullName.
	// ID is empty unless the file gives it. For a user who exists, see List.Merge.
	User identity.User
	// Password has passed the policy and is still to be hashed.
	Password identity.Secret
}

func (l *List) note(format string, args ...any) {
	l.Notes = append(l.Notes, fmt.Sprintf(format, args...))
}

// Read reads a CSV file or a workbook, telling which by its content. An error means that
// the file as a whole cannot be read; faults in its rows are the list's Problems.
// A regular *os.File is read in place, and any other reader is held in memory.
func Read(r io.Reader, options Options) (*List, error) {
	if !slices.Contains([]string{"", dayFirst, monthFirst}, options.DateOrder) {
		return nil, fmt.Errorf("--date-order must be %s or %s", dayFirst, monthFirst)
	}
	t := &table{Options: options}
	if err := t.readChoices(); err != nil {
		return nil, err
	}
	file, err := randomAccess(r)
	if err != nil {
		return nil, err
	}
	start := make([]byte, 8)
	if _, err := file.ReadAt(start, 0); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	switch {
	case file.Size() == 0:
		err = errors.New("the file is empty")
	case bytes.HasPrefix(start, []byte("PK\x03\x04")):
		err = readWorkbook(file, t)
	case bytes.HasPrefix(start, []byte("\xd0\xcf\x11\xe0")): // the container of both
		err = errors.New("this is an old .xls workbook, or one encrypted with a password: save it as .xlsx without a password, or as CSV UTF-8")
	default:
		err = readCSV(file, t)
	}
	if err != nil {
		return nil, err
	}
	return t.finish()
}

func randomAccess(r io.Reader) (*io.SectionReader, error) {
	tooLarge := fmt.Errorf("the file is larger than %d MiB: split it", maxFileBytes>>20)
	if file, ok := r.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			if info.Size() > maxFileBytes {
				return nil, tooLarge
			}
			return io.NewSectionReader(file, 0, info.Size()), nil
		}
	}
	content, err := io.ReadAll(io.LimitReader(r, maxFileBytes+1))
	if err != nil {
		return nil, err
	}
	if len(content) > maxFileBytes {
		return nil, tooLarge
	}
	return io.NewSectionReader(bytes.NewReader(content), 0, int64(len(content))), nil
}

// Merge returns stored as row would update it. A column that the file lacks is left
// alone, and an empty cell clears only LastName, Email, Department and Location.
// No date moves back: an earlier PasswordUpdateDate would revive the tokens of its time.
// ID and Username stay as stored, and row.Password is the caller's to hash.
func (l *List) Merge(stored identity.User, row *Row) identity.User {
	user, given := stored, row.User
	update(&user.FirstName, given.FirstName, row.Filled.Has(FirstName))
	update(&user.LastName, given.LastName, l.Columns.Has(LastName))
	update(&user.Email, given.Email, l.Columns.Has(Email))
	update(&user.Department, given.Department, l.Columns.Has(Department))
	update(&user.Location, given.Location, l.Columns.Has(Location))
	update(&user.Profile, given.Profile, row.Filled.Has(IDProfile))
	update(&user.MustChangePassword, given.MustChangePassword, row.Filled.Has(PasswordChangeRequired))
	update(&user.Active, given.Active, row.Filled.Has(IsActive))
	update(&user.PasswordHash, given.PasswordHash, row.Filled.Has(PasswordHash))
	update(&user.LastSession, given.LastSession, given.LastSession.After(stored.LastSession))
	update(&user.PasswordUpdated, given.PasswordUpdated, given.PasswordUpdated.After(stored.PasswordUpdated))
	switch {
	case row.Filled.Has(FullName):
		user.FullName = given.FullName
	case l.Columns.Has(FullName), stored.FullName == nil, *stored.FullName == JoinNames(stored):
		user.FullName = new(JoinNames(user))
	}
	return user
}

func update[T any](field *T, value T, given bool) {
	if given {
		*field = value
	}
}

// JoinNames makes a FullName from the user's first and last names, cut to fit its column.
func JoinNames(user identity.User) string {
	full := user.FirstName
	if user.LastName != nil {
		full = strings.TrimSpace(full + " " + *user.LastName)
	}
	width := 0
	for at, r := range full {
		if width += identity.Width(string(r)); width > identity.MaxLongName {
			return full[:at]
		}
	}
	return full
}

// quote makes a name from a file safe to show on a terminal.
func quote(text string) string {
	const longest = 60
	if short := fmt.Sprintf("%.*s", longest, text); short != text {
		text = short + "…"
	}
	return strconv.Quote(text)
}
