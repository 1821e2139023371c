package roster

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"gsmauth/internal/identity"
)

// record is a row of either kind of file. Its cells are valid until the next is read.
type record struct {
	line  int
	cells []cell
	flaw  string // why the row could not be split into cells
}

// table turns records into a List: it finds the header, passes over what is not data,
// and checks each row against the others.
type table struct {
	List
	Options
	// What the reader of the file's format knows.
	delimited bool // empty cells are written out, so a row's width is meaningful
	guessed   bool // the code page is not declared
	date1904  bool

	headerLine int
	layout     []Column // by position; 0 where the column is skipped
	titles     []string // the headers as written, trimmed
	padded     bool     // some header has space around it
	above      []extent // the rows above the header
	width      extent   // the first row whose number of cells fitted the header
	count      int
	numbered   bool // some Username came from a numeric cell
}

type extent struct{ line, cells int }

var errNoHeader = fmt.Errorf("no header in the first %d lines: the file must be CSV or .xlsx, with a row such as Username,FirstName,IdProfile,Password "+
	"(in SQL Server Management Studio, send results to a grid and use Copy with Headers)", maxTitleLines)

// add takes the next record. An error ends the reading.
func (t *table) add(rec record) error {
	var filled int
	var first string
	for _, c := range rec.cells {
		if !c.blank() {
			if filled++; filled == 1 {
				first = trim(c.text)
			}
		}
	}
	switch {
	case filled == 0 && rec.flaw == "":
	case t.headerLine == 0 && isHeader(rec.cells):
		t.readHeader(rec)
	case t.headerLine == 0:
		t.above = append(t.above, extent{rec.line, filled})
	case t.count == 0 && isRule(rec.cells), t.repeatsHeader(rec.cells), filled == 1 && t.isTrailer(rec.line, first):
	default:
		if t.count++; t.count > maxRows {
			return fmt.Errorf("the file has more than %d rows: split it", maxRows)
		}
		if flaw := t.misshapen(rec); flaw != "" {
			t.Reject(rec.line, 0, flaw)
		} else if t.Columns.Has(Username) {
			t.readRow(rec)
		}
	}
	return nil
}

func (t *table) finish() (*List, error) {
	switch {
	case t.headerLine == 0:
		return nil, errNoHeader
	case t.count == 0 && len(t.problems) == 0:
		return nil, errors.New("the file has a header but no users")
	case t.numbered:
		t.note("some usernames are in numeric cells and were read as shown: check that none has lost leading zeros")
	}
	t.rejectDuplicates(IDUser, "the same id is on line %d", func(u *identity.User) string { return u.ID })
	t.rejectDuplicates(Username, "the same name is on line %d (letter case does not count)",
		func(u *identity.User) string { return identity.Fold(u.Username) })
	return &t.List, nil
}

func (t *table) readHeader(rec record) {
	t.headerLine, t.padded = rec.line, slices.ContainsFunc(rec.cells, cell.padded)
	var unknown []string
	for _, c := range rec.cells {
		title := trim(c.text)
		column := columnNamed(title)
		switch {
		case title == "":
		case slices.ContainsFunc(t.IgnoreColumns, func(name string) bool { return headerKey(name) == headerKey(title) }):
			column = 0
		case column == 0:
			unknown = append(unknown, title)
		case t.Columns.Has(column):
			t.Reject(rec.line, column, "the header has this column twice: remove one")
			column = 0
		}
		t.Columns |= column
		t.layout, t.titles = append(t.layout, column), append(t.titles, title)
	}
	for t.titles[len(t.titles)-1] == "" {
		t.layout, t.titles = t.layout[:len(t.layout)-1], t.titles[:len(t.titles)-1]
	}

	for _, title := range unknown {
		if meant := resembling(title, ^t.Columns); meant != 0 {
			t.problems = append(t.problems, Problem{rec.line, quote(title), fmt.Sprintf(
				"unknown column: rename it if it means %s, or skip it with --ignore-column", meant)})
		} else {
			t.note("column %s is not one that is imported, and was skipped", quote(title))
		}
	}
	if !t.Columns.Has(Username) {
		t.Reject(rec.line, Username, "the header lacks this column")
	}
	// Sorting a sheet can carry its header down among the users.
	for _, row := range t.above {
		if row.cells >= max(3, 2*len(t.layout)/3) {
			t.Reject(row.line, 0, fmt.Sprintf("this looks like a user, but the header comes later, on line %d: move the header up, or remove this line", rec.line))
		} else if row.cells > 1 {
			t.note("line %d was taken for a title, and skipped", row.line)
		}
	}
}

