package cli

import (
	"encoding/json"
	"io"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/transform"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

var escapes = []struct{ text, want string }{
	{"Löschzug\t消防 🚒\r\nnext\n", "Löschzug\t消防 🚒\r\nnext\n"},
	{"a\x1b[2Jb\a\x00\x7f", `a\u001b[2Jb\u0007\u0000\u007f`},
	{"sip:a\u009b31m\u202e@x", `sip:a\u009b31m\u202e@x`},
	{"\u2066\u200b\ufeff\u00ad\u2028\u0085", `\u2066\u200b\ufeff\u00ad\u2028\u0085`},
	{"tag\U000e0041", `tag\udb40\udc41`},
	{"over\rwritten\r", `over\u000dwritten\u000d`},
	{"\x9b31m \xe2\x80", `\x9b31m \xe2\x80`},
}

func TestFilterEscapesControls(t *testing.T) {
	for _, c := range escapes {
		var out strings.Builder
		in, flush, err := filter(&out)
		must.Succeed(t, err)
		must.Get(in.WriteString(c.text))
		must.Succeed(t, flush())
		if out.String() != c.want {
			t.Errorf("%q became %q, want %q", c.text, out.String(), c.want)
		}
	}
}

func TestLineEscapesLayoutToo(t *testing.T) {
	if got, want := Line("a\tb\r\nc\u202e"), `a\u0009b\u000d\u000ac\u202e`; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, syscall.ENOSPC }

func TestFilterReportsLostOutputAndNeverBlocks(t *testing.T) {
	in, flush, err := filter(fullDisk{})
	must.Succeed(t, err)
	must.Get(in.Write(make([]byte, 1<<17)))
	if flush() == nil {
		t.Error("output was lost in silence")
	}
}

// However the text is cut into writes, no control gets through, and JSON keeps
// its meaning.
func FuzzEscaper(f *testing.F) {
	for _, c := range escapes {
		f.Add(c.text)
	}
	escape := func(text string) string {
		return string(must.Get(io.ReadAll(transform.NewReader(iotest.OneByteReader(strings.NewReader(text)), escaper{}))))
	}
	f.Fuzz(func(t *testing.T, text string) {
		shown := strings.NewReplacer("\r\n", "", "\n", "", "\t", "").Replace(escape(text))
		if !utf8.ValidString(shown) || strings.ContainsFunc(shown, func(c rune) bool { return unicode.In(c, unicode.Cc, unicode.Cf) }) {
			t.Errorf("%q became %q", text, shown)
		}
		var back string
		must.Succeed(t, json.Unmarshal([]byte(escape(string(must.Get(json.Marshal(text))))), &back))
		if utf8.ValidString(text) && back != text {
			t.Errorf("%q came back from JSON as %q", text, back)
		}
	})
}
