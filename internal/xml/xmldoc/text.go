package xmldoc

import (
	"iter"
	"strings"
	"unicode/utf8"
)

const cdataOpen = "<![CDATA["

// Kind tells the items of an element's content apart.
type Kind int

// The kinds of [Item].
const (
	ElementItem Kind = iota
	TextItem         // a run of character data, or one CDATA section
	CommentItem
	InstructionItem
)

// An Item is one piece of content.
type Item struct {
	Kind    Kind
	Element Element // of an ElementItem
	Target  string  // of an InstructionItem
	Text    string  // of the other kinds: without markup, decoded, line ends normalised
}

// Content yields everything directly inside e, in order.
func (e Element) Content() iter.Seq[Item] {
	return func(yield func(Item) bool) {
		for gap, next := range e.gaps() {
			if !items(gap, yield) || next.d != nil && !yield(Item{Element: next}) {
				return
			}
		}
	}
}

// gaps yields the source between the children of e, each with the child that
// follows it, if any.
func (e Element) gaps() iter.Seq2[string, Element] {
	return func(yield func(string, Element) bool) {
		if e.d == nil {
			return
		}
		from, to := e.InnerSpan()
		for c := e.FirstChild(); c.d != nil; c = c.NextSibling() {
			start, end := c.Span()
			if !yield(e.d.text[from:start], c) {
				return
			}
			from = end
		}
		yield(e.d.text[from:to], Element{})
	}
}

// items splits well-formed content that holds no element. It reports whether
// yield took all of it.
func items(s string, yield func(Item) bool) bool {
	for s != "" {
		it, mode := Item{Kind: TextItem}, verbatim
		switch {
		case s[0] != '<':
			end := strings.IndexByte(s, '<')
			if end < 0 {
				end = len(s)
			}
			it.Text, s, mode = s[:end], s[end:], inText
		case s[1] == '?':
			it.Text, s, _ = strings.Cut(s[len("<?"):], "?>")
			end := ncNameEnd(it.Text, 0)
			it.Kind, it.Target, it.Text = InstructionItem, it.Text[:end], strings.TrimLeft(it.Text[end:], whiteSpace)
		case s[2] == '-':
			it.Kind = CommentItem
			it.Text, s, _ = strings.Cut(s[len("<!--"):], "-->")
		default:
			it.Text, s, _ = strings.Cut(s[len(cdataOpen):], "]]>")
		}
		it.Text = decode(it.Text, mode)
		if !yield(it) {
			return false
		}
	}
	return true
}

// Text returns the character data directly inside e.
func (e Element) Text() string {
	inner := view(e.Inner())
	if strings.IndexByte(inner, '<') < 0 {
		return decode(inner, inText)
	}
	var b strings.Builder
	for it := range e.Content() {
		if it.Kind == TextItem {
			b.WriteString(it.Text)
		}
	}
	return b.String()
}

// Value returns [Element.Text] without the white space around it.
func (e Element) Value() string {
	s := e.Text()
	s = s[skip(s, 0, white):]
	for s != "" && class[s[len(s)-1]]&white != 0 {
		s = s[:len(s)-1]
	}
	return s
}

// HasText reports whether e directly holds character data other than white space.
func (e Element) HasText() bool {
	for gap := range e.gaps() {
		if !isBlank(gap) && !items(gap, func(it Item) bool { return it.Kind != TextItem || isBlank(it.Text) }) {
			return true
		}
	}
	return false
}

func isBlank(s string) bool { return skip(s, 0, white) == len(s) }

// A decoding says what is special in a stretch of source.
type decoding int

const (
	verbatim decoding = iota // line ends
	inText                   // line ends and references
	inValue                  // those, and all white space becomes a space
)

// decode returns the value of well-formed source (XML 1.0 sections 2.11, 3.3.3 and 4.1).
func decode(s string, mode decoding) string {
	if mode != inValue && strings.IndexByte(s, '\r') < 0 && (mode == verbatim || strings.IndexByte(s, '&') < 0) {
		return s
	}
	out := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		c := s[i]
		if c == '&' && mode != verbatim {
			r, size := reference(s[i:])
			out = utf8.AppendRune(out, r)
			i += size - 1
			continue
		}
		if c == '\r' {
			c = '\n'
			if strings.HasPrefix(s[i+1:], "\n") {
				i++
			}
		}
		if mode == inValue && c < ' ' {
			c = ' '
		}
		out = append(out, c)
	}
	return view(out)
}

// Unquote returns the value of an attribute literal, given with its quotes.
// The error is a [*SyntaxError].
func Unquote(literal string) (string, error) {
	p := parser{Document: &Document{src: []byte(literal), text: literal}}
	if end, _ := p.literal(0); end < len(literal) {
		p.expected(end, "nothing after the closing quote")
	}
	if p.err != nil {
		return "", p.err
	}
	return decode(literal[1:len(literal)-1], inValue), nil
}

var (
	textEscaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "\r", "&#13;")
	attrEscaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", `"`, "&quot;", "'", "&apos;",
		"\t", "&#9;", "\n", "&#10;", "\r", "&#13;")
)

// EscapeText returns character data whose value is s. What XML cannot hold
// becomes U+FFFD.
func EscapeText(s string) string { return textEscaper.Replace(legal(s)) }

// EscapeAttr is like [EscapeText] for an attribute value, in either kind of quotes.
func EscapeAttr(s string) string { return attrEscaper.Replace(legal(s)) }

func legal(s string) string {
	return strings.Map(func(r rune) rune {
		if isChar(r) {
			return r
		}
		return utf8.RuneError
	}, s)
}
