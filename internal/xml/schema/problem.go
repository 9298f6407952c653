package schema

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// Problem is something wrong with one element.
type Problem struct {
	Element string // local name
	Line    int
	Text    string // continues a sentence that begins with the element
}

// Error gives the line, the element and what was expected.
func (p *Problem) Error() string {
	return fmt.Sprintf("line %d: <%s> %s", p.Line, p.Element, p.Text)
}

// Problemf describes a problem with e; the text continues "<e> ".
func Problemf(e xmldoc.Element, format string, args ...any) *Problem {
	return &Problem{Element: strings.Clone(clip(e.Local())), Line: e.Line(), Text: fmt.Sprintf(format, args...)}
}

// clip keeps what a document says from swelling a message.
func clip(s string) string {
	const most = 100
	if len(s) <= most {
		return s
	}
	return strings.ToValidUTF8(s[:most], "") + "…"
}

// Quote returns a document's text fit for a message: quoted, and short.
func Quote(s string) string { return strconv.Quote(clip(s)) }

func alternatives(words []string) string {
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:len(words)-1], ", ") + " or " + words[len(words)-1]
}

// expected words what may follow s.
func (s *state) expected() []string {
	var words []string
	for _, n := range s.next {
		word := "<" + n.name + ">"
		if n.name == "" {
			word = "an element of another namespace"
		}
		if !slices.Contains(words, word) {
			words = append(words, word)
		}
	}
	if s.final {
		words = append(words, "the end tag")
	}
	return words
}

// unexpected explains why e may not follow at.
func unexpected(e xmldoc.Element, at *state, home string) *Problem {
	var names []string
	for _, n := range at.next {
		if n.name == e.Local() {
			return Problemf(e, "is in the namespace %s; expected %s", Quote(e.Space()), n.namespaceIn(home))
		}
		if n.name != "" {
			names = append(names, n.name)
		}
	}
	hint := ""
	if name, ok := Nearest(e.Local(), names); ok && len(at.expected()) > 1 {
		hint = "; did you mean <" + name + ">?"
	}
	return Problemf(e, "is not allowed here in <%s>; expected %s%s", e.Parent().Local(), alternatives(at.expected()), hint)
}

// hintGlobal suggests the global element that the undeclared e may stand for.
func (s *Set) hintGlobal(e xmldoc.Element) string {
	if name, ok := Nearest(e.Local(), slices.Sorted(maps.Keys(s.elements[e.Space()]))); ok {
		return "; did you mean <" + name + ">?"
	}
	var homes []string
	for namespace, declared := range s.elements {
		if declared[e.Local()] != nil {
			homes = append(homes, namespace)
		}
	}
	if len(homes) == 0 {
		return ""
	}
	slices.Sort(homes)
	return "; that name belongs to " + alternatives(homes)
}

func hintAttr(t *Type, a xmldoc.Attr) string {
	var names []string
	for _, declared := range t.attrs {
		if declared.name != "" && declared.namespace == a.Space {
			names = append(names, declared.name)
		}
	}
	if name, ok := Nearest(a.Local, names); ok {
		return "; did you mean " + name + "?"
	}
	return ""
}
