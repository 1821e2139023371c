package roster

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// namedEncoding looks up Options.Encoding. The index packages of x/text would do it too,
// but link in the large East Asian tables.
func namedEncoding(name string) (encoding.Encoding, error) {
	known := map[string]encoding.Encoding{
		"utf-8":        utf.UTF8,
		"utf-16le":     utf.UTF16(utf.LittleEndian, utf.IgnoreBOM),
		"utf-16be":     utf.UTF16(utf.BigEndian, utf.IgnoreBOM),
		"windows-1250": charmap.Windows1250,
		"windows-1251": charmap.Windows1251,
		"windows-1252": charmap.Windows1252,
		"windows-1254": charmap.Windows1254,
		"iso-8859-1":   charmap.ISO8859_1,
		"iso-8859-15":  charmap.ISO8859_15,
		"cp437":        charmap.CodePage437,
		"cp850":        charmap.CodePage850,
		"macintosh":    charmap.Macintosh,
	}
	for key, enc := range known {
		if headerKey(key) == headerKey(name) {
			return enc, nil
		}
	}
	return nil, fmt.Errorf("--encoding must be one of %s", strings.Join(slices.Sorted(maps.Keys(known)), ", "))
}

// chooseEncoding goes by the byte-order mark, else by the name given, else by the content.
// guessed is set where the choice is Windows-1252 for want of evidence.
func chooseEncoding(file *io.SectionReader, name string) (enc encoding.Encoding, guessed bool, err error) {
	if name != "" {
		if enc, err = namedEncoding(name); err != nil {
			return nil, false, err
		}
	}
	start, err := io.ReadAll(io.NewSectionReader(file, 0, 512))
	if err != nil {
		return nil, false, err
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
		return utf.UTF8BOM, false, nil
	case begins("\xff\xfe\x00\x00"), begins("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.ExpectBOM), false, nil
	case begins("\xff\xfe"), begins("\xfe\xff"):
		return utf.UTF16(utf.LittleEndian, utf.ExpectBOM), false, nil
	case enc != nil:
		return enc, false, nil
	case zeros[1] > len(start)/8:
		return utf.UTF16(utf.LittleEndian, utf.IgnoreBOM), false, nil
	case zeros[0] > len(start)/8:
		return utf.UTF16(utf.BigEndian, utf.IgnoreBOM), false, nil
	}
	valid, invalid, err := surveyUTF8(io.NewSectionReader(file, 0, file.Size()))
	switch {
	case err != nil:
		return nil, false, err
	case invalid == 0:
		return utf.UTF8, false, nil
	case valid == 0:
		return charmap.Windows1252, true, nil
	}
	return nil, false, fmt.Errorf("line %d has bytes that are not UTF-8, though the file has UTF-8 text on line %d: "+
		"save the whole file as CSV UTF-8, or name its encoding with --encoding", invalid, valid)
}

// surveyUTF8 returns the first line that has UTF-8 beyond ASCII, and the first that has
// a byte that is not UTF-8; 0 where there is none.
func surveyUTF8(file io.Reader) (valid, invalid int, err error) {
	in := bufio.NewReader(file)
	for line := 1; valid == 0 || invalid == 0; {
		switch r, size, err := in.ReadRune(); {
		case errors.Is(err, io.EOF):
			return valid, invalid, nil
		case err != nil:
			return 0, 0, err
		case r == '\n':
			line++
		case size > 1 && valid == 0:
			valid = line
		case size == 1 && r == utf8.RuneError && invalid == 0:
			invalid = line
		}
	}
	return valid, invalid, nil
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
