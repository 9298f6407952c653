package roster

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/xml/schema"
)

// Problem is one fault in a roster. Its message never holds a secret.
type Problem struct {
	File    string `json:"file,omitempty"`
	Line    int    `json:"line,omitempty"` // 0: none in particular
	Message string `json:"message"`
}

// String returns one line, in which control characters are escaped.
func (p Problem) String() string {
	place := ""
	switch {
	case p.Line > 0:
		place = fmt.Sprintf("%s:%d: ", p.File, p.Line)
	case p.File != "":
		place = p.File + ": "
	}
	return cli.Line(place + p.Message)
}

// Problems is the error for a roster that cannot be applied.
type Problems []Problem

func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.String()
	}
	return strings.Join(lines, "\n")
}

// source says where in its file an entry stands.
type source struct {
	line int
	keys []keyLine
}

type keyLine struct {
	key  string
	line int
}

// at returns the line of one of the entry's keys, else of the entry. A key
// within a mapping follows the mapping's key and a dot.
func (s *source) at(key string) int {
	for _, k := range s.keys {
		if k.key == key {
			return k.line
		}
	}
	return s.line
}

func (s *source) note(key string, line int) {
	if line != s.line {
		s.keys = append(s.keys, keyLine{key, line})
	}
}

func (s *source) lastLine() int {
	last := s.line
	for _, k := range s.keys {
		last = max(last, k.line)
	}
	return last
}

func (s *source) origin() *source { return s }

// faults collects what is wrong or doubtful in one file.
type faults struct {
	file               string
	problems, warnings Problems
}

func (f *faults) fail(line int, format string, args ...any) {
	f.problems = append(f.problems, Problem{f.file, line, fmt.Sprintf(format, args...)})
}

func (f *faults) warn(line int, format string, args ...any) {
	f.warnings = append(f.warnings, Problem{f.file, line, fmt.Sprintf(format, args...)})
}

// warnOnce is warn for a message that many lines would otherwise repeat.
func (f *faults) warnOnce(line int, format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	if !slices.ContainsFunc(f.warnings, func(w Problem) bool { return w.Message == message }) {
		f.warn(line, "%s", message)
	}
}

// err returns the problems in the order of their lines, or nil.
func (f *faults) err() error {
	if len(f.problems) == 0 {
		return nil
	}
	slices.SortStableFunc(f.problems, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	f.problems = slices.Compact(f.problems)
	return f.problems
}

// shortList is the most names that a message spells out.
const shortList = 8

// hint ends a message about an unknown name with the nearest valid one.
func hint(name string, valid []string) string {
	if nearest, ok := schema.Nearest(name, valid); ok {
		return fmt.Sprintf("; did you mean %q?", nearest)
	}
	return ""
}

// choices is hint for a fixed vocabulary, which it lists when nothing is near.
func choices(name string, valid []string) string {
	h := hint(name, valid)
	if h != "" || len(valid) > 2*shortList {
		return h
	}
	return "; use one of " + strings.Join(valid, ", ")
}

// some names the first few of a list.
func some(names []string) string {
	if len(names) <= shortList {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:shortList], ", "), len(names)-shortList)
}

func texts[S ~string](list []S) []string {
	out := make([]string, len(list))
	for i, s := range list {
		out[i] = string(s)
	}
	return out
}
