package xmldoc

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

// mutate replaces up to two bytes of src with a piece of syntax. It leaves the
// XML declaration alone, where xmllint takes more versions and encodings.
func mutate(r *rand.Rand, src string) string {
	pieces := strings.Split(`< > / " ' = : & ; # x ] ]]> - -- ? ! p: xmlns xml: é <b> </a> <b/> &#9; <!-- <?`, " ")
	pieces = append(pieces, "", "", " ", "\r", "\x01", "\xC3")
	from := declarationEnd(src)
	at := from + r.IntN(len(src)-from)
	return src[:at] + pieces[r.IntN(len(pieces))] + src[min(at+r.IntN(3), len(src)):]
}

func TestAgreesWithXmllintOnWellFormedness(t *testing.T) {
	xmllint, dir, r := outside.Tool(t, "xmllint"), t.TempDir(), rand.New(rand.NewPCG(1, 2))
	sources, args := map[string]string{}, []string{"--noout", "--nonet"}
	for i := range 2000 {
		name := fmt.Sprint(i, ".xml")
		sources[name], args = mutate(r, wellFormed[i%len(wellFormed)]), append(args, name)
		if err := os.WriteFile(filepath.Join(dir, name), []byte(sources[name]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	cmd := exec.CommandContext(t.Context(), xmllint, args...)
	cmd.Dir = dir
	out, _ := cmd.CombinedOutput() // it fails, since many of the files do
	complaints := map[string]string{}
	for _, m := range regexp.MustCompile(`(?m)^(\d+\.xml):\d+: (?:parser|namespace) error : (.*)`).FindAllStringSubmatch(string(out), -1) {
		// Namespaces in XML 1.0 section 8 does not ask a processor to check the URIs.
		if !strings.HasSuffix(m[2], "is not a valid URI") {
			complaints[m[1]] = m[2]
		}
	}
	for name, src := range sources {
		if _, err := Parse([]byte(src)); (err == nil) != (complaints[name] == "") {
			t.Errorf("%q: we say %v, xmllint says %q", src, err, complaints[name])
		}
	}
}
