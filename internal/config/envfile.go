package config

import (
	"fmt"
	"regexp"
	"strings"
)

var (
	envFiller = regexp.MustCompile(`^(?:\s|[#;].*)*`)
	envName   = regexp.MustCompile(`^([A-Za-z_]\w*)[ \t]*=[ \t]*`)
	envValue  = regexp.MustCompile(`^(?s:'([^']*)'|"((?:[^"\\]|\\.)*)"|((?:[^\s'"\\]|\\.)(?:[^\r\n\\]|\\.)*?)?)[ \t]*(?:[\r\n]|$)`)

	quotedEscape = regexp.MustCompile("\\\\(?:\n|([\"\\\\`$]))")
	bareEscape   = regexp.MustCompile(`\\(?:\n|(.))`)
)

// ReadEnvFile returns the NAME=VALUE pairs of a file in the syntax of systemd's
// EnvironmentFile, in which nothing is expanded or run. It refuses a line that systemd
// would skip, or read as something else than was meant. Its errors quote no value.
func ReadEnvFile(path string) (environ []string, err error) {
	raw, err := readSmallFile(path)
	if err != nil {
		return nil, err
	}
	for text, rest := string(raw), string(raw); ; {
		if rest = rest[len(envFiller.FindString(rest)):]; rest == "" {
			return environ, nil
		}
		line := 1 + strings.Count(text[:len(text)-len(rest)], "\n")
		name := envName.FindStringSubmatch(rest)
		if name == nil {
			return nil, fmt.Errorf("line %d is not NAME=VALUE, in UTF-8 without a byte-order mark or the word export", line)
		}
		value := envValue.FindStringSubmatch(rest[len(name[0]):])
		if value == nil {
			return nil, fmt.Errorf("line %d: the quotes of %s do not enclose its value: put one that holds ' in double quotes", line, name[1])
		}
		environ = append(environ, name[1]+"="+value[1]+quotedEscape.ReplaceAllString(value[2], "$1")+bareEscape.ReplaceAllString(value[3], "$1"))
		rest = rest[len(name[0])+len(value[0]):]
	}
}
