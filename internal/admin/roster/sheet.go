package roster

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
)

func (w *workbook) readSheet(s sheet, t *table) error {
	rows := &rowReader{workbook: w, add: func(rec record) error {
		// Judging a password takes time as the square of its length, and rows can share a long one.
		at := slices.IndexFunc(t.fields, func(f field) bool { return f.columns == Password })
		if at >= 0 && at < len(rec.cells) {
			length := len(rec.cells[at].text)
			if err := w.spend(length * length / 16); err != nil {
				return err
			}
		}
		return t.add(rec)
	}}
	hidden, merged := 0, 0
	err := w.walk(s.part, func(e element) error {
		switch {
		case e.opens("row") && isSet(e.attr("hidden")):
			hidden++
		case e.opens("mergeCell") && merged < maxRows:
			merged++
			rejectMerged(t, e.attr("ref"))
		}
		return rows.visit(e)
	})
	if hidden > 0 {
		t.note("the sheet has hidden or filtered rows (%d), which were read like the others", hidden)
	}
	return err
}

// rejectMerged refuses cells merged down a column: they show one value for several
// users, but only the first holds it.
func rejectMerged(t *table, area string) {
	from, to, _ := strings.Cut(area, ":")
	column, top := position(from)
	_, bottom := position(to)
	if top <= t.headerLine || bottom <= top || column < 0 || column >= len(t.fields) {
		return
	}
	cause := fmt.Sprintf("is merged down to line %d: unmerge the cells and fill in each", bottom)
	if f := t.fields[column]; f.columns != 0 {
		t.Reject(top, f.columns, cause)
	} else if f.sense >= doubtful {
		t.reject(top, quote(f.title), cause)
	}
}

// position reads a reference such as B7, counting columns from 0. It gives -1 or 0 for a part that is absent.
func position(ref string) (column, line int) {
	const mostLetters = 3
	i := 0
	for ; i < min(len(ref), mostLetters) && ref[i] >= 'A' && ref[i] <= 'Z'; i++ {
		column = column*26 + int(ref[i]-'A') + 1
	}
	line, _ = strconv.Atoi(ref[i:])
	return column - 1, line
}

// rowReader gathers the tags of a worksheet into records.
type rowReader struct {
	*workbook
	add func(record) error

	rec   record
	inRow bool
	// The cell being read.
	column          int
	kind, style     string
	value           string
	formula, valued bool
	inline          richText
}

func (r *rowReader) visit(e element) error {
	if e.name == "row" {
		// The decoder does not match tags, and each stray end tag would repeat the row.
		if e.end != r.inRow {
			return errDamaged
		}
		r.inRow = !e.end
	}
	switch {
	case e.opens("row"):
		line, _ := strconv.Atoi(e.attr("r"))
		r.rec, r.column = record{line: max(line, r.rec.line+1), cells: r.rec.cells[:0]}, -1
	case e.closes("row"):
		// A few bytes of XML can stand for a long shared string, or for many empty cells.
		size := len(r.rec.cells)
		for _, c := range r.rec.cells {
			size += len(c.text)
		}
		if err := r.spend(size); err != nil {
			return err
		}
		return r.add(r.rec)
	case e.opens("c"):
		r.column++
		if column, _ := position(e.attr("r")); column >= 0 {
			r.column = column
		}
		r.kind, r.style, r.value, r.formula, r.valued = e.attr("t"), e.attr("s"), "", false, false
	case e.opens("f"):
		r.formula = true
	case e.closes("v"):
		r.value, r.valued = string(e.text), len(e.text) > 0 || r.kind == "str"
	case e.closes("c"):
		return r.store()
	default:
		r.inline.visit(e)
	}
	return nil
}

func (r *rowReader) store() error {
	c, err := r.cell()
	switch {
	case err != nil:
		return err
	case c.text == "" && c.kind != brokenCell:
	case r.column < len(r.rec.cells):
		return errDamaged
	case r.column >= maxColumns:
		r.rec.flaw = fmt.Sprintf("has more than %d columns", maxColumns)
	default:
		r.rec.cells = append(r.rec.cells, make([]cell, r.column-len(r.rec.cells))...)
		r.rec.cells = append(r.rec.cells, c)
	}
	return nil
}

func (r *rowReader) cell() (cell, error) {
	switch inline := r.inline.take(); {
	case inline != "":
		return cell{text: inline}, nil
	case r.kind == "e", r.formula && !r.valued:
		return cell{kind: brokenCell}, nil
	case r.value == "":
		return cell{}, nil
	case r.kind == "b":
		return cell{text: r.value, kind: truthCell}, nil
	case r.kind == "s":
		i, err := strconv.Atoi(r.value)
		if err != nil || i < 0 || i >= len(r.sharedEnds) {
			return cell{}, errDamaged
		}
		var start uint32
		if i > 0 {
			start = r.sharedEnds[i-1]
		}
		return cell{text: r.shared.String()[start:r.sharedEnds[i]]}, nil
	case r.kind == "" || r.kind == "n":
		c := cell{text: r.value, kind: numberCell}
		if style, _ := strconv.Atoi(r.style); style >= 0 && style < len(r.formats) {
			c.digits = r.formats[style]
		}
		return c, nil
	}
	return cell{text: unescape(r.value)}, nil // a formula's text, or an ISO 8601 date
}

// richText joins the runs of a string, leaving out its phonetic guides.
type richText struct {
	text     []byte
	phonetic bool
}

func (r *richText) visit(e element) {
	switch {
	case e.name == "rPh":
		r.phonetic = !e.end
	case e.closes("t") && !r.phonetic && len(r.text) <= maxCellBytes:
		r.text = append(r.text, unescape(string(e.text))...)
	}
}

// take returns the string, or of one too long for any column just enough to show that.
func (r *richText) take() string {
	text := string(r.text[:min(len(r.text), maxCellBytes+1)])
	r.text = r.text[:0]
	return text
}

var escapes = regexp.MustCompile(`(_x[0-9A-Fa-f]{4}_)+`)

// unescape decodes _x000D_, a workbook's way to write what XML cannot.
func unescape(text string) string {
	if !strings.Contains(text, "_x") {
		return text
	}
	return escapes.ReplaceAllStringFunc(text, func(run string) string {
		var units []uint16
		for ; run != ""; run = run[len("_x0000_"):] {
			unit, _ := strconv.ParseUint(run[2:6], 16, 16)
			units = append(units, uint16(unit))
		}
		return string(utf16.Decode(units))
	})
}
