package textfile

import (
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"
)

// declared finds the encoding's name in an XML declaration.
var declared = regexp.MustCompile(`^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"'>]*)["']`)

// XML converts a document or fragment to the UTF-8 that XCAP demands (RFC 4825
// section 5.3) and makes its declaration say so. A byte-order mark and blank
// lines before the declaration go; all else stays, line ends included.
func XML(data []byte) (Text, error) {
	text, err := decodeXML(data)
	if err != nil {
		return Text{}, err
	}
	trimmed := strings.TrimLeft(text.Content, " \t\r\n")
	if strings.HasPrefix(trimmed, "<?xml") {
		text.Content = trimmed
	}
	m := declared.FindStringSubmatchIndex(text.Content)
	if m != nil && !strings.EqualFold(text.Content[m[2]:m[3]], "UTF-8") {
		text.Content = text.Content[:m[2]] + "UTF-8" + text.Content[m[3]:]
	}
	return text, nil
}

// decodeXML believes a declared code page only if the bytes are not UTF-8:
// editors convert a file and leave its declaration alone.
func decodeXML(data []byte) (Text, error) {
	m := declared.FindSubmatch(data)
	if m == nil || utf8.Valid(data) || strings.HasPrefix(strings.ToUpper(string(m[1])), "UTF") {
		return decode(data)
	}
	enc, err := htmlindex.Get(string(m[1]))
	if err != nil {
		return Text{}, &Error{Line: 1, Cause: fmt.Sprintf("unknown encoding %q; save the file as UTF-8", m[1])}
	}
	content, err := enc.NewDecoder().String(string(data))
	i := strings.IndexRune(content, utf8.RuneError)
	if err != nil || i >= 0 {
		return Text{}, &Error{Line: lineAt(content, max(i, 0)), Cause: fmt.Sprintf("the text is not %s as declared; save the file as UTF-8", m[1])}
	}
	return Text{Content: content}, nil
}
