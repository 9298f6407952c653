package xmldoc

import (
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

const byteOrderMark = "\xEF\xBB\xBF"

// A parser fills a Document. Its methods take the offset to read at and return
// the offset to go on from. The first error sticks, and moves every later step
// to the end of the input.
type parser struct {
	*Document
	maxDepth int
	maxNodes int
	err      *SyntaxError

	current    int32 // the innermost open element, or -1
	depth      int
	scope      []scoped
	spaceIndex map[string]int32
}

func (p *parser) failAs(kind ErrorKind, at int, format string, args ...any) int {
	if p.err == nil {
		at = min(at, len(p.src))
		p.err = &SyntaxError{Kind: kind, Line: 1 + countLines(p.src[:at]), Offset: at, Msg: fmt.Sprintf(format, args...)}
	}
	return len(p.text)
}

func (p *parser) fail(at int, format string, args ...any) int {
	return p.failAs(Malformed, at, format, args...)
}

// expected reports that something other than want stands at i.
func (p *parser) expected(i int, want string) int {
	if i >= len(p.text) {
		return p.fail(i, "expected %s, found the end of the document", want)
	}
	p.char(i) // a wrong encoding is the likelier cause
	r, _ := utf8.DecodeRuneInString(p.text[i:])
	return p.fail(i, "expected %s, found %q", want, r)
}

func (p *parser) document() *SyntaxError {
	i := p.misc(p.declaration())
	if !strings.HasPrefix(p.text[i:], "<") {
		p.expected(i, "the root element")
		return p.err
	}
	// The guesses are capped so that junk reserves no more than four times its size.
	most := len(p.text)/bytesPerNode + 1
	p.nodes = make([]node, 0, min(most, strings.Count(p.text, "<")*9/16+8))
	p.attrs = make([]attribute, 0, min(most, strings.Count(p.text, "=")))
	p.spaces = append(make([]string, 0, 8), "", XMLNamespace, xmlnsNamespace)
	p.current = -1
	i = p.misc(p.root(i))
	if i < len(p.text) {
		p.expected(i, "nothing after the root element")
	}
	return p.err
}

// declarationSyntax is XML 1.0 production 23. It captures the encoding.
var declarationSyntax = regexp.MustCompile(strings.NewReplacer("=", `[ \t\r\n]*=[ \t\r\n]*`, " ", `[ \t\r\n]`).Replace(
	`^<\?xml +version=(?:"1\.\d+"|'1\.\d+')` +
		`(?: +encoding=("[A-Za-z][\w.-]*"|'[A-Za-z][\w.-]*'))?` +
		`(?: +standalone=(?:"yes"|"no"|'yes'|'no'))? *\?>$`))

// declarationEnd returns the offset behind any byte order mark and XML declaration.
func declarationEnd(s string) int {
	rest := strings.TrimPrefix(s, byteOrderMark)
	if len(rest) > 5 && rest[:5] == "<?xml" && class[rest[5]]&white != 0 {
		if _, after, ok := strings.Cut(rest, "?>"); ok {
			rest = after
		}
	}
	return len(s) - len(rest)
}

func (p *parser) declaration() int {
	s := p.text
	if len(s) >= 2 && (s[0] >= 0xFE || s[0] == 0 && s[1] == '<' || s[0] == '<' && s[1] == 0) {
		return p.failAs(Encoding, 0, "the document looks like UTF-16; it must be UTF-8")
	}
	end := declarationEnd(s)
	decl := strings.TrimPrefix(s[:end], byteOrderMark)
	if decl == "" || decl == `<?xml version="1.0" encoding="UTF-8"?>` {
		return end
	}
	m := declarationSyntax.FindStringSubmatch(decl)
	if m == nil {
		return p.fail(0, `the XML declaration must read like <?xml version="1.0" encoding="UTF-8"?>`)
	}
	name := strings.Trim(m[1], `"'`)
	if name != "" && !strings.EqualFold(name, "UTF-8") {
		return p.failAs(Encoding, 0, "the document declares the encoding %.40s; it must be UTF-8", name)
	}
	return end
}

// misc skips the white space, comments and processing instructions that may
// surround the root element.
func (p *parser) misc(i int) int {
	for {
		i = skip(p.text, i, white)
		rest := p.text[i:]
		switch {
		case strings.HasPrefix(rest, "<!--"):
			i = p.comment(i)
		case strings.HasPrefix(rest, "<?"):
			i = p.instruction(i)
		case strings.HasPrefix(rest, "<!DOCTYPE"):
			return p.fail(i, "a DOCTYPE is not allowed")
		default:
			return i
		}
	}
}

// root reads the root element and everything in it.
func (p *parser) root(i int) int {
	s := p.text
	for i = p.startTag(i); p.current >= 0 && p.err == nil; {
		i = skip(s, i, plainText)
		switch {
		case i+1 >= len(s):
			open := Element{p.Document, p.current}
			return p.fail(len(s), "the document ends before <%s> of line %d is closed", open.QName(), open.Line())
		case s[i] != '<':
			i = p.specialText(i)
		case s[i+1] == '/':
			i = p.endTag(i)
		case s[i+1] == '!':
			i = p.commentOrCDATA(i)
		case s[i+1] == '?':
			i = p.instruction(i)
		default:
			i = p.startTag(i)
		}
	}
	return i
}

// specialText reads one character or reference that is not plain ASCII text.
func (p *parser) specialText(i int) int {
	switch {
	case p.text[i] == '&':
		return p.reference(i)
	case strings.HasPrefix(p.text[i:], "]]>"):
		return p.fail(i, `"]]>" in text must be written "]]&gt;"`)
	}
	return p.char(i)
}

func (p *parser) reference(i int) int {
	_, size := reference(p.text[i:])
	if size == 0 {
		return p.fail(i, `%.12q is no predefined entity or legal character reference; a lone "&" must be written "&amp;"`, p.text[i:])
	}
	return i + size
}

// char checks the character at i.
func (p *parser) char(i int) int {
	r, size := utf8.DecodeRuneInString(p.text[i:])
	switch {
	case r == utf8.RuneError && size == 1:
		return p.failAs(Encoding, i, "the byte 0x%02X is not UTF-8", p.text[i])
	case !isChar(r):
		return p.fail(i, "the character %U is not allowed in XML", r)
	}
	return i + size
}

// until checks the characters from i up to the first closer, and returns the
// offset behind it.
func (p *parser) until(i int, closer, what string) int {
	n := strings.Index(p.text[i:], closer)
	if n < 0 {
		return p.fail(i, "%s is never closed", what)
	}
	end := i + n
	for i = skip(p.text[:end], i, plainText); i < end; {
		i = skip(p.text[:end], p.char(i), plainText)
	}
	return max(i, end+len(closer))
}

func (p *parser) commentOrCDATA(i int) int {
	rest := p.text[i:]
	switch {
	case strings.HasPrefix(rest, "<!--"):
		return p.comment(i)
	case strings.HasPrefix(rest, cdataOpen):
		return p.until(i+len(cdataOpen), "]]>", "a CDATA section")
	}
	return p.fail(i, `"<!" must begin a comment or a CDATA section`)
}

func (p *parser) comment(i int) int {
	i = p.until(i+len("<!--"), "--", "a comment")
	if !strings.HasPrefix(p.text[i:], ">") {
		return p.fail(i, `a comment must not hold "--"`)
	}
	return i + 1
}

func (p *parser) instruction(i int) int {
	start := i + len("<?")
	end := ncNameEnd(p.text, start)
	switch {
	case end == start:
		return p.expected(end, "the target of a processing instruction")
	case strings.EqualFold(p.text[start:end], "xml"):
		return p.fail(i, "the XML declaration must be complete and stand at the very start, with nothing before it")
	case skip(p.text, end, white) == end && !strings.HasPrefix(p.text[end:], "?>"):
		return p.expected(end, `white space or "?>"`)
	}
	return p.until(end, "?>", "a processing instruction")
}
