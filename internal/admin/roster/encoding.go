package roster

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// encodingAdvice ends every message about a file whose encoding is in doubt.
const encodingAdvice = "save it as CSV UTF-8, or name its encoding with --encoding (windows-1252, cp850, gbk, big5, shift_jis, euc-kr, …)"

var errNotWestern = errors.New("the file is not UTF-8, and this does not read well as Windows-1252: " + encodingAdvice)

// codePage is a value of Options.Encoding.
type codePage struct {
	encoding.Encoding
	names string // the first is the one that messages give
	wide  bool   // two bytes to a character
}

var codePages = []codePage{
	{utf.UTF8, "utf-8 cp65001", false},
	{utf.UTF16(utf.LittleEndian, utf.IgnoreBOM), "utf-16le", false},
	{utf.UTF16(utf.BigEndian, utf.IgnoreBOM), "utf-16be", false},
	{charmap.Windows1250, "windows-1250", false},
	{charmap.Windows1251, "windows-1251", false},
	{charmap.Windows1252, "windows-1252", false},
	{charmap.Windows1254, "windows-1254", false},
	{charmap.ISO8859_1, "iso-8859-1 latin1", false},
	{charmap.ISO8859_15, "iso-8859-15", false},
	{charmap.CodePage437, "cp437", false},
	{charmap.CodePage850, "cp850", false},
	{charmap.Macintosh, "macintosh", false},
	{simplifiedchinese.GBK, "gbk gb2312 cp936", true},
	{simplifiedchinese.GB18030, "gb18030 cp54936", true},
	{traditionalchinese.Big5, "big5 cp950", true},
	{japanese.ShiftJIS, "shift_jis sjis windows-31j cp932", true},
	{japanese.EUCJP, "euc-jp cp20932 cp51932", true},
	{korean.EUCKR, "euc-kr uhc cp949 cp51949", true},
}

func namedEncoding(name string) (codePage, error) {
	key := func(name string) string { return strings.Replace(headerKey(name), "windows", "cp", 1) }
	var known []string
	for _, page := range codePages {
		names := strings.Fields(page.names)
		if slices.ContainsFunc(names, func(other string) bool { return key(other) == key(name) }) {
			return page, nil
		}
		known = append(known, names[0])
	}
	return codePage{}, fmt.Errorf("--encoding must be one of %s", strings.Join(known, ", "))
}

// encodingDoubt says what was assumed of a file that does not declare its encoding.
type encodingDoubt uint8

const (
	noDoubt        encodingDoubt = iota
	assumedWestern               // Windows-1252, since it is not UTF-8
	assumedUTF8                  // valid, as a few characters of GBK or EUC can be by chance
)

// check refuses a value that shows the assumption to be wrong for an East Asian file.
func (d encodingDoubt) check(column Column, text string) error {
	switch {
	case d == assumedWestern && looksWide(text):
		return errNotWestern
	case d == assumedUTF8 && column.Has(Username|FirstName|LastName|FullName) &&
		!strings.ContainsFunc(text, func(r rune) bool { return r > ' ' && r < utf8.RuneSelf }):
		return errors.New("is an unlikely name in UTF-8, and the file may be East Asian: name its encoding with --encoding (utf-8, gbk, euc-kr, …)")
	}
	return nil
}

