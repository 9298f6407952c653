package cli

import (
	"fmt"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/transform"
)

// Line escapes text that has to stay within one line or one cell of a table.
// The output filter cannot tell a user's line breaks and tabs from a command's.
func Line(text string) string {
	escaped, _, _ := transform.String(escaper{oneLine: true}, text) // an escaper does not fail
	return escaped
}

// An escaper replaces the characters that a terminal obeys instead of showing:
// C0 and C1 controls, bidirectional and other format characters, and the line
// and paragraph separators. It writes them as JSON does, so JSON keeps its
// meaning. A byte that is not UTF-8 becomes \xNN.
type escaper struct {
	transform.NopResetter
	oneLine bool // tabs, LF and CRLF are escaped too
}

func (e escaper) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		rest := src[read:]
		if !atEOF && (!utf8.FullRune(rest) || string(rest) == "\r") {
			return written, read, transform.ErrShortSrc
		}
		shown, size := e.next(rest)
		if len(shown) > len(dst)-written {
			return written, read, transform.ErrShortDst
		}
		written += copy(dst[written:], shown)
		read += size
	}
	return written, read, nil
}

// next returns what to print for the first character of text, and how many
// bytes of text that stands for.
func (e escaper) next(text []byte) (shown []byte, size int) {
	c, size := utf8.DecodeRune(text)
	layout := c == '\n' || c == '\t' || c == '\r' && len(text) > 1 && text[1] == '\n'
	switch {
	case ' ' <= c && c <= '~', layout && !e.oneLine:
		return text[:size], size
	case c == utf8.RuneError && size == 1:
		return fmt.Appendf(nil, `\x%02x`, text[0]), size
	case !unicode.In(c, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp):
		return text[:size], size
	}
	for _, unit := range utf16.AppendRune(nil, c) {
		shown = fmt.Appendf(shown, `\u%04x`, unit)
	}
	return shown, size
}
