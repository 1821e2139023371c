package roster

import (
	"encoding/csv"
	"io"
	"iter"
	"strings"
	"unicode/utf8"
)

// WriteCSV writes a list in UTF-8. A value that a spreadsheet would run as a formula, or
// that Read would take for something else, gets a leading ', which Read takes off.
// Give NULL as "", and a time in RFC 3339.
func WriteCSV(w io.Writer, header []string, rows iter.Seq[[]string]) error {
	out := csv.NewWriter(w)
	var line []string
	write := func(values []string) error {
		line = line[:0]
		for _, value := range values {
			if needsGuard(value) {
				value = "'" + value
			}
			line = append(line, value)
		}
		return out.Write(line)
	}
	if err := write(header); err != nil {
		return err
	}
	for row := range rows {
		if err := write(row); err != nil {
			return err
		}
	}
	out.Flush()
	return out.Error()
}

// needsGuard looks past the apostrophes that a value has of its own, so that '=1 is
// told from a guarded =1, while 't Hooft is written and read as it is.
func needsGuard(value string) bool {
	value = strings.TrimLeft(value, "'")
	if value == "" {
		return false
	}
	first, _ := utf8.DecodeRuneInString(value)
	text := trim(value)
	return strings.ContainsRune("=+-@＝＋－＠", first) || trim(string(first)) == "" || text == null || mangled(text)
}

func guarded(text string) bool { return strings.HasPrefix(text, "'") && needsGuard(text) }
