package textfile

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
)

// lookUpEncoding knows the names of the web's encodings and of IANA's, and the
// numbers of Windows and DOS code pages.
func lookUpEncoding(name string) (encoding.Encoding, error) {
	lower := strings.ToLower(strings.TrimSpace(name))
	number := strings.TrimLeft(strings.TrimPrefix(strings.TrimPrefix(lower, "cp"), "win"), "-")
	aliases := map[string]string{"932": "shift_jis", "936": "gbk", "949": "euc-kr", "950": "big5", "macroman": "macintosh", "mac-roman": "macintosh"}
	for _, spelling := range []string{lower, aliases[number], "windows-" + number, "ibm" + number, strings.Replace(lower, "latin-", "latin", 1)} {
		enc, err := htmlindex.Get(spelling)
		if err != nil {
			enc, _ = ianaindex.IANA.Encoding(spelling)
		}
		if enc != nil && enc != encoding.Replacement {
			return enc, nil
		}
	}
	return nil, &Error{Cause: fmt.Sprintf("unknown encoding %q; use a name such as windows-1250, iso-8859-2, cp852, koi8-r or shift_jis", name)}
}

// DecodeAs is like Decode for a file in the named code page. An empty name
// leaves the guess to Decode. A file that is evidently Unicode is read as such,
// and the result's Overruled says so.
func DecodeAs(data []byte, name string) (Text, error) {
	if name == "" {
		return Decode(data)
	}
	enc, err := lookUpEncoding(name)
	if err != nil {
		return Text{}, err
	}
	if err := refuseBinary(data); err != nil {
		return Text{}, err
	}
	isUTF8 := utf8.Valid(data) && utf8.RuneCount(data) < len(data) || bytes.HasPrefix(data, []byte(bom))
	if isUTF8 || wideEncoding(data) != nil {
		text, err := Decode(data)
		text.Overruled = !strings.HasPrefix(strings.ToLower(name), "utf")
		return text, err
	}
	decoded, err := enc.NewDecoder().Bytes(data)
	bad := bytes.IndexFunc(decoded, func(r rune) bool { return r == utf8.RuneError || 0x80 <= r && r < 0xA0 })
	if err != nil || bad >= 0 || enc == unicode.UTF8 && !utf8.Valid(data) {
		return Text{}, &Error{Line: lineAt(string(decoded), max(bad, 0)), Cause: "the text is not " + name + "; name its true code page, or save the file as UTF-8"}
	}
	return Decode(decoded)
}
