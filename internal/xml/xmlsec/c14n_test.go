package xmlsec

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

var documents = map[string]string{
	"empty tags":       `<a><b/><c   x = 'y'  ></c ></a>`,
	"attribute order":  `<a xmlns:z="urn:a" xmlns:b="urn:z" b:k="1" z:k="2" k="3" xml:lang="en" z:a="4"/>`,
	"attribute text":   "<a x='\"q\" &#9;&#10;&#13;&lt;>&amp;' y='one\ntwo\tthree'/>",
	"text":             "<a>&#13;\r\n&gt;&lt;&amp;'\"<![CDATA[<&>]]>&#x20AC;é</a>",
	"outside the root": "<?xml version='1.0'?>\n<?p  d ?>\n<!--c-->\n<a><!--d--><?q?></a>\n<!--e-->\n<?r x?>",
	"namespaces": `<a xmlns="urn:d" xmlns:p="urn:p" xmlns:u="urn:unused"><b xmlns="urn:d" xmlns:p="urn:q"><p:c/></b>` +
		`<c xmlns=""><d xmlns=""><e xmlns="urn:d" p:x="1"/></d></c><p:f xmlns:p="urn:p"><g/></p:f></a>`,
	"no default": `<p:a xmlns:p="urn:p" xmlns=""><b/><p:c xmlns="urn:d"><d xmlns=""/></p:c></p:a>`,
}

func parse(t testing.TB, text string) *xmldoc.Document {
	t.Helper()
	doc, err := xmldoc.Parse([]byte(text))
	if err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return doc
}

func tempFile(t *testing.T, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// run gives the output of an outside tool whose last argument is a file of input.
func run(t *testing.T, input, tool string, args ...string) (string, error) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), outside.Tool(t, tool), append(args, tempFile(t, []byte(input)))...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return stderr.String(), err
	}
	return string(out), nil
}

func TestCanonicalFormIsThatOfXmllint(t *testing.T) {
	methods := map[string]method{
		"--c14n":     {comments: true},
		"--c14n11":   {comments: true, version11: true},
		"--exc-c14n": {comments: true, exclusive: true},
	}
	for name, text := range documents {
		for flag, m := range methods {
			want, err := run(t, text, "xmllint", "--nonet", flag)
			if err != nil {
				t.Fatalf("%s %s: %v: %s", name, flag, err, want)
			}
			if got, err := m.document(parse(t, text), xmldoc.Element{}); err != nil || string(got) != want {
				t.Errorf("%s %s: %v\n got %s\nwant %s", name, flag, err, got, want)
			}
		}
	}
}

func FuzzCanonicalFormIsAFixedPoint(f *testing.F) {
	for _, text := range documents {
		f.Add([]byte(text), false)
		f.Add([]byte(text), true)
	}
	f.Fuzz(func(t *testing.T, data []byte, exclusive bool) {
		doc, err := xmldoc.Parse(data)
		if err != nil {
			return
		}
		m := method{exclusive: exclusive, comments: true}
		once, err := m.document(doc, xmldoc.Element{})
		if err != nil {
			return
		}
		if twice, err := m.document(parse(t, string(once)), xmldoc.Element{}); err != nil || !bytes.Equal(once, twice) {
			t.Errorf("%v\n once %s\ntwice %s", err, once, twice)
		}
	})
}
