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

// table turns records into a List: it reads the header, passes over what is not data,
// and checks each row against the others.
type table struct {
	List
	Options
	choices
	// What the reader of the file's format knows.
	delimited bool // empty cells are written out, so a row's width is meaningful
	doubt     encodingDoubt
	date1904  bool

	padded   bool     // some header has space around it
	above    []extent // the rows above the header
	width    extent   // the first row whose number of cells fitted the header
	count    int
	numbered bool // some Username came from a numeric cell
}

type extent struct{ line, cells int }

// add takes the next record, once headerLine is known. An error ends the reading.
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
	case t.fields == nil && rec.line == t.headerLine:
		return t.readHeader(rec)
	case t.fields == nil:
		t.above = append(t.above, extent{rec.line, filled})
	case t.count == 0 && isRule(rec.cells), t.repeatsHeader(rec.cells), filled == 1 && t.isTrailer(rec.line, first):
	default:
		if t.count++; t.count > maxRows {
			return fmt.Errorf("the file has more than %d rows: split it", maxRows)
		}
		if flaw := t.misshapen(rec); flaw != "" {
			t.Reject(rec.line, 0, flaw)
		} else {
			t.readRow(rec)
		}
	}
	return nil
}

func (t *table) finish() (*List, error) {
	switch {
	case t.count == 0 && t.rejections == 0:
		return nil, errors.New("the file has a header but no users")
	case t.numbered:
		t.note("some usernames are in numeric cells and were read as shown: check that none has lost leading zeros")
	}
	t.rejectDuplicates(IDUser, "the same id is on line %d", func(u *identity.User) string { return u.ID })
	t.rejectDuplicates(Username, "the same name is on line %d (letter case does not count)",
		func(u *identity.User) string { return identity.Fold(u.Username) })
	return &t.List, nil
}

func (t *table) repeatsHeader(cells []cell) bool {
	return len(cells) >= len(t.fields) &&
		slices.EqualFunc(cells[:len(t.fields)], t.fields, func(c cell, f field) bool { return trim(c.text) == f.title })
}

// isRule recognises the dashes that SQL Server's tools print under a header.
func isRule(cells []cell) bool {
	return slices.ContainsFunc(cells, func(c cell) bool { return strings.Contains(c.text, "-") }) &&
		!slices.ContainsFunc(cells, func(c cell) bool { return strings.Trim(c.text, "- ") != "" })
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
		if (i >= len(t.fields) || t.fields[i].title == "") && !c.blank() {
			stray = i
		}
	}
	switch n := len(rec.cells); {
	case t.delimited && (n < len(t.fields) || stray >= len(t.fields)):
		return fmt.Sprintf("the header has %d cells and this row %d: %s", len(t.fields), n, advice)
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
	row := new(t.preset)
	row.Line = rec.line
	for i, c := range rec.cells[:min(len(rec.cells), len(t.fields))] {
		f := &t.fields[i]
		if f.columns == 0 && f.question == "" || c.blank() {
			continue
		}
		t.ask(f)
		row.Filled |= f.columns
		for column := range f.columns.each {
			if err := t.readCell(row, column, c); err != nil {
				t.Reject(row.Line, column, err.Error())
			} else if column == Password && t.delimited && c.padded() && t.padsCells(rec.cells) {
				t.Reject(row.Line, column, "the row's cells are padded with spaces, which may or may not belong to the password: remove them, or put the password in quotes")
			}
		}
	}
	t.readStanding(row, rec.cells)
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
	if t.Columns.Has(Username) && !row.Filled.Has(Username) {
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
