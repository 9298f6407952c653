// Package textfile reads text as editors and spreadsheets save it, and returns
// it as UTF-8.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Error says why a file cannot be read as text.
type Error struct {
	Line  int // 0: the file as a whole
	Cause string
	// CodePage is set if naming a code page might make the file readable.
	CodePage bool
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return e.Cause
	}
	return fmt.Sprintf("line %d: %s", e.Line, e.Cause)
}

// Text is a decoded file.
type Text struct {
	Content string
	// Guessed is the first line with a byte that is not UTF-8, in a file that
	// was therefore taken for Windows-1252. It is 0 if nothing was guessed.
	Guessed int
	// Overruled is set if a code page was named for a file that is Unicode.
	Overruled bool
}

// Read returns the bytes of a file, or of standard input for "-", and refuses
// more than limit of them.
func Read(path string, limit int64) ([]byte, error) {
	in := os.Stdin
	if path != "-" {
		var err error
		in, err = os.Open(path)
		if err != nil {
			return nil, err
		}
		defer in.Close()
	}
	tooLarge := fmt.Errorf("%s is larger than the limit of %d bytes", in.Name(), limit)
	info, err := in.Stat()
	if err == nil && info.Mode().IsRegular() && info.Size() > limit {
		return nil, tooLarge
	}
	data, err := io.ReadAll(io.LimitReader(in, limit+1))
	if int64(len(data)) > limit {
		return nil, tooLarge
	}
	return data, err
}

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Decode reads UTF-8, UTF-16 and UTF-32, with or without a byte-order mark,
// and otherwise Windows-1252. Every line of the result ends in a line feed
// alone. The error is an *Error.
func Decode(data []byte) (Text, error) {
	text, err := decode(data)
	// Ctrl-Z ends a file written by some DOS-era tools.
	text.Content = strings.TrimSuffix(lineEnds.Replace(text.Content), "\x1a")
	return text, err
}

const bom = "\uFEFF"

// decode is Decode with line ends left as they are.
func decode(data []byte) (Text, error) {
	if err := refuseBinary(data); err != nil {
		return Text{}, err
	}
	var text Text
	var err error
	wide := wideEncoding(data)
	switch {
	case wide != nil:
		text.Content, err = decodeWide(wide, data)
	case utf8.Valid(data):
		text.Content = string(data)
	default:
		text, err = decodeLegacy(data)
	}
	if err != nil {
		return Text{}, err
	}
	i := strings.IndexByte(text.Content, 0)
	if i >= 0 {
		return Text{}, &Error{Line: lineAt(text.Content, i), Cause: "a NUL character: this is not a text file, or it is damaged"}
	}
	text.Content = strings.TrimLeft(text.Content, bom)
	return text, nil
}

func refuseBinary(data []byte) error {
	switch {
	case bytes.HasPrefix(data, []byte("PK\x03\x04")), bytes.HasPrefix(data, []byte("\xD0\xCF\x11\xE0")):
		return &Error{Cause: `this is a workbook or an archive, not text; save the sheet as "CSV UTF-8", or as .xlsx without a password`}
	case bytes.HasPrefix(data, []byte("\x1F\x8B")):
		return &Error{Cause: "this file is compressed with gzip; unpack it first"}
	case bytes.HasPrefix(data, []byte(`{\rtf`)):
		return &Error{Cause: "this is rich text (RTF); save it as plain text"}
	}
	return nil
}

// wideEncoding recognises UTF-16 and UTF-32 by the byte-order mark, or by the
// zero bytes around an ASCII first character (XML 1.0 appendix F).
func wideEncoding(data []byte) encoding.Encoding {
	at := func(offset int, s string) bool {
		return len(data) >= offset && bytes.HasPrefix(data[offset:], []byte(s))
	}
	switch {
	case at(0, "\xFF\xFE\x00\x00"), at(1, "\x00\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case at(0, "\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case at(0, "\xFF\xFE"), at(1, "\x00"):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case at(0, "\xFE\xFF"), at(0, "\x00"):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

func decodeWide(enc encoding.Encoding, data []byte) (string, error) {
	decoded, err := enc.NewDecoder().Bytes(data)
	again, errAgain := enc.NewEncoder().Bytes(decoded)
	if errors.Join(err, errAgain) != nil || !bytes.Equal(again, data) {
		line := lineAt(string(decoded), max(0, bytes.IndexRune(decoded, utf8.RuneError)))
		return "", &Error{Line: line, Cause: "the file is UTF-16 or UTF-32 but is damaged or cut short here; save it again as UTF-8"}
	}
	return string(decoded), nil
}

// decodeLegacy reads data, which is not valid UTF-8, as Windows-1252. It
// refuses what looks like anything else, since a wrong guess would put
// nonsense in names and passwords.
func decodeLegacy(data []byte) (Text, error) {
	const advice = "; save the file as UTF-8"
	source := string(data)
	firstBad, wellFormed, bad, run := -1, 0, 0, 0
	for i, r := range source {
		switch {
		case r < utf8.RuneSelf:
			run = 0
			continue
		case r != utf8.RuneError || strings.HasPrefix(source[i:], string(utf8.RuneError)):
			wellFormed++
			continue
		case firstBad < 0:
			firstBad = i
		}
		bad++
		run++
		// Western words never hold this many accented letters in a row.
		if run > 3 || charmap.Windows1252.DecodeByte(source[i]) == utf8.RuneError {
			return Text{}, &Error{Line: lineAt(source, i), Cause: "the text is neither UTF-8 nor Windows-1252" + advice, CodePage: true}
		}
	}
	line := lineAt(source, firstBad)
	// A capital with an accent before a closing quote is UTF-8 by chance, but rarely.
	if wellFormed*20 > bad {
		return Text{}, &Error{Line: line, Cause: "this line is not UTF-8, though other text in the file is" + advice, CodePage: true}
	}
	content, err := charmap.Windows1252.NewDecoder().String(source)
	return Text{Content: content, Guessed: line}, err
}

func lineAt(text string, offset int) int {
	return 1 + strings.Count(lineEnds.Replace(text[:offset]), "\n")
}
