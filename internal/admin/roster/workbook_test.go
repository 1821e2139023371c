package roster

import (
	"archive/zip"
	"fmt"
	"io"
	"maps"
	"os"
	"strings"
	"testing"
	"unicode"

	"gsmauth/internal/identity"
)

// workbookParts has a sheet for each list of rows. Styles 1 and 2 are 00000 and a date.
func workbookParts(sheets ...string) map[string]string {
	link := func(id, kind, target string) string {
		return fmt.Sprintf(`<Relationship Id="%s" Type="http://purl.oclc.org/ooxml/officeDocument/relationships/%s" Target="%s"/>`, id, kind, target)
	}
	parts := map[string]string{
		"_rels/.rels": link("a", "officeDocument", "/xl/workbook.xml"),
		"xl/styles.xml": `<styleSheet><numFmts><numFmt numFmtId="164" formatCode="00000"/></numFmts><cellStyleXfs><xf numFmtId="9"/></cellStyleXfs>` +
			`<cellXfs><xf numFmtId="0"/><xf numFmtId="164"/><xf numFmtId="14"/></cellXfs></styleSheet>`,
		"xl/strings.xml":             `<sst><si><r><t>山</t></r><r><t>田_x005F_x0041_</t></r><rPh><t>ヤマダ</t></rPh></si></sst>`,
		"xl/_rels/workbook.xml.rels": link("a", "styles", "styles.xml") + link("b", "sharedStrings", "strings.xml"),
	}
	for i, rows := range sheets {
		name := fmt.Sprint("S", i+1)
		parts["xl/workbook.xml"] += fmt.Sprintf(`<x:sheet name="%s" r:id="%[1]s"/>`, name)
		parts["xl/_rels/workbook.xml.rels"] += link(name, "worksheet", name+".xml")
		parts["xl/"+name+".xml"] = "<worksheet>" + rows + "</worksheet>"
	}
	return parts
}

func textRows(lines ...string) string {
	var rows strings.Builder
	for _, line := range lines {
		rows.WriteString("<row>")
		for text := range strings.SplitSeq(line, ",") {
			rows.WriteString(`<c t="inlineStr"><is><t>` + text + `</t></is></c>`)
		}
		rows.WriteString("</row>")
	}
	return rows.String()
}

