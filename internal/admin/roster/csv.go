package roster

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

func readCSV(file *io.SectionReader, t *table) error {
	if t.Sheet != "" {
		return errors.New("--sheet is for workbooks, and this is a text file")
	}
	enc, doubt, err := chooseEncoding(file, t.Encoding)
	if err != nil {
		return err
	}
	if t.delimited, t.doubt = true, doubt; doubt == assumedWestern {
		t.note("the file is not UTF-8, and was read as Windows-1252")
	}
	open := func() *splitter {
		return newSplitter(enc.NewDecoder().Reader(io.NewSectionReader(file, 0, file.Size())))
	}
	separator, err := findHeader(open(), t)
	if err != nil {
		return err
	}
	s := open()
	s.separator = separator
	for s.scan() {
		// A quote left open in a title must not swallow the header.
		if err := t.add(s.split(s.line >= t.headerLine)); err != nil {
			return err
		}
	}
	return s.err()
}

var separatorLine = regexp.MustCompile(`(?i)^"?sep=([\t -~])`)

// findHeader sets t.headerLine, and returns the separator that splits that line best.
func findHeader(s *splitter, t *table) (separator byte, err error) {
	candidates := []byte(",;\t|")
	search := headerSearch{table: t}
	for !search.done() && s.scan() && s.line <= maxTitleLines {
		if declared := separatorLine.FindSubmatch(s.lines.Bytes()); declared != nil && s.line == 1 {
			candidates = []byte{declared[1][0]}
		}
		for _, s.separator = range candidates {
			if search.consider(s.split(false)) {
				separator = s.separator
			}
		}
	}
	if t.headerLine = search.line; search.line == 0 {
		return 0, cmp.Or(s.err(), search.failure())
	}
	return separator, nil
}

// splitter cuts text into records. encoding/csv will not do: SQL Server's tools write
// quotes within a value as they are, and its lenient mode, which allows that, also drops
// quotes from a password silently. Nor does it bound a row or say which cells were quoted.
type splitter struct {
	lines     *bufio.Scanner
	line      int
	separator byte
	cells     []cell
	value     []byte
}

func newSplitter(text io.Reader) *splitter {
	lines := bufio.NewScanner(text)
	lines.Buffer(nil, maxRowBytes)
	lines.Split(splitLines)
	return &splitter{lines: lines}
}

// splitLines keeps each line's ending, which may be LF, CR LF or CR.
func splitLines(data []byte, atEOF bool) (int, []byte, error) {
	end := bytes.IndexAny(data, "\r\n") + 1
	switch {
	case end == 0 && atEOF && len(data) > 0:
		end = len(data)
	case end == 0, end == len(data) && data[end-1] == '\r' && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[end-1:], []byte("\r\n")):
		end++
	}
	return end, data[:end], nil
}

func (s *splitter) scan() bool {
	// After an error, a Scanner would hand over what is left in its buffer.
	if s.lines.Err() != nil || !s.lines.Scan() {
		return false
	}
	s.line++
	return true
}

func (s *splitter) err() error {
	if errors.Is(s.lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("line %d is longer than %d KiB", s.line+1, maxRowBytes>>10)
	}
	return s.lines.Err()
}

// split returns the record that starts on the current line. If multiline is set, it takes
// further lines while a quote is open.
func (s *splitter) split(multiline bool) record {
	const advice = `put quotes around the whole value and double those within it: "say ""hi"""`
	rec := record{line: s.line, cells: s.cells[:0]}
	padding := strings.ReplaceAll(" \t", string(s.separator), "")
	rest := bytes.TrimPrefix(s.lines.Bytes(), []byte("\ufeff")) // files joined end to end have one each
	rest = bytes.TrimSuffix(rest, []byte("\x1a"))               // DOS's end of file
	for more := true; more; {
		if len(rec.cells) == maxColumns {
			if len(bytes.Trim(rest, string(s.separator)+"\r\n")) > 0 {
				rec.flaw = fmt.Sprintf("has more than %d columns", maxColumns)
			}
			break
		}
		var text []byte
		inside, quoted := bytes.CutPrefix(bytes.TrimLeft(rest, padding), []byte(`"`))
		if !quoted {
			text, rest, more = bytes.Cut(rest, []byte{s.separator})
			rec.cells = append(rec.cells, cell{text: string(bytes.TrimRight(text, "\r\n"))})
			continue
		}
		var closed bool
		if rest, closed = s.unquote(inside, multiline); !closed {
			rec.flaw = fmt.Sprintf("a quote opens in column %d and never closes: %s", len(rec.cells)+1, advice)
			break
		}
		if text, rest, more = bytes.Cut(rest, []byte{s.separator}); len(bytes.TrimSpace(text)) > 0 {
			rec.flaw = fmt.Sprintf("column %d goes on after its closing quote: %s", len(rec.cells)+1, advice)
		}
		rec.cells = append(rec.cells, cell{text: string(s.value), kind: quotedCell})
	}
	s.cells = rec.cells
	return rec
}

// unquote puts the text up to the closing quote in s.value, and returns what follows on its line.
func (s *splitter) unquote(text []byte, multiline bool) (rest []byte, closed bool) {
	s.value = s.value[:0]
	for len(s.value) <= maxRowBytes {
		before, after, found := bytes.Cut(text, []byte(`"`))
		s.value = append(s.value, before...)
		switch {
		case found && bytes.HasPrefix(after, []byte(`"`)):
			s.value, text = append(s.value, '"'), after[1:]
		case found:
			return after, true
		case multiline && s.scan():
			text = s.lines.Bytes()
		default:
			return nil, false
		}
	}
	return nil, false
}
