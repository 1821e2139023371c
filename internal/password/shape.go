package password

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"gsmauth/internal/identity"
)

// Shape is a format with its variant and costs: all of a hash but its salt and
// key. Shapes can be compared with ==. The zero Shape is none.
type Shape struct {
	format *format
	costs  costs
}

// costs are the values of a format's params, in their order.
type costs [4]int

// param is one number in a Shape.
type param struct {
	name     string
	min, max int
	implied  int  // the value that goes without saying, if not zero
	neutral  bool // more of it is no harder to guess
}

// String gives the form that ParseShape reads, such as "bcrypt-2y cost=12".
func (s Shape) String() string {
	if s.format == nil {
		return ""
	}
	words := []string{s.format.name}
	for i, p := range s.format.params {
		if s.costs[i] != p.implied {
			words = append(words, fmt.Sprintf("%s=%d", p.name, s.costs[i]))
		}
	}
	return strings.Join(words, " ")
}

// ParseShape reads a format's name followed by its costs, in any order. An error
// quotes nothing of the text, in case someone has pasted a hash.
func ParseShape(text string) (Shape, error) {
	words := strings.Fields(text)
	at := slices.IndexFunc(formats, func(f *format) bool { return len(words) > 0 && f.name == words[0] })
	if at < 0 {
		names := make([]string, len(formats))
		for i, f := range formats {
			names[i] = f.name
		}
		return Shape{}, fmt.Errorf(`unknown hash format: write a format and its costs, as in "bcrypt-2y cost=12"; the formats are %s`, strings.Join(names, ", "))
	}
	s := Shape{format: formats[at]}
	given := map[string]int{}
	for _, word := range words[1:] {
		name, value, _ := strings.Cut(word, "=")
		given[name] = number(value)
	}
	unread := len(words) - 1
	for i, p := range s.format.params {
		value, ok := given[p.name]
		switch {
		case ok && value >= 0:
			s.costs[i] = value
			unread--
		case p.implied != 0:
			s.costs[i] = p.implied
		default:
			return Shape{}, s.format.usage()
		}
	}
	if unread > 0 {
		return Shape{}, s.format.usage()
	}
	if err := s.check(); err != nil {
		return Shape{}, fmt.Errorf("%s would be an %w", s.format.name, err)
	}
	return s, nil
}

func (f *format) usage() error {
	form := f.name
	for _, p := range f.params {
		switch {
		case p.implied == 0:
			form += " " + p.name + "=N"
		case p.min < p.max:
			form += " [" + p.name + "=N]"
		}
	}
	return fmt.Errorf("write this hash format as %q", form)
}

// ShapeOf returns the shape of a hash in any format. Its error wraps ErrUnusable.
func ShapeOf(stored identity.Secret) (Shape, error) {
	h, err := parseAny(stored)
	if err != nil {
		return Shape{}, err
	}
	return h.Shape, nil
}

// Usual returns the commonest shape among the usable hashes of sample, or
// fallback if there are none. A tie goes to fallback's format, then to its other
// variants, then to the dearer.
func Usual(sample []identity.Secret, fallback Shape) Shape {
	count := map[Shape]int{}
	for _, stored := range sample {
		if s, err := ShapeOf(stored); err == nil {
			count[s]++
		}
	}
	if len(count) == 0 {
		return fallback
	}
	return slices.MaxFunc(slices.Collect(maps.Keys(count)), func(a, b Shape) int {
		return cmp.Or(
			cmp.Compare(count[a], count[b]),
			cmp.Compare(a.kinship(fallback), b.kinship(fallback)),
			a.compareCost(b),
			cmp.Compare(a.String(), b.String()),
		)
	})
}

// How closely two shapes' formats are related.
const (
	unrelated = iota
	sameFamily
	sameFormat
)

func (s Shape) kinship(other Shape) int {
	switch {
	case s.format == other.format:
		return sameFormat
	case other.format != nil && s.format.family == other.format.family:
		return sameFamily
	}
	return unrelated
}

func (s Shape) compareCost(other Shape) int {
	return cmp.Compare(s.blank().effort().Time, other.blank().effort().Time)
}

// check applies every bound on a shape's costs.
func (s Shape) check() error {
	for i, p := range s.format.params {
		switch {
		case s.costs[i] < p.min:
			return because(ErrUnusable, "it has %s under %d", p.name, p.min)
		case s.costs[i] > p.max:
			return because(ErrTooCostly, "it has %s over %d", p.name, p.max)
		}
	}
	return s.format.algorithm.check(s.costs)
}

// blank returns a hash of this shape with a new salt, and a key of zeros.
func (s Shape) blank() hash {
	salt, keyLen := s.format.fresh(s.costs)
	return hash{s, salt, make([]byte, keyLen)}
}

// atLeast raises each cost of s to old's, if they are of one family. Where that
// would pass a ceiling, it takes old's costs as they are.
func (s Shape) atLeast(old Shape) Shape {
	if s.kinship(old) == unrelated {
		return s
	}
	for i, p := range s.format.params {
		if !p.neutral {
			s.costs[i] = max(s.costs[i], old.costs[i])
		}
	}
	if s.check() != nil {
		s.costs = old.costs
	}
	return s
}
