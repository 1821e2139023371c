package roster

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/unicode/norm"
)

const (
	// ¦ stands for the separator.
	cleanHeader = "IdUser¦Username¦FirstName¦LastName¦Email¦Location¦IdProfile¦IsActive¦Password¦PasswordHash¦LastSessionDate\n"
	cleanRows   = someID + `¦jmuñoz¦José¦Muñoz¦jose@example.com¦"Bogotá, norte; ""B"""¦2¦true¦¦` + someHash + "¦2026-01-31 14:05:09.123\n" +
		"¦007¦Zoë¦Null¦¦¦3¦false¦" + somePassword + "¦¦\n"
)

func encode(t testing.TB, enc encoding.Encoding, text string) string {
	t.Helper()
	encoded, err := enc.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func csvForms() map[string]string {
	const clean = cleanHeader + cleanRows
	with := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	return map[string]string{
		"clean":           clean,
		"CR LF":           with("\n", "\r\n"),
		"CR":              with("\n", "\r"),
		"no last newline": strings.TrimSuffix(clean, "\n"),
		"sep line":        "sep=¦\r\n" + clean,
		"title":           "\"Usuarios, enero; 2026\n\nFinca norte¦¦¦¦\n" + clean,
		"empty rows":      "\n" + with("\n", "\n¦¦¦\n \n"),
		"trailer":         clean + "\n(2 rows affected)\n\nCompletion time: 2026-01-31T14:05:09.1234567-05:00\n",
		"Spanish trailer": clean + "(2 filas afectadas)¦¦\n",
		"rule":            cleanHeader + strings.Repeat("---¦", 10) + "--\n" + cleanRows,
		"header again":    clean + cleanHeader,
		"NULL":            with("¦¦¦", "¦NULL¦NULL¦", "¦¦", "¦NULL¦", "\n¦", "\nNULL¦"),
		"headers":         with("Username", " User name", "LastName", "LAST_NAME", "Email", "E-mail", "IdUser", "[iduser]"),
		"1 and 0":         with("true", "1", "false", "0"),
		"yes and no":      with("true", "Yes", "false", "NO"),
		"sí":              with("true", "SÍ", "false", "no"),
		"verdadero":       with("true", "VERDADERO", "false", "FALSO"),
		"spare separator": cleanHeader + strings.ReplaceAll(cleanRows, "\n", "¦\n"),
		"padded":          with("¦José", "¦ José\u00a0", `¦"B`, `¦ "B`),
		"text formula":    with("007", `"=""007"""`),
	}
}

func TestCSVFormsGiveTheSameUsers(t *testing.T) {
	encodings := map[string]encoding.Encoding{
		"UTF-8": utf.UTF8, "UTF-8 marked": utf.UTF8BOM, "Windows-1252": charmap.Windows1252,
		"UTF-16LE": utf.UTF16(utf.LittleEndian, utf.UseBOM), "UTF-16BE": utf.UTF16(utf.BigEndian, utf.UseBOM),
		"UTF-16LE unmarked": utf.UTF16(utf.LittleEndian, utf.IgnoreBOM), "UTF-16BE unmarked": utf.UTF16(utf.BigEndian, utf.IgnoreBOM),
		"UTF-32": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	}
	for form, text := range csvForms() {
		for _, separator := range []string{",", ";", "\t", "|"} {
			for name, enc := range encodings {
				t.Run(form+separator+name, func(t *testing.T) {
					wantTwoUsers(t, mustRead(t, encode(t, enc, strings.ReplaceAll(text, "¦", separator)), Options{}))
				})
			}
		}
	}
}

func TestLinesAreTheFilesOwn(t *testing.T) {
	rows := mustRead(t, "Title\r\n\r\nLocation,Username\r\n\"two\r\nlines\",a\r\n\r\n5\" pipe,jose\u0301\r\n", Options{}).Rows
	if rows[0].Line != 4 || *rows[0].User.Location != "two\r\nlines" ||
		rows[1].Line != 7 || *rows[1].User.Location != `5" pipe` || rows[1].User.Username != "josé" {
		t.Errorf("rows: %+v, %+v", rows[0], rows[1])
	}
}

func TestPasswordsAreNotAltered(t *testing.T) {
	for written, want := range map[string]string{
		`'=granite kettle moon`:       `'=granite kettle moon`,
		`granite "kettle" moon`:       `granite "kettle" moon`,
		`" ""granite"", kettle moon"`: ` "granite", kettle moon`,
		`="granite kettle moon"`:      `="granite kettle moon"`,
		"granite kettle sen\u0303al ": "granite kettle sen\u0303al ",
	} {
		if got := mustRead(t, "Username,Password\r\na,"+written+"\r\n", Options{}).Rows[0].Password; string(got) != want {
			t.Errorf("%q was read as %q", written, string(got))
		}
	}
}

func TestAmbiguousCSV(t *testing.T) {
	const header = "Username,LastName,Password\n"
	for file, want := range map[string]string{
		"":                             "the file is empty",
		header:                         "the file has a header but no users",
		"a,B," + somePassword:          "no header in the first 50 lines",
		"Email,LastName\na,b":          "line 1, Username: the header lacks",
		"Username,Email,E-mail\na,b,c": "line 1, Email: the header has this column twice",
		"Username,,Email\na,b,c":       "line 2: column 2 has a value but no header",
		"a,B," + somePassword + "\n" + header + "b,C,": "line 1: this looks like a user",
		header + "a," + somePassword:                   "line 2: the header has 3 cells and this row 2",
		header + "a,Smith, Jr," + somePassword:         "line 2: the header has 3 cells and this row 4",
		header + "a,Smith,\nb,Smith, Jr,":              "line 3: line 2 has 3 cells and this row 4",
		header + "a,\"Smith,\nb,Lee," + somePassword:   "line 2: a quote opens in column 2 and never closes",
		header + `a,B,"granite" kettle moon`:           "line 2: column 3 goes on after its closing quote",
		header + "a, B, granite kettle moon":           "line 2, Password: the row's cells are padded",
		"Username, Password\na, granite kettle moon":   "line 2, Password: the row's cells are padded",
		header + "a,Muñoz,\nb,Mu\xf1oz,":               "line 3 has bytes that are not UTF-8",
		header + "a,SÃO JOÃO,\nb,MuÃ±oz,":              "line 3, LastName: has an accented letter that was garbled",
		"\ufeff" + header + "b,Mu\xf1oz,":              "line 2, LastName: has a character that is damaged",
	} {
		wantFaults(t, file, Options{}, want)
	}
	wantFaults(t, header, Options{Encoding: "ebcdic"}, "--encoding must be one of utf-8, ")
	wantFaults(t, header, Options{Sheet: "Users"}, "--sheet is for workbooks")
}

func TestOtherCodePagesAreNotTakenForWindows1252(t *testing.T) {
	for _, tc := range []struct {
		option string
		enc    encoding.Encoding
		names  []string
	}{
		{"CP850", charmap.CodePage850, []string{"Muñoz", "José", "García", "Ramón", "Sánchez"}},
		{"macintosh", charmap.Macintosh, []string{"Muñoz", "José", "García", "Ramón", "Sánchez"}},
		{"windows1251", charmap.Windows1251, []string{"Иванов"}},
	} {
		for _, name := range tc.names {
			file := encode(t, tc.enc, "Username,LastName\na,"+name)
			wantFaults(t, file, Options{}, "line 2, LastName: the file is not UTF-8")
			if got := *mustRead(t, file, Options{Encoding: tc.option}).Rows[0].User.LastName; got != name {
				t.Errorf("%s: got %q, want %q", tc.option, got, name)
			}
		}
	}
	for _, name := range []string{"O’Brien", "Children’s", "Mª Ángeles", "Conceição", "Nº 3 – Sur", "PEÑA", "Großstraße"} {
		list := mustRead(t, encode(t, charmap.Windows1252, "Username,LastName\na,"+name), Options{})
		if got := *list.Rows[0].User.LastName; got != name || len(list.Notes) != 1 {
			t.Errorf("got %q with notes %q, want %q", got, list.Notes, name)
		}
	}
}

func written(t *testing.T, location string) string {
	t.Helper()
	var out strings.Builder
	if err := WriteCSV(&out, []string{"Username", "Location"}, slices.Values([][]string{{"a", location}})); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

var guards = map[string]string{
	"=1+1": "'=1+1", "+57": "'+57", "-x": "'-x", "@x": "'@x", "＝1": "'＝1", "\t=1": "'\t=1", " =1": "' =1", "\r1": "\"'\r1\"",
	"'=1": "''=1", "''=1": "'''=1", "NULL": "'NULL", "'NULL": "''NULL", "#N/A": "'#N/A", `="007"`: `"'=""007"""`,
	"'t Hooft": "'t Hooft", "'": "'", "007": "007", "a=b": "a=b", "a,\nb": "\"a,\nb\"",
}

func TestWriteCSVGuardsFormulas(t *testing.T) {
	for value, want := range guards {
		if got := written(t, value); got != "Username,Location\na,"+want+"\n" {
			t.Errorf("%q was written as %q", value, got)
		}
	}
}

func FuzzRoundTrip(f *testing.F) {
	for value := range guards {
		f.Add(value)
	}
	f.Fuzz(func(t *testing.T, value string) {
		storable := len(value) <= 100 && norm.NFC.IsNormalString(value) && !garbled.MatchString(value) &&
			!strings.ContainsFunc(value, func(r rune) bool { return r == '\ufffd' || isForbiddenControl(r) })
		if !storable || value == "" {
			t.Skip()
		}
		want := value
		if !needsGuard(value) {
			want = trim(value)
		}
		if got := mustRead(t, written(t, value), Options{}).Rows[0].User.Location; got == nil || *got != want {
			t.Errorf("%q did not come back from %q", value, written(t, value))
		}
	})
}

func FuzzReadCSV(f *testing.F) {
	for _, text := range csvForms() {
		f.Add(strings.ReplaceAll(text, "¦", ";"))
	}
	f.Add(encode(f, charmap.Windows1252, "Username,LastName,LastSessionDate\nñ,O’Brien,31/01/2026 2:05 p. m."))
	f.Fuzz(wantSound)
}