func zipped(t testing.TB, parts map[string]string) string {
	t.Helper()
	var file strings.Builder
	archive := zip.NewWriter(&file)
	for name, content := range parts {
		part, err := archive.Create(name)
		if err == nil {
			_, err = io.WriteString(part, content)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if err := archive.Close(); err != nil {
		t.Fatal(err)
	}
	return file.String()
}

// oneCell is a workbook whose one user has the given cell under column.
func oneCell(t *testing.T, column, cell string) string {
	return zipped(t, workbookParts(textRows("Username,"+column)+`<row r="7"><c t="str"><v>a</v></c>`+cell+"</row>"))
}

// The samples were written by the JavaScript libraries that they are named after.
func TestWorkbooksOfOtherPrograms(t *testing.T) {
	for _, name := range []string{"exceljs.xlsx", "exceljs-1904.xlsx", "sheetjs.xlsx"} {
		t.Run(name, func(t *testing.T) {
			file, err := os.Open("testdata/" + name)
			if err != nil {
				t.Fatal(err)
			}
			defer file.Close()
			list, err := Read(file, Options{})
			if err != nil || len(list.Problems()) > 0 {
				t.Fatal(err, list)
			}
			wantTwoUsers(t, list)
		})
	}
	old, err := os.ReadFile("testdata/sheetjs.xls")
	if err != nil {
		t.Fatal(err)
	}
	wantFaults(t, string(old), Options{}, "this is an old .xls workbook, or one encrypted")
}

func TestCellsAreReadAsShown(t *testing.T) {
	for cell, want := range map[string]string{
		`<c><v>1001</v></c>`:    "1001",
		`<c><v>1.2E+3</v></c>`:  "1200",
		`<c s="1"><v>7</v></c>`: "00007",
		`<c t="s"><v>0</v></c>`: "山田_x0041_",
		`<c t="str"><f>A1</f><v>a_x000D_b_xD83D__xDE00_</v></c>`: "a\rb😀",
	} {
		row := mustRead(t, oneCell(t, "Location", cell), Options{}).Rows[0]
		if row.Line != 7 || *row.User.Location != want {
			t.Errorf("%s gave %q on line %d", cell, *row.User.Location, row.Line)
		}
	}
}

func TestAmbiguousCells(t *testing.T) {
	const changed = "the spreadsheet has turned this value"
	for _, tc := range []struct{ column, cell, want string }{
		{"Location", `<c><v>1234567890123450</v></c>`, changed},
		{"Location", `<c><v>1.1</v></c>`, changed},
		{"Location", `<c s="2"><v>46053</v></c>`, changed},
		{"Location", `<c t="b"><v>1</v></c>`, changed},
		{"Password", `<c><v>839201748572916</v></c>`, changed},
		{"Location", `<c t="e"><v>#REF!</v></c>`, "holds an error"},
		{"Location", `<c><f>A1</f><v/></c>`, "holds an error, or a formula without"},
		{"IdProfile", `<c s="2"><v>2.5</v></c>`, `"2.5" is not a whole number`},
		{"LastSessionDate", `<c><v>2026</v></c>`, "is not a date"},
	} {
		wantFaults(t, oneCell(t, tc.column, tc.cell), Options{}, "line 7, "+tc.column+": "+tc.want)
	}
	wantFaults(t, zipped(t, workbookParts(textRows("Username,IsActive", "a,0", "b")+`<mergeCell ref="B2:B3"/>`)), Options{},
		"line 2, IsActive: is merged down to line 3")
}

func TestChoiceOfSheet(t *testing.T) {
	parts := workbookParts(textRows("Read me"), textRows("Username,Email", "a"), textRows("Username,Email", "b"), "")
	file := zipped(t, parts)
	wantFaults(t, file, Options{}, `the sheets "S2", "S3" all hold users: choose one with --sheet`)
	wantFaults(t, file, Options{Sheet: "S9"}, `the workbook has no sheet "S9", only "S1", "S2"`)
	if got := mustRead(t, file, Options{Sheet: "s3"}).Rows[0].User.Username; got != "b" {
		t.Errorf("read user %q", got)
	}
	parts["xl/workbook.xml"] = strings.Replace(parts["xl/workbook.xml"], `name="S3"`, `name="S3" state="hidden"`, 1)
	list := mustRead(t, zipped(t, parts), Options{})
	if list.Rows[0].User.Username != "a" || len(list.Notes) != 1 || !strings.HasSuffix(list.Notes[0], `"S1", "S3"`) {
		t.Errorf("read %+v, with notes %q", list.Rows[0], list.Notes)
	}
}

func TestDamagedWorkbooks(t *testing.T) {
	const damaged = "the workbook is damaged"
	for _, cell := range []string{
		`<c t="s"><v>1</v></c>`, `<c r="A7"><v>1</v></c>`, `<c><v>&kettle;</v></c>`, `<c>`,
		`<c><v>` + strings.Repeat("1", 2*maxPieceBytes) + `</v></c>`,
	} {
		wantFaults(t, oneCell(t, "Location", cell), Options{}, damaged)
	}
	whole := oneCell(t, "Location", "")
	wantFaults(t, whole[:len(whole)/2], Options{}, damaged)
	wantFaults(t, zipped(t, map[string]string{"content.xml": ""}), Options{}, "this is a ZIP file but not")
	wantFaults(t, oneCell(t, "Location", `<c r="XFD7"><v>1</v></c>`), Options{}, "line 7: has more than 256 columns")
}

func TestWorkbookThatUnpacksTooFar(t *testing.T) {
	const content = `<Relationship Id="a" Type="officeDocument" Target="workbook.xml"/>`
	for declared, want := range map[uint64]string{
		maxUnpackedBytes + 1: "the workbook unpacks to more than 256 MiB",
		1:                    "this is a ZIP file but not", // a part is not read past the size that it declares
	} {
		var file strings.Builder
		archive := zip.NewWriter(&file)
		part, err := archive.CreateRaw(&zip.FileHeader{Name: "_rels/.rels", CompressedSize64: uint64(len(content)), UncompressedSize64: declared})
		if err != nil {
			t.Fatal(err)
		}
		if _, err := io.WriteString(part, content); err != nil || archive.Close() != nil {
			t.Fatal(err)
		}
		wantFaults(t, file.String(), Options{}, want)
	}
}

// wantSound checks what must hold of any file: messages fit for a terminal, and users fit to store.
func wantSound(t *testing.T, file string) {
	list, err := Read(strings.NewReader(file), Options{})
	if err != nil {
		list = &List{Notes: strings.Split(err.Error(), "\n")}
	}
	if said := fmt.Sprint(list.Notes, list.Problems()); strings.ContainsFunc(said, unicode.IsControl) {
		t.Errorf("control character in %q", said)
	}
	if len(list.Problems()) > 0 {
		return
	}
	seen := map[string]bool{"": true}
	for _, row := range list.Rows {
		key := identity.Fold(row.User.Username)
		if seen[key] || identity.Width(row.User.Username) > identity.MaxName || identity.Width(*row.User.FullName) > identity.MaxLongName ||
			row.Password != "" && row.User.PasswordHash != "" {
			t.Errorf("accepted %+v", row)
		}
		seen[key] = true
	}
}

func FuzzReadWorkbook(f *testing.F) {
	seed := workbookParts(textRows("Username,Location,LastSessionDate") +
		`<row r="3" hidden="1"><c r="A3" s="1"><v>7</v></c><c t="s"><v>0</v></c><c s="2"><f>A1</f><v>46053.5</v></c></row><mergeCell ref="A1:B1"/>`)
	for name, content := range seed {
		f.Add(name, content)
	}
	f.Fuzz(func(t *testing.T, name, content string) {
		parts := maps.Clone(seed)
		if _, known := parts[name]; !known {
			name = "xl/S1.xml"
		}
		parts[name] = content
		wantSound(t, zipped(t, parts))
	})
}
