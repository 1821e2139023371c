package web

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"gsmauth/internal/identity"
	"gsmauth/internal/web/visit"
)

const maxBody = 64 << 10

var (
	errMediaType = &problem{
		http.StatusUnsupportedMediaType, badRequest, "Unsupported media type.",
		"The Content-Type must be application/json, in UTF-8 or UTF-16.",
	}
	errTooLarge = &problem{http.StatusRequestEntityTooLarge, badRequest, "The request is too large.", "The body is over 64 KiB."}
	errNotJSON  = invalid("The body is not valid JSON.")
)

// readFields reads a JSON object and returns the named fields, in order. Each must be
// a string that is not blank, but one whose name ends in ? may be missing, null or blank.
func readFields(v *visit.Visit, names ...string) ([]string, error) {
	charset, ok := jsonCharset(v)
	if !ok {
		return nil, errMediaType
	}
	if v.Request.ContentLength > maxBody {
		v.Header().Set("Connection", "close")
		return nil, errTooLarge
	}
	body, err := io.ReadAll(http.MaxBytesReader(v.ResponseWriter, v.Request.Body, maxBody))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, errTooLarge
	} else if err != nil {
		return nil, invalid("The body did not arrive whole and in time.")
	}
	if charset != "utf-8" {
		if body, ok = fromUTF16(body, charset == "utf-16be"); !ok {
			return nil, invalid("The body is not valid UTF-16.")
		}
	}
	return parseFields(bytes.TrimPrefix(body, []byte("\ufeff")), names)
}

func jsonCharset(v *visit.Visit) (charset string, ok bool) {
	media, charset := v.ContentType()
	charset = cmp.Or(charset, "utf-8")
	isJSON := media == "application/json" || media == "text/json" ||
		strings.HasPrefix(media, "application/") && strings.HasSuffix(media, "+json")
	return charset, isJSON && slices.Contains([]string{"utf-8", "utf-16", "utf-16le", "utf-16be"}, charset)
}

// fromUTF16 refuses what a library decoder would replace with U+FFFD, since that would
// let different passwords pass for one.
func fromUTF16(body []byte, bigEndian bool) ([]byte, bool) {
	var order binary.ByteOrder = binary.LittleEndian
	if bytes.HasPrefix(body, []byte{0xfe, 0xff}) || bigEndian && !bytes.HasPrefix(body, []byte{0xff, 0xfe}) {
		order = binary.BigEndian
	}
	units := make([]uint16, len(body)/2)
	for i := range units {
		units[i] = order.Uint16(body[2*i:])
	}
	runes := utf16.Decode(units)
	return []byte(string(runes)), len(body)%2 == 0 && slices.Equal(utf16.Encode(runes), units)
}

// parseFields matches keys in any case; of repeated ones the last counts, as in .NET.
func parseFields(body []byte, names []string) ([]string, error) {
	decoder := json.NewDecoder(bytes.NewReader(body))
	switch first, err := decoder.Token(); {
	case errors.Is(err, io.EOF):
		return nil, invalid("The body is empty.")
	case err != nil:
		return nil, errNotJSON
	case first != json.Delim('{'):
		return nil, invalid("The body must be a JSON object.")
	}
	raw := make([]json.RawMessage, len(names))
	for decoder.More() {
		token, err := decoder.Token()
		key, isKey := token.(string)
		var value json.RawMessage
		if err != nil || !isKey || decoder.Decode(&value) != nil {
			return nil, errNotJSON
		}
		// Equal lengths keep letters beyond ASCII from folding into a name.
		if i := slices.IndexFunc(names, func(name string) bool {
			name = strings.TrimSuffix(name, "?")
			return len(name) == len(key) && strings.EqualFold(name, key)
		}); i >= 0 {
			raw[i] = value
		}
	}
	if last, err := decoder.Token(); err != nil || last != json.Delim('}') {
		return nil, errNotJSON
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return nil, invalid("The body has more data after the JSON object.")
	}
	values := make([]string, len(names))
	for i, name := range names {
		name, optional := strings.CutSuffix(name, "?")
		var flaw string
		if values[i], flaw = parseText(raw[i]); flaw != "" && (!optional || !slices.Contains([]string{"is missing", "is null", "is blank"}, flaw)) {
			return nil, invalid(name + " " + flaw + ".")
		}
	}
	return values, nil
}

func parseText(raw json.RawMessage) (text, flaw string) {
	switch {
	case raw == nil:
		return "", "is missing"
	case string(raw) == "null":
		return "", "is null"
	case json.Unmarshal(raw, &text) != nil:
		return "", "is not a string"
	case !utf8.Valid(raw) || hasLoneSurrogate(raw):
		return "", "is not valid Unicode"
	case strings.TrimSpace(text) == "":
		return "", "is blank"
	}
	return text, ""
}

// hasLoneSurrogate looks through a well-formed JSON string for half of a \u pair,
// which encoding/json would silently replace.
func hasLoneSurrogate(raw []byte) bool {
	wantLow := false
	for i := 0; i < len(raw); i++ {
		var unit uint64
		if raw[i] == '\\' {
			if i++; raw[i] == 'u' {
				unit, _ = strconv.ParseUint(string(raw[i+1:i+5]), 16, 16)
				i += 4
			}
		}
		if isLow := unit&0xfc00 == 0xdc00; isLow != wantLow {
			return true
		}
		wantLow = unit&0xfc00 == 0xd800
	}
	return false
}

func asPassword(name, text string) (identity.Secret, error) {
	if len(text) > identity.MaxPasswordBytes {
		return "", invalid(fmt.Sprintf("%s is over %d bytes.", name, identity.MaxPasswordBytes))
	}
	return identity.Secret(text), nil
}
