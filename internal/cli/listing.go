package cli

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rivo/uniseg"
	"github.com/spf13/cobra"

	"gsmauth/internal/admin/roster"
)

// format is the value of --format.
type format string

var formats = []string{"table", "json", "csv"}

func (f *format) String() string { return string(*f) }
func (f *format) Type() string   { return strings.Join(formats, "|") }

func (f *format) Set(text string) error {
	if text = strings.ToLower(text); !slices.Contains(formats, text) {
		return errors.New("use table, json or csv")
	}
	*f = format(text)
	return nil
}

func formatFlag(cmd *cobra.Command) *format {
	f := new(format("table"))
	cmd.Flags().Var(f, "format", "json and csv have every column but the secrets")
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(formats, cobra.ShellCompDirectiveNoFileComp))
	return f
}

// cell is a value as text, and how JSON writes it.
type cell struct {
	text       string
	null, bare bool
}

func textCell(text string) cell { return cell{text: text} }
func flagCell(on bool) cell     { return cell{text: strconv.FormatBool(on), bare: true} }

func optionalCell(text *string) cell {
	if text == nil {
		return cell{null: true}
	}
	return textCell(*text)
}

// timeCell keeps the fraction: importing a rounded PasswordUpdateDate would end the user's tokens.
func timeCell(t time.Time) cell {
	if t.IsZero() {
		return cell{null: true}
	}
	return textCell(t.UTC().Format(time.RFC3339Nano))
}

// column is one column of a listing. Only the brief ones are in a table of several rows.
type column[T any] struct {
	name  string
	brief bool
	of    func(T) cell
}

type listing[T any] []column[T]

func (l listing[T]) names() []string {
	names := make([]string, len(l))
	for i, c := range l {
		names[i] = c.name
	}
	return names
}

func (l listing[T]) texts(row T, safe bool) []string {
	texts := make([]string, len(l))
	for i, c := range l {
		if texts[i] = c.of(row).text; safe {
			texts[i] = printable(texts[i])
		}
	}
	return texts
}

func (l listing[T]) printAll(w io.Writer, f format, rows []T) error {
	out := bufio.NewWriter(w)
	switch f {
	case "csv":
		_, safe := terminal(w)
		return roster.WriteCSV(w, l.names(), func(yield func([]string) bool) {
			for _, row := range rows {
				if !yield(l.texts(row, safe)) {
					return
				}
			}
		})
	case "json":
		separator := "\n  "
		fmt.Fprint(out, "[")
		for _, row := range rows {
			fmt.Fprint(out, separator, l.object(row))
			separator = ",\n  "
		}
		fmt.Fprint(out, "\n]\n")
	default:
		brief := slices.DeleteFunc(slices.Clone(l), func(c column[T]) bool { return !c.brief })
		printTable(out, len(rows)+1, func(i int) []string {
			if i == 0 {
				return brief.names()
			}
			return brief.texts(rows[i-1], true)
		})
	}
	return out.Flush()
}

func (l listing[T]) printOne(w io.Writer, f format, row T) error {
	out := bufio.NewWriter(w)
	switch f {
	case "csv":
		return l.printAll(w, f, []T{row})
	case "json":
		fmt.Fprintln(out, l.object(row))
	default:
		texts := l.texts(row, true)
		printTable(out, len(l), func(i int) []string { return []string{l[i].name, texts[i]} })
	}
	return out.Flush()
}

// object names its keys as the API does: the column's name, starting in lower case.
func (l listing[T]) object(row T) string {
	members := make([]string, len(l))
	for i, c := range l {
		value := c.of(row)
		switch {
		case value.null:
			value.text = "null"
		case !value.bare:
			quoted, _ := json.Marshal(value.text) // text always marshals
			value.text = printableJSON(string(quoted))
		}
		members[i] = `"` + strings.ToLower(c.name[:1]) + c.name[1:] + `": ` + value.text
	}
	return "{" + strings.Join(members, ", ") + "}"
}

// printTable asks for each line twice, to measure and to print, so that it holds none.
func printTable(w io.Writer, lines int, line func(int) []string) {
	widths := make([]int, len(line(0)))
	for i := range lines {
		for j, text := range line(i) {
			widths[j] = max(widths[j], uniseg.StringWidth(text))
		}
	}
	for i := range lines {
		var padded strings.Builder
		for j, text := range line(i) {
			padded.WriteString(text + strings.Repeat(" ", widths[j]-uniseg.StringWidth(text)+2))
		}
		fmt.Fprintln(w, strings.TrimRight(padded.String(), " "))
	}
}
