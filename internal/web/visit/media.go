package visit

import (
	"regexp"
	"strings"
)

// mediaParameter takes the text up to the next semicolon or comma outside quotes.
var mediaParameter = regexp.MustCompile(`^;([^=;,]*)(?:=\s*(?:"((?:[^"\\]|\\.)*)"\s*|([^;,]*)))?`)

// ContentType returns the body's media type and its charset, if any, in lower case. As
// in ASP.NET Core, and unlike in package mime, the first of several types counts, and
// other parameters may be in any shape.
func (v *Visit) ContentType() (media, charset string) {
	const longest = 256
	header := v.Request.Header.Get("Content-Type")
	if len(header) > longest {
		return "", ""
	}
	header = strings.ToLower(header)
	end := strings.IndexAny(header+";", ";,")
	media, rest := strings.TrimSpace(header[:end]), header[end:]
	for m := mediaParameter.FindStringSubmatch(rest); m != nil; m = mediaParameter.FindStringSubmatch(rest) {
		if strings.TrimSpace(m[1]) == "charset" {
			return media, strings.TrimSpace(m[2] + m[3])
		}
		rest = rest[len(m[0]):]
	}
	return media, ""
}
