package detect

import (
	"regexp"
	"strconv"
	"strings"

	"gsmauth/internal/layout"
)

// section is a YAML mapping. It is written by hand because its comments must stay beside their keys.
type section []entry

// entry has a value in YAML's own syntax, or else a section, or else a list of sections.
type entry struct {
	key, value string
	section    section
	list       []section
	comment    string // never text from a database
}

var plainWord = regexp.MustCompile(`^[A-Za-z_][\w-]*$`)

// scalar quotes whatever some reader of YAML could take for other than this text.
func scalar(text string) string {
	switch strings.ToLower(text) {
	case "none", "null", "true", "false", "yes", "no", "on", "off", "y", "n":
	default:
		if plainWord.MatchString(text) {
			return text
		}
	}
	return strconv.Quote(text)
}

func text(key, value string) entry { return entry{key: key, value: scalar(value)} }

func column(field layout.Field, name string) entry { return text(string(field), name) }

func nested(key string, entries ...entry) entry { return entry{key: key, section: entries} }

// table describes t, naming its schema where that is needed to find it.
func table(t layout.Found, ownSchema bool, columns ...entry) section {
	s := section{text("table", t.Name)}
	if !t.InDefault && !ownSchema {
		s = append(s, text("schema", t.Schema))
	}
	return append(s, nested("columns", columns...))
}

func render(header string, file section) string {
	var out strings.Builder
	out.WriteString("# " + header + "\n# docs/applications.md explains each key, and gsmauth doctor checks the result.\n")
	file.write(&out, "", "")
	return out.String()
}

// write leaves out what is empty. first stands for indent on the first line.
func (s section) write(out *strings.Builder, first, indent string) {
	for _, e := range s {
		if e.isEmpty() {
			continue
		}
		out.WriteString(strings.TrimRight(first+e.key+": "+e.value, " "))
		if first = indent; e.comment != "" {
			out.WriteString("  # " + e.comment)
		}
		out.WriteString("\n")
		e.section.write(out, indent+"  ", indent+"  ")
		for _, item := range e.list {
			item.write(out, indent+"  - ", indent+"    ")
		}
	}
}

func (e entry) isEmpty() bool {
	for _, inner := range e.section {
		if !inner.isEmpty() {
			return false
		}
	}
	return e.value == "" && e.list == nil
}