func (t *table) repeatsHeader(cells []cell) bool {
	return len(cells) >= len(t.titles) &&
		slices.EqualFunc(cells[:len(t.titles)], t.titles, func(c cell, title string) bool { return trim(c.text) == title })
}

// isRule recognises the dashes that SQL Server's tools print under a header.
func isRule(cells []cell) bool {
	return !slices.ContainsFunc(cells, func(c cell) bool { return strings.Trim(c.text, "- ") != "" })
}

var trailer = regexp.MustCompile(`(?i)^(?:\((\d+) (?:rows?|row\(s\)|filas?|fila\(s\)) (?:affected|afectadas?)\)$|(?:completion time|hora de finalización): \d)`)

// isTrailer recognises what SQL Server's tools print after the rows, and notes a count that is off.
func (t *table) isTrailer(line int, text string) bool {
	match := trailer.FindStringSubmatch(text)
	if match == nil {
		return false
	}
	if stated, err := strconv.Atoi(match[1]); err == nil && stated > t.count && len(t.Notes) < maxColumns {
		t.note("line %d counts %d rows, but %d come before it", line, stated, t.count)
	}
	return true
}

// misshapen says why the record's cells cannot be matched to the header, if so.
// Such a row is not read further: a password might be in any of its columns.
func (t *table) misshapen(rec record) string {
	const advice = "each row needs one cell for each column, and quotes around a value that holds the separator"
	if rec.flaw != "" {
		return rec.flaw
	}
	stray := -1
	for i, c := range rec.cells {
		if (i >= len(t.titles) || t.titles[i] == "") && !c.blank() {
			stray = i
		}
	}
	switch n := len(rec.cells); {
	case t.delimited && (n < len(t.titles) || stray >= len(t.titles)):
		return fmt.Sprintf("the header has %d cells and this row %d: %s", len(t.titles), n, advice)
	case stray >= 0:
		return fmt.Sprintf("column %d has a value but no header: name the column or remove it", stray+1)
	case t.width.line == 0:
		t.width = extent{rec.line, n}
	case t.delimited && n != t.width.cells:
		// A surplus cell, though empty, may have been pushed there by an unquoted separator.
		return fmt.Sprintf("line %d has %d cells and this row %d: %s", t.width.line, t.width.cells, n, advice)
	}
	return ""
}

func (t *table) readRow(rec record) {
	row := &Row{Line: rec.line, User: identity.User{Active: true}}
	for i, c := range rec.cells[:min(len(rec.cells), len(t.layout))] {
		column := t.layout[i]
		if column == 0 || c.blank() {
			continue
		}
		row.Filled |= column
		if err := t.readCell(row, column, c); err != nil {
			t.Reject(row.Line, column, err.Error())
		} else if column == Password && t.delimited && c.padded() && t.padsCells(rec.cells) {
			t.Reject(row.Line, column, "the row's cells are padded with spaces, which may or may not belong to the password: remove them, or put the password in quotes")
		}
	}
	if !row.Filled.Has(FullName) {
		row.User.FullName = new(JoinNames(row.User))
	}
	if row.Filled.Has(Password) && row.Filled.Has(PasswordHash) {
		t.Reject(row.Line, Password, "the row has a PasswordHash too: give only one")
	} else if row.Password != "" {
		if err := t.Policy.Check(row.Password, t.CompanyID, row.User); err != nil {
			t.Reject(row.Line, Password, err.Error())
		}
	}
	if !row.Filled.Has(Username) {
		t.Reject(row.Line, Username, "is empty")
	}
	if row.User.Username != "" {
		t.Rows = append(t.Rows, row)
	}
}

// padsCells reports whether padding looks like the habit of whatever wrote the row.
// Where the password is the only witness, the header decides.
func (t *table) padsCells(cells []cell) bool {
	var padded, bare int
	for i, c := range cells {
		switch {
		case c.blank(), c.kind == quotedCell:
		case c.padded():
			padded++
		case i > 0: // the first cell follows no separator
			bare++
		}
	}
	return padded >= 2 && padded >= bare || t.padded && bare == 0
}

func (t *table) rejectDuplicates(column Column, cause string, keyOf func(*identity.User) string) {
	lines := make(map[string]int, len(t.Rows))
	for _, row := range t.Rows {
		key := keyOf(&row.User)
		if earlier, seen := lines[key]; seen {
			t.Reject(row.Line, column, fmt.Sprintf(cause, earlier))
		} else if key != "" {
			lines[key] = row.Line
		}
	}
}
