package config

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"gsmauth/internal/identity"
)

// environment finds variables as .NET does, whatever their letter case, and gathers
// what is wrong with them.
type environment struct {
	byKey     map[string]map[string]string // key, then name as spelled
	read      map[string]bool
	quoted    map[string]bool // by documented name
	serveOnly bool

	problems, warnings []Problem
}

func keyOf(name string) string { return strings.ToUpper(strings.ReplaceAll(name, ":", "__")) }

func newEnvironment(environ []string) *environment {
	e := &environment{byKey: map[string]map[string]string{}, read: map[string]bool{}, quoted: map[string]bool{}}
	for _, pair := range environ {
		name, value, _ := strings.Cut(pair, "=")
		if e.byKey[keyOf(name)] == nil {
			e.byKey[keyOf(name)] = map[string]string{}
		}
		e.byKey[keyOf(name)][name] = value
	}
	return e
}

// fail keeps only a variable's first problem, from which later ones follow.
func (e *environment) fail(name, text string) {
	if e.quoted[name] {
		text += "; " + quotesKept
	}
	if !slices.ContainsFunc(e.problems, func(p Problem) bool { return strings.TrimSuffix(p.Setting, "_FILE") == name }) {
		e.problems = append(e.problems, Problem{Setting: name, Text: text, ServeOnly: e.serveOnly})
	}
}

func (e *environment) warn(name, text string) {
	e.warnings = append(e.warnings, Problem{Setting: name, Text: text, ServeOnly: e.serveOnly})
}

// lookup prefers the documented spelling, and refuses to choose between two others.
func (e *environment) lookup(name string) (value string, set bool) {
	e.read[keyOf(name)] = true
	spellings := e.byKey[keyOf(name)]
	if value, set = spellings[name]; !set {
		for _, other := range spellings {
			if set && other != value {
				e.fail(name, "is set twice, in different letter case, to different values")
			}
			value, set = other, true
		}
	}
	e.noteQuotes(name, value)
	return value, set
}

const quotesKept = "the quotes around it are part of its value, as docker --env-file leaves them"

// noteQuotes leaves them in place: whoever else reads the variable may have them too.
func (e *environment) noteQuotes(name, value string) {
	value = strings.TrimSpace(value)
	if len(value) > 1 && (value[0] == '"' || value[0] == '\'') && value[len(value)-1] == value[0] {
		e.quoted[name] = true
		e.warn(name, quotesKept+": remove them, unless every service that shares the setting has them too")
	}
}

// text takes an empty variable for an unset one, as compose files produce them. The
// token's settings are the exception: a silent default there would lock everyone out.
func (e *environment) text(name, fallback string) string {
	value, set := e.lookup(name)
	if value = strings.TrimSpace(value); value != "" {
		return value
	}
	if set && strings.HasPrefix(name, "JwtSettings__") {
		e.fail(name, "is empty: give it a value, or unset it")
	}
	return fallback
}

// secret reads name, untrimmed, or the file at name_FILE less its final line break and
// any byte-order mark. A blank variable counts as unset.
func (e *environment) secret(name string) identity.Secret {
	value, _ := e.lookup(name)
	if strings.TrimSpace(value) == "" {
		value = ""
	}
	fileName := name + "_FILE"
	path := e.text(fileName, "")
	if path == "" {
		return identity.Secret(value)
	}
	if value != "" {
		e.fail(name, "is set, and so is "+fileName+": keep one")
		return ""
	}
	value, err := readSecretFile(path)
	if err != nil {
		e.fail(fileName, err.Error())
	}
	e.noteQuotes(fileName, value)
	return identity.Secret(value)
}

func (e *environment) integer(name string, fallback, least, most int) int {
	n, err := strconv.Atoi(e.text(name, strconv.Itoa(fallback)))
	if err != nil || n < least || n > most {
		e.fail(name, fmt.Sprintf("must be a whole number from %d to %d", least, most))
		return fallback
	}
	return n
}

func (e *environment) duration(name string, fallback, least, most time.Duration) time.Duration {
	d, err := time.ParseDuration(e.text(name, fallback.String()))
	if err != nil || d < least || d > most {
		e.fail(name, fmt.Sprintf("must be a duration with a unit, such as %s, from %s to %s", fallback, least, most))
		return fallback
	}
	return d
}

func (e *environment) flag(name string, fallback bool) bool {
	switch strings.ToLower(e.text(name, strconv.FormatBool(fallback))) {
	case "true", "1", "yes", "on":
		return true
	case "false", "0", "no", "off":
		return false
	}
	e.fail(name, "must be true or false")
	return fallback
}

// choice returns one of choices, by default the first.
func (e *environment) choice(name string, choices ...string) string {
	value := strings.ToLower(e.text(name, choices[0]))
	if !slices.Contains(choices, value) {
		e.fail(name, "must be one of "+strings.Join(choices, ", "))
		return choices[0]
	}
	return value
}

// warnOfUnread catches a misspelt setting, which would otherwise leave its default in silence.
func (e *environment) warnOfUnread() {
	for _, key := range slices.Sorted(maps.Keys(e.byKey)) {
		if strings.HasPrefix(key, "GSMAUTH_") && !strings.HasPrefix(key, "GSMAUTH_TEST_") && !e.read[key] {
			e.warn(key, "is not a setting of gsmauth, and is ignored")
		}
	}
}
