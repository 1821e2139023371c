package roster

import (
	"fmt"
	"io"
	"strings"
	"testing"
)

// sharing is a workbook whose one shared string is text.
func sharing(text, rows string) map[string]string {
	parts := workbookParts(rows)
	parts["xl/strings.xml"] = "<sst><si><t>" + text + "</t></si></sst>"
	return parts
}

const sharedCell = `<c t="s"><v>0</v></c>`

func TestHugeSharedString(t *testing.T) {
	file := zipped(t, sharing(strings.Repeat(" ", 1_000_000), textRows("Username,Email")+strings.Repeat("<row>"+sharedCell+"</row>", 1000)))
	wantFaults(t, file, Options{}, "line 2, Username: is far too long, at more than 2048 bytes (likewise on 999 more lines: 3-1001)")

	parts, err := openArchive(io.NewSectionReader(strings.NewReader(file), 0, int64(len(file))))
	if err != nil {
		t.Fatal(err)
	}
	if w := (&workbook{archive: parts}); w.load() != nil || w.shared.Len() != maxCellBytes+1 {
		t.Errorf("each row has %d bytes to look through", w.shared.Len())
	}
}

func TestSmallWorkbooksThatAskForMuch(t *testing.T) {
	const expands = "the workbook expands to far more"
	header, blank := textRows("Username,Email,Password", "a"), strings.Repeat(" ", maxCellBytes)
	wide := "<row>" + strings.Repeat(sharedCell, maxColumns) + "</row>"
	sheets := sharing("x", header)
	sheets["xl/workbook.xml"] = strings.Repeat(sheets["xl/workbook.xml"], 5000)
	for name, tc := range map[string]struct {
		parts map[string]string
		want  string
	}{
		"blank cells":       {sharing(blank, header+strings.Repeat(wide, 100)), expands},
		"titles":            {sharing(strings.Repeat("ﷺ", 600), strings.Repeat(wide, 49)+header), expands},
		"cells far apart":   {sharing(" ", header+strings.Repeat(`<row><c r="IV" t="s"><v>0</v></c></row>`, 50_000)), expands},
		"padding":           {sharing("", header+strings.Repeat("<a>"+blank+"</a>", 5000)), expands},
		"one long password": {sharing(strings.Repeat("1i!l", 250), header+strings.Repeat(`<row><c/><c/>`+sharedCell+"</row>", 1000)), expands},
		"one part, often":   {sheets, expands},
		"one row, often":    {sharing(blank, header+wide+strings.Repeat("</row><a>", 100)), "the workbook is damaged"},
	} {
		t.Run(name, func(t *testing.T) {
			file := zipped(t, tc.parts)
			if len(file) > 32<<10 {
				t.Fatalf("the file has %d bytes", len(file))
			}
			wantFaults(t, file, Options{}, tc.want)
		})
	}
}

func TestARepeatedCauseIsSaidOnce(t *testing.T) {
	var file strings.Builder
	file.WriteString("Username,IdProfile\n")
	for i := range 500 {
		if i == 100 {
			file.WriteString(",1\n")
		}
		fmt.Fprintf(&file, "u%d,p%[1]d\n", i)
	}
	wantFaults(t, file.String(), Options{},
		`line 2, IdProfile: "p0" is not a whole number of 32 bits, written without separators (likewise on 499 more lines: 3-101, 103-502)`,
		"line 102, Username: is empty")
	wantFaults(t, "Username,Email\n"+strings.Repeat("a,\n\n", 500), Options{},
		"line 4, Username: the same name is on line 2 (letter case does not count) (likewise on 498 more lines: 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30, 32, 34, 36, 38, 40, 42, 44, …)")
}