// chooseEncoding goes by the byte-order mark, else by the name given, else by the content.
func chooseEncoding(file *io.SectionReader, name string) (enc encoding.Encoding, doubt encodingDoubt, err error) {
	var named codePage
	if name != "" {
		if named, err = namedEncoding(name); err != nil {
			return nil, noDoubt, err
		}
	}
	start, err := io.ReadAll(io.NewSectionReader(file, 0, 512))
	if err != nil {
		return nil, noDoubt, err
	}
	begins := func(mark string) bool { return bytes.HasPrefix(start, []byte(mark)) }
	var zeros [2]int // at even and odd offsets
	for i, b := range start {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case begins("\xef\xbb\xbf"):
		return utf.UTF8BOM, noDoubt, nil
	case begins("\xff\xfe\x00\x00"), begins("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.ExpectBOM), noDoubt, nil
	case begins("\xff\xfe"), begins("\xfe\xff"):
		return utf.UTF16(utf.LittleEndian, utf.ExpectBOM), noDoubt, nil
	case named.Encoding != nil && !named.wide:
		return named.Encoding, noDoubt, nil
	case zeros[1] > len(start)/8:
		return utf.UTF16(utf.LittleEndian, utf.IgnoreBOM), noDoubt, nil
	case zeros[0] > len(start)/8:
		return utf.UTF16(utf.BigEndian, utf.IgnoreBOM), noDoubt, nil
	}
	switch found, err := surveyUTF8(io.NewSectionReader(file, 0, file.Size())); {
	case err != nil:
		return nil, noDoubt, err
	case named.wide && found.convincing && found.badLine == 0:
		return nil, noDoubt, errors.New("the file is UTF-8, and would be garbled in another encoding: leave out --encoding")
	case named.wide:
		return named.Encoding, noDoubt, nil
	case found.badLine == 0 && found.sequences && !found.convincing:
		return utf.UTF8, assumedUTF8, nil
	case found.badLine == 0:
		return utf.UTF8, noDoubt, nil
	case !found.sequences:
		return charmap.Windows1252, assumedWestern, nil
	default:
		return nil, noDoubt, fmt.Errorf("line %d has bytes that are not UTF-8, so the file is in another encoding or a mix of them: %s", found.badLine, encodingAdvice)
	}
}

type utf8Survey struct {
	badLine    int  // the first with a byte that is not UTF-8, or 0
	sequences  bool // there is UTF-8 beyond ASCII
	convincing bool // and not only such as GBK or EUC gives by chance
}

func surveyUTF8(file io.Reader) (found utf8Survey, err error) {
	in := bufio.NewReader(file)
	var before rune
	for line := 1; !found.sequences || found.badLine == 0; {
		r, size, err := in.ReadRune()
		switch {
		case errors.Is(err, io.EOF):
			return found, nil
		case err != nil:
			return found, err
		case r == '\n':
			line++
		case size > 1:
			// Those pages have two bytes to a character, both above 0xA0, and by chance give
			// letters that belong neither to a Latin word nor to each other's alphabet.
			inWord := unicode.IsLetter(before) && unicode.IsLetter(r) && (before < utf8.RuneSelf || before>>7 == r>>7)
			found.sequences, found.convincing = true, found.convincing || size > 2 || r&0x3f <= 0x20 || inWord
		case r == utf8.RuneError && found.badLine == 0:
			found.badLine = line
		}
		before = r
	}
	return found, nil
}

// looksWide reports whether text that was read as Windows-1252 is East Asian: all of it,
// or a word of two characters or more.
func looksWide(text string) bool {
	some, all := false, true
	for field := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ' ' }) {
		word := []rune(field)
		wide := paired(word)
		if wide && len(word) > 2 {
			return true
		}
		some, all = true, all && wide
	}
	return some && all
}

// paired reports whether a word falls into pairs of a high byte and one from @ up, as
// double-byte text does, without being just letters that alternate so, as in Öz.
func paired(word []rune) bool {
	latin := true
	for pair := range slices.Chunk(word, 2) {
		fourBytes := len(word) > 2 && unicode.IsDigit(pair[len(pair)-1]) // GB18030's
		if len(pair) < 2 || pair[0] < utf8.RuneSelf || pair[1] < '@' && !fourBytes {
			return false
		}
		latin = latin && unicode.IsLetter(pair[0]) && pair[0] >= 'À' && pair[1] < utf8.RuneSelf && unicode.IsLetter(pair[1])
	}
	return !latin
}

// looksWestern reports whether text is believable as Windows-1252. In another code page
// the accented letters come out as signs within words (Mu¤oz, Mu–oz), as capitals
// within words (JosŽ), or as whole words of accents (Èâàí).
func looksWestern(text string) bool {
	runes := []rune(" " + text + "  ")
	accents := 0
	for i, r := range runes {
		if r < utf8.RuneSelf {
			accents = 0
			continue
		}
		before, after := runes[i-1], runes[i+1]
		switch {
		case unicode.IsLetter(r) && r != 'ƒ':
			if accents++; accents > 3 || unicode.IsUpper(r) && unicode.IsLower(before) {
				return false
			}
		case r == '’' || r == '´':
			possessive := after == 's' && !unicode.IsLetter(runes[i+2])
			if unicode.IsLower(before) && unicode.IsLower(after) && !possessive {
				return false
			}
		case strings.ContainsRune("\u00a0–—‘“”«»¿¡°·•…®©™€", r):
			if unicode.IsLetter(before) && unicode.IsLower(after) {
				return false
			}
		case unicode.IsLetter(before) || unicode.IsLetter(after):
			return false
		}
	}
	return true
}
