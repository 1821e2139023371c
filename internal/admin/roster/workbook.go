package roster

import (
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
)

// workbook holds what the cells of an .xlsx file (ECMA-376) refer to.
type workbook struct {
	*archive
	sheets   []sheet
	date1904 bool
	formats  []numberFormat // by style
	// The shared strings, end to end, and where each ends.
	shared     strings.Builder
	sharedEnds []uint32
}

type sheet struct {
	name, part string
	hidden     bool
}

// numberFormat is how a cell shows a number: padded with zeros to so many digits, or one of these.
type numberFormat int8

const (
	general numberFormat = 0
	ornate  numberFormat = -1 // as a date, a percentage, with separators, …
)

// The bounds on a workbook's tables. Excel itself stops at about 65,000 styles.
const (
	maxSharedStrings = 16 * maxRows
	maxEntries       = 1 << 16
)

func readWorkbook(file *io.SectionReader, t *table) error {
	parts, err := openArchive(file)
	if err != nil {
		return err
	}
	w := &workbook{archive: parts}
	if err := w.load(); err != nil {
		return err
	}
	chosen, err := w.choose(t)
	if err != nil {
		return err
	}
	t.date1904 = w.date1904
	return w.readSheet(chosen, t)
}

// relation is a link from one part to another.
type relation struct{ kind, part string }

// relations returns a part's links by their ids.
func (w *workbook) relations(part string) (map[string]relation, error) {
	folder, name := path.Split(part)
	links := map[string]relation{}
	err := w.walk(folder+"_rels/"+name+".rels", func(e element) error {
		if e.opens("Relationship") {
			target, absolute := strings.CutPrefix(e.attr("Target"), "/")
			if !absolute {
				target = path.Join(folder, target)
			}
			links[e.attr("Id")] = relation{path.Base(e.attr("Type")), target}
		}
		return bounded(len(links))
	})
	return links, err
}

func bounded(entries int) error {
	if entries > maxEntries {
		return errDamaged
	}
	return nil
}

func linked(links map[string]relation, kind string) (part string) {
	for _, link := range links {
		if link.kind == kind {
			part = max(part, link.part)
		}
	}
	return part
}

func (w *workbook) load() error {
	notWorkbook := errors.New("this is a ZIP file but not an .xlsx workbook: save it as .xlsx or as CSV UTF-8")
	links, err := w.relations("")
	main := linked(links, "officeDocument")
	if err != nil || path.Ext(main) != ".xml" {
		return notWorkbook
	}
	if links, err = w.relations(main); err != nil {
		return err
	}
	err = w.walk(main, func(e element) error {
		switch {
		case e.opens("workbookPr") && isSet(e.attr("date1904")):
			w.date1904 = true
		case e.opens("sheet") && links[e.attr("id")].kind == "worksheet":
			hidden := e.attr("state") == "hidden" || e.attr("state") == "veryHidden"
			w.sheets = append(w.sheets, sheet{e.attr("name"), links[e.attr("id")].part, hidden})
		}
		return bounded(len(w.sheets))
	})
	if err != nil {
		return err
	}
	if len(w.sheets) == 0 {
		return notWorkbook
	}
	if part := linked(links, "styles"); part != "" {
		if err := w.loadFormats(part); err != nil {
			return err
		}
	}
	if part := linked(links, "sharedStrings"); part != "" {
		return w.loadShared(part)
	}
	return nil
}

func isSet(attr string) bool { return attr == "1" || attr == "true" }

func (w *workbook) loadFormats(part string) error {
	codes := map[string]string{"": "General", "0": "General", "1": "0", "49": "@"} // built in
	inCellStyles := false
	return w.walk(part, func(e element) error {
		switch {
		case e.opens("numFmt"):
			codes[e.attr("numFmtId")] = e.attr("formatCode")
		case e.opens("cellXfs"):
			inCellStyles = true
		case e.closes("cellXfs"):
			return errEnough
		case e.opens("xf") && inCellStyles:
			w.formats = append(w.formats, formatOf(codes[e.attr("numFmtId")]))
		}
		return bounded(max(len(codes), len(w.formats)))
	})
}

func formatOf(code string) numberFormat {
	switch {
	case strings.EqualFold(code, "General"), code == "@", code == "0":
		return general
	case code != "" && len(code) <= 30 && strings.Trim(code, "0") == "":
		return numberFormat(len(code))
	}
	return ornate
}

func (w *workbook) loadShared(part string) error {
	var item richText
	return w.walk(part, func(e element) error {
		item.visit(e)
		if e.closes("si") {
			w.shared.WriteString(item.take())
			w.sharedEnds = append(w.sharedEnds, uint32(w.shared.Len()))
		}
		if w.shared.Len() > maxFileBytes || len(w.sharedEnds) > maxSharedStrings {
			return fmt.Errorf("the workbook has more than %d MiB of text, or %d different values: split it", maxFileBytes>>20, maxSharedStrings)
		}
		return nil
	})
}

// choose returns the sheet that was asked for, or else the only visible one with a header
// of the best grade. It sets t.headerLine.
func (w *workbook) choose(t *table) (sheet, error) {
	sheets := w.sheets
	if t.Sheet != "" {
		at := slices.IndexFunc(sheets, func(s sheet) bool { return strings.EqualFold(s.name, t.Sheet) })
		if at < 0 {
			return sheet{}, fmt.Errorf("the workbook has no sheet %s, only %s", quote(t.Sheet), sheetNames(sheets))
		}
		sheets = []sheet{{name: sheets[at].name, part: sheets[at].part}}
	}
	var lists, filled []sheet
	best := headerSearch{table: t}
	for _, s := range sheets {
		search, err := w.peek(s, t)
		if err != nil {
			return sheet{}, err
		}
		if search.nearest.cells > 0 {
			filled = append(filled, s)
		}
		switch {
		case s.hidden:
		case search.grade > best.grade:
			best, lists = search, []sheet{s}
		case search.grade == best.grade && search.grade != noHeader:
			lists = append(lists, s)
		case best.grade == noHeader && search.nearest.cells > best.nearest.cells:
			best = search
		}
	}
	switch {
	case len(lists) == 0:
		return sheet{}, best.failure()
	case len(lists) > 1:
		return sheet{}, fmt.Errorf("the sheets %s all hold users: choose one with --sheet", sheetNames(lists))
	case len(filled) > 1:
		others := slices.DeleteFunc(filled, func(s sheet) bool { return s == lists[0] })
		t.note("only sheet %s was read; hidden or without such a header: %s", quote(lists[0].name), sheetNames(others))
	}
	t.headerLine = best.line
	return lists[0], nil
}

func (w *workbook) peek(s sheet, t *table) (headerSearch, error) {
	search := headerSearch{table: t}
	rows := &rowReader{workbook: w, add: func(rec record) error {
		if rec.line <= maxTitleLines {
			search.consider(rec)
		}
		if search.done() || rec.line >= maxTitleLines {
			return errEnough
		}
		return nil
	}}
	err := w.walk(s.part, rows.visit)
	return search, err
}

func sheetNames(sheets []sheet) string {
	const most = 20
	var names []string
	for _, s := range sheets[:min(len(sheets), most)] {
		names = append(names, quote(s.name))
	}
	if len(sheets) > most {
		names = append(names, "…")
	}
	return strings.Join(names, ", ")
}
