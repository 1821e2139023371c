package roster

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Problem is a fault in a file. It is safe to print, and holds no password or hash.
type Problem struct {
	Line   int
	Column string // empty if the fault is the whole row's
	Cause  string

	order int // among all rejections
}

func (p Problem) String() string {
	if p.Column == "" {
		return fmt.Sprintf("line %d: %s", p.Line, p.Cause)
	}
	return fmt.Sprintf("line %d, %s: %s", p.Line, p.Column, p.Cause)
}

// maxRepeats is how often one thing is said before it is summed up instead.
const maxRepeats = 5

// faultKind is what problems share if they differ only in names and numbers.
type faultKind struct{ column, wording string }

// fault holds the problems of one kind: a few in full, and the line of each.
type fault struct {
	problems []Problem
	lines    []int
}

// Reject records a problem. column is 0 if the fault is the whole row's.
func (l *List) Reject(line int, column Column, cause string) {
	l.reject(line, column.String(), cause)
}

func (l *List) reject(line int, column, cause string) {
	kind := faultKind{column, wording(cause)}
	if l.faults == nil {
		l.faults = map[faultKind]*fault{}
	}
	f := l.faults[kind]
	if f == nil {
		f = &fault{}
		l.faults[kind] = f
	}
	if len(f.problems) < maxRepeats {
		f.problems = append(f.problems, Problem{line, column, cause, l.rejections})
	}
	f.lines = append(f.lines, line)
	l.rejections++
}

// wording returns a cause without its numbers and what it quotes.
func wording(cause string) string {
	kept := make([]byte, 0, len(cause))
	quoted := false
	for i := 0; i < len(cause); i++ {
		switch b := cause[i]; {
		case b == '"':
			quoted = !quoted
		case quoted && b == '\\':
			i++
		case !quoted && (b < '0' || b > '9'):
			kept = append(kept, b)
		}
	}
	return string(kept)
}

// Lack records, once, that the file has no such column, and says how to supply it.
func (l *List) Lack(column Column, cause string) {
	if l.lacking.Has(column) {
		return
	}
	l.lacking |= column
	first := Column(1) << column.index()
	option := mapOption(heading{}, first.String())
	standIn := map[Column]Column{Username: Email, FirstName: FullName}[first]
	for _, f := range l.fields {
		if f.hint.Has(column) {
			option = mapOption(f.heading, f.hint.String())
			break
		} else if f.columns.Has(standIn) {
			option = mapOption(f.heading, first.String()) + " " + mapOption(f.heading, standIn.String())
		}
	}
	advice := "add it, or name it with " + option
	if column == IDProfile {
		advice += ", or give every row the same with --set IdProfile=2"
	} else if column.Has(settable &^ FirstName) {
		advice += fmt.Sprintf(", or give every row the same with --set %s=VALUE", column)
	}
	l.Reject(l.headerLine, column, fmt.Sprintf("the header lacks this column (%s): %s", cause, advice))
}

// Problems returns the faults that Read found and the caller added, by line.
// A cause that many lines share is one Problem, which names the others.
func (l *List) Problems() []Problem {
	var problems []Problem
	for _, f := range l.faults {
		if len(f.lines) <= maxRepeats {
			problems = append(problems, f.problems...)
			continue
		}
		first, others := f.problems[0], slices.Sorted(slices.Values(f.lines[1:]))
		first.Cause += fmt.Sprintf(" (likewise on %d more lines: %s)", len(others), lineRanges(others))
		problems = append(problems, first)
	}
	slices.SortFunc(problems, func(a, b Problem) int { return cmp.Or(cmp.Compare(a.Line, b.Line), cmp.Compare(a.order, b.order)) })
	return problems
}

// lineRanges writes sorted lines as "3-7, 9", up to a length that can be read.
func lineRanges(lines []int) string {
	const most = 20
	var ranges []string
	for len(lines) > 0 {
		if len(ranges) == most {
			ranges = append(ranges, "…")
			break
		}
		n := 1
		for n < len(lines) && lines[n] <= lines[n-1]+1 {
			n++
		}
		text := strconv.Itoa(lines[0])
		if last := lines[n-1]; last > lines[0] {
			text += "-" + strconv.Itoa(last)
		}
		ranges, lines = append(ranges, text), lines[n:]
	}
	return strings.Join(ranges, ", ")
}
