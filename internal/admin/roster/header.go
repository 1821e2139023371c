package roster

import (
	"fmt"
	"slices"
	"strings"
)

// field is a column of the file, and what is done with it.
type field struct {
	heading
	columns Column // where its values go
	sense   sense  // what it says of whether the user may sign in
	settled bool   // an option or its name has decided that
	mapped  bool   // --map gives it as IsActive, or the opposite
	// Of a field that is skipped:
	hint     Column // what it may have been meant for
	question string // the problem to raise if it has a value
}

func (t *table) readHeader(rec record) error {
	t.padded = slices.ContainsFunc(rec.cells, cell.padded)
	for _, c := range rec.cells {
		h := newHeading(c.text)
		t.fields = append(t.fields, field{heading: h, settled: h.title == "" || slices.ContainsFunc(t.ignored, h.is)})
	}
	for t.fields[len(t.fields)-1].title == "" {
		t.fields = t.fields[:len(t.fields)-1]
	}
	if err := t.applyMappings(); err != nil {
		return err
	}
	t.takeOwnNames()
	contested := t.takeOtherNames()
	t.takeTheRest()
	if !(t.Columns | contested).Has(Username) {
		t.Lack(Username, "every user needs one")
	}
	// Sorting a sheet can carry its header down among the users.
	for _, row := range t.above {
		if row.cells >= max(3, 2*len(t.fields)/3) {
			t.Reject(row.line, 0, fmt.Sprintf("this looks like a user, but the header comes later, on line %d: move the header up, or remove this line", rec.line))
		} else if row.cells > 1 {
			t.note("line %d was taken for a title, and skipped", row.line)
		}
	}
	return nil
}

// unsettled yields the fields of which nothing is decided yet.
func (t *table) unsettled(yield func(*field) bool) {
	for i := range t.fields {
		if !t.fields[i].settled && !yield(&t.fields[i]) {
			return
		}
	}
}

func (t *table) takeOwnNames() {
	chosen := t.Columns
	for f := range t.unsettled {
		column := columnNamed(f.key)
		switch {
		case column == 0:
			continue
		case chosen.Has(column):
			t.Reject(t.headerLine, column, fmt.Sprintf("the file has this column, and --map or --set gives it too: drop the option, or pass --ignore-column %s", column))
		case t.Columns.Has(column):
			t.Reject(t.headerLine, column, "the header has this column twice: remove one")
		default:
			f.columns = column
		}
		f.settled = true
		t.Columns |= column
	}
}

// takeOtherNames gives each absent column the header that best means it. It returns the
// columns for which the operator has to choose.
func (t *table) takeOtherNames() (contested Column) {
	absent := ^t.Columns
	foreign := !slices.ContainsFunc(t.fields, func(f field) bool { return f.columns == Username && columnNamed(f.key) == Username })
	for f := range t.unsettled {
		for column := range absent.each {
			foreign = foreign || slices.Contains(strings.Fields(headers[column.index()].usual), f.key)
		}
	}
	if !foreign {
		return 0
	}
	for column := range absent.each {
		var found []*field
		for f := range t.unsettled {
			if f.meanings().Has(column) {
				found = append(found, f)
			}
		}
		keys := otherNames[column.index()]
		slices.SortStableFunc(found, func(a, b *field) int { return a.rank(keys) - b.rank(keys) })
		switch {
		case len(found) == 0:
		case len(found) > 1 && (column.Has(Username|IDProfile|PasswordChangeRequired|secrets) || found[0].key == found[1].key):
			contested |= column
			t.Reject(t.headerLine, column, fmt.Sprintf("both %s and %s may be this column: choose one, as with %s",
				quote(found[0].title), quote(found[1].title), mapOption(found[0].heading, column.String())))
		default:
			found[0].columns |= column
			t.Columns |= column
		}
	}
	// Beside a first name, Name is the whole of it.
	for f := range t.unsettled {
		if f.key == "name" && t.Columns&(FirstName|FullName) == FirstName {
			f.columns = FullName
			t.Columns |= FullName
		}
	}
	return contested
}

// takeTheRest finds the fields that speak of a user's standing, and says what was decided unasked.
func (t *table) takeTheRest() {
	var read []string
	var skipped []field
	for f := range t.unsettled {
		if f.columns != 0 {
			read = append(read, fmt.Sprintf("%s as %s", quote(f.title), f.columns.join(" and ")))
			continue
		}
		if f.sense = senseOf(f.heading); f.sense > doubtful {
			read = append(read, fmt.Sprintf("%s as %s", quote(f.title), f.sense))
			continue
		}
		meant := resembling(f.key, ^t.Columns)
		switch f.hint = f.meanings() &^ t.Columns; {
		case t.doubt == assumedWestern && looksWide(f.title):
			t.reject(t.headerLine, quote(f.title), errNotWestern.Error())
		case f.label == "passwordhashfunction" && t.Columns.Has(Password): // Google's
			f.question = "where this is filled, Password holds a hash of a kind that cannot be imported: give plain passwords, and empty this column"
		case meant != 0 && f.sense != doubtful:
			f.hint = meant
			f.question = fmt.Sprintf("unknown column: rename it if it means %s, or pass %s, or skip it with --ignore-column", meant, mapOption(f.heading, meant.String()))
		default:
			skipped = append(skipped, *f)
		}
	}
	t.noteSkipped(skipped)
	if len(read) > 0 {
		t.note("read %s", strings.Join(read, ", "))
	}
}

func (t *table) noteSkipped(skipped []field) {
	if len(skipped) > maxRepeats {
		t.note("%d columns are not ones that are imported, and were skipped: %s", len(skipped), titles(skipped))
	}
	for _, f := range skipped {
		if f.hint.count() == 1 {
			t.note("column %s was skipped: %s would import it", quote(f.title), mapOption(f.heading, f.hint.String()))
		} else if len(skipped) <= maxRepeats {
			t.note("column %s is not one that is imported, and was skipped", quote(f.title))
		}
	}
}

// ask raises a field's question, once.
func (t *table) ask(f *field) {
	if f.question != "" {
		t.reject(t.headerLine, quote(f.title), f.question)
		f.question = ""
	}
}

// maxListed is the most headers that a message shows.
const maxListed = 40

func titles(fields []field) string {
	var quoted []string
	for _, f := range fields[:min(len(fields), maxListed)] {
		quoted = append(quoted, quote(f.title))
	}
	if len(fields) > maxListed {
		quoted = append(quoted, "…")
	}
	return strings.Join(quoted, ", ")
}
