package console

import (
	"bytes"
	"fmt"
	"unicode"
	"unicode/utf8"
)

// showControls rewrites a page so that no user's text can reorder what the
// administrator reads. In running text, a bidirectional or other control
// character is spelt out as \u202e. In a tag or a text area, whose value must
// come back unchanged, it becomes a character reference; a browser keeps its
// effect within that field.
//
// The page comes from html/template, so every angle bracket in it is markup.
func showControls(page []byte) []byte {
	if !bytes.ContainsFunc(page, isControl) {
		return page
	}
	out := make([]byte, 0, len(page)+len(page)/8)
	inTag, inTextArea := false, false
	for len(page) > 0 {
		c, size := utf8.DecodeRune(page)
		switch c {
		case '<':
			inTag = true
			inTextArea = bytes.HasPrefix(page, []byte("<textarea"))
		case '>':
			inTag = false
		}
		isValue := inTag || inTextArea
		switch {
		case isControl(c) && !isValue:
			out = fmt.Appendf(out, `\u%04x`, c)
		case unicode.Is(unicode.Bidi_Control, c):
			out = fmt.Appendf(out, "&#%d;", c)
		default:
			out = append(out, page[:size]...)
		}
		page = page[size:]
	}
	return out
}

func isControl(c rune) bool {
	if c < utf8.RuneSelf {
		return unicode.IsControl(c) && c != '\n' && c != '\r' && c != '\t'
	}
	return unicode.In(c, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}
