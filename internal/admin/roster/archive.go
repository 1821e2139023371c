package roster

import (
	"archive/zip"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
)

// maxPieceBytes bounds what archive/zip and encoding/xml hold in memory at once:
// the list of parts, and a single tag or run of text.
const maxPieceBytes = 1 << 20

// A workbook may ask for work in proportion to its size. Deflate alone packs up to 1,000
// to 1, and a shared string multiplies that; a list of different users does not come near.
const (
	freeBytes    = 4 << 20
	maxExpansion = 200
	openingBytes = 4 << 10 // what it counts for to open a part
)

var (
	errExpands  = errors.New("the workbook expands to far more than a list of its size would: remove the rows and sheets that hold no users, or save it as CSV UTF-8")
	errUnpacked = fmt.Errorf("the workbook unpacks to more than %d MiB: split it, or save it as CSV UTF-8", maxUnpackedBytes>>20)
	errDamaged  = errors.New("the workbook is damaged: open it in a spreadsheet program and save it again as .xlsx")
	// errEnough ends a walk early.
	errEnough = errors.New("enough")
)

// archive streams the XML parts of a workbook. Nothing is unpacked to disk.
type archive struct {
	parts map[string]*zip.File // by name in lower case
	// budget is the bytes that may yet be handled. A file can have one part or one string read many times.
	budget int64
}

func (a *archive) spend(bytes int) error {
	if a.budget -= int64(bytes); a.budget < 0 {
		return errExpands
	}
	return nil
}

// rationed is a file of which only so much more may be read.
type rationed struct {
	io.ReaderAt
	left int64
}

func (r *rationed) ReadAt(p []byte, offset int64) (int, error) {
	if r.left -= int64(len(p)); r.left < 0 {
		return 0, errDamaged
	}
	return r.ReaderAt.ReadAt(p, offset)
}

func openArchive(file *io.SectionReader) (*archive, error) {
	source := &rationed{file, maxPieceBytes}
	zipped, err := zip.NewReader(source, file.Size())
	if err != nil {
		return nil, errDamaged
	}
	source.left = maxPieceBytes + 4*file.Size()
	a := &archive{parts: map[string]*zip.File{}, budget: min(freeBytes+maxExpansion*file.Size(), 3*maxUnpackedBytes)}
	left := uint64(maxUnpackedBytes)
	for _, part := range zipped.File {
		// archive/zip fails a part that unpacks to more than it declares.
		if part.UncompressedSize64 > left {
			return nil, errUnpacked
		}
		left -= part.UncompressedSize64
		a.parts[strings.ToLower(strings.ReplaceAll(part.Name, `\`, "/"))] = part
	}
	return a, nil
}

// element is an XML tag, without its namespace: strict and transitional workbooks differ in those.
type element struct {
	name  string
	attrs []xml.Attr
	end   bool
	text  []byte // of an end tag: the text since the tag before, valid during the visit
}

func (e element) opens(name string) bool  { return !e.end && e.name == name }
func (e element) closes(name string) bool { return e.end && e.name == name }

func (e element) attr(name string) string {
	for _, attr := range e.attrs {
		if attr.Name.Local == name {
			return attr.Value
		}
	}
	return ""
}

// walk visits each tag of a part. The parsers' own errors are withheld: they quote the file.
func (a *archive) walk(name string, visit func(element) error) error {
	if err := a.spend(openingBytes + len(name)); err != nil {
		return err
	}
	part := a.parts[strings.ToLower(name)]
	if part == nil {
		return errDamaged
	}
	content, err := part.Open()
	if err != nil {
		return errDamaged
	}
	defer content.Close()
	piece := &io.LimitedReader{R: content, N: maxPieceBytes}
	decoder := xml.NewDecoder(piece)
	var text []byte
	for depth := 0; ; {
		token, err := decoder.RawToken()
		switch spent := a.spend(maxPieceBytes - int(piece.N)); {
		case spent != nil:
			return spent
		case errors.Is(err, io.EOF) && depth == 0 && piece.N > 0:
			return nil
		case err != nil, len(text) > maxPieceBytes:
			return errDamaged
		}
		piece.N = maxPieceBytes
		switch token := token.(type) {
		case xml.CharData:
			text = append(text, token...)
		case xml.StartElement:
			err = visit(element{name: token.Name.Local, attrs: token.Attr})
			depth, text = depth+1, text[:0]
		case xml.EndElement:
			err = visit(element{name: token.Name.Local, end: true, text: text})
			depth, text = depth-1, text[:0]
		}
		if errors.Is(err, errEnough) {
			return nil
		} else if err != nil {
			return err
		}
	}
}
