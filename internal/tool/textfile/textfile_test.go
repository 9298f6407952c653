package textfile

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"
)

var readable = map[string]struct {
	data    string
	want    string
	guessed int
}{
	"empty":              {"", "", 0},
	"UTF-8":              {"a\né€\n", "a\né€\n", 0},
	"UTF-8 with a mark":  {"\xEF\xBB\xBFa\né", "a\né", 0},
	"the mark twice":     {"\xEF\xBB\xBF\xEF\xBB\xBFa", "a", 0},
	"UTF-16LE":           {"\xFF\xFEa\x00\r\x00\n\x00\xE9\x00\x3D\xD8\x92\xDE", "a\né🚒", 0},
	"UTF-16BE":           {"\xFE\xFF\x00a\x00\xE9", "aé", 0},
	"UTF-16LE, no mark":  {"a\x00\xE9\x00", "aé", 0},
	"UTF-16BE, no mark":  {"\x00a\x00\xE9", "aé", 0},
	"UTF-32LE":           {"\xFF\xFE\x00\x00\xE9\x00\x00\x00", "é", 0},
	"UTF-32BE":           {"\x00\x00\xFE\xFF\x00\x00\x00\xE9", "é", 0},
	"Windows-1252":       {"a\r\nZo\xEB \x80 \x93x\x94", "a\nZoë € “x”", 2},
	"every line end":     {"a\rb\r\nc\r\r\nd\n", "a\nb\nc\nd\n", 0},
	"a DOS end of file":  {"a\r\n\x1A", "a\n", 0},
	"U+FFFD is no fault": {"a\uFFFD", "a\uFFFD", 0},
}

var unreadable = map[string]struct {
	data, cause string
	line        int
}{
	"a workbook":       {"PK\x03\x04\x14", "workbook", 0},
	"gzip":             {"\x1F\x8B\x08", "gzip", 0},
	"a NUL":            {"abc\nd\x00", "NUL", 2},
	"cut UTF-16":       {"\xFF\xFEa\x00\n\x00b", "cut short", 2},
	"a lone surrogate": {"\xFF\xFEa\x00\x3D\xD8b\x00", "damaged", 1},
	"mixed encodings":  {"Zoë\nZo\xEB\n", "other text in the file is", 2},
	"Windows-1251":     {"a\n\xC8\xE2\xE0\xED\xEE\xE2", "neither", 2},
	"an unused byte":   {"M\x81ller", "neither", 1},
}

func TestDecode(t *testing.T) {
	for name, c := range readable {
		if got, err := Decode([]byte(c.data)); err != nil || got != (Text{Content: c.want, Guessed: c.guessed}) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
	for name, c := range unreadable {
		_, err := Decode([]byte(c.data))
		if e, ok := errors.AsType[*Error](err); !ok || e.Line != c.line || !strings.Contains(e.Cause, c.cause) {
			t.Errorf("%s: got %v, want %q on line %d", name, err, c.cause, c.line)
		}
	}
}

func declare(encoding string) string { return `<?xml version="1.0" encoding='` + encoding + `'?>` }

func TestXML(t *testing.T) {
	var utf16 strings.Builder
	for _, r := range declare("UTF-16") + "<a>é</a>" {
		utf16.Write([]byte{byte(r), 0})
	}
	want := declare("UTF-8") + "<a>é</a>"
	for data, want := range map[string]string{
		"\xFF\xFE" + utf16.String():             want,
		"\xEF\xBB\xBF\r\n" + want:               want,
		declare("ISO-8859-1") + "<a>\xE9</a>":   want,
		declare("windows-1252") + "<a>é</a>":    want,
		declare("UTF-8") + "<a>\xE9</a>":        want,
		declare("windows-1251") + "<a>\xE9</a>": declare("UTF-8") + "<a>й</a>",
		declare("utf-8") + "\r\n<a/>\r\n":       declare("utf-8") + "\r\n<a/>\r\n",
		"<a encoding='latin1'/>":                "<a encoding='latin1'/>",
	} {
		if got, err := XML([]byte(data)); err != nil || got.Content != want {
			t.Errorf("%q: got %q, %v", data, got.Content, err)
		}
	}
	if _, err := XML([]byte(declare("klingon") + "<a>\xE9</a>")); err == nil || !strings.Contains(err.Error(), "klingon") {
		t.Errorf("an unknown encoding: %v", err)
	}
}

func TestReadHasALimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte("12345"), 0o600); err != nil {
		t.Fatal(err)
	}
	if data, err := Read(path, 5); err != nil || string(data) != "12345" {
		t.Errorf("at the limit: %q, %v", data, err)
	}
	if _, err := Read(path, 4); err == nil || !strings.Contains(err.Error(), "limit of 4 bytes") {
		t.Errorf("over the limit: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	for _, c := range readable {
		f.Add([]byte(c.data))
	}
	for _, c := range unreadable {
		f.Add([]byte(c.data))
	}
	f.Add([]byte(declare("shift_jis") + "<a>\x82\xA0</a>"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, err := Decode(data); err == nil && (!utf8.ValidString(text.Content) || strings.ContainsAny(text.Content, "\r\x00")) {
			t.Errorf("decoded to %q", text.Content)
		}
		if text, err := XML(data); err == nil && !utf8.ValidString(text.Content) {
			t.Errorf("decoded XML to %q", text.Content)
		}
	})
}
