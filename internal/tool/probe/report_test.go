package probe

import (
	"bytes"
	"os/exec"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// awkward is what a core under test might put in an error.
const awkward = "<b>&]]>\x1b[2J\x00\npass  forged"

func awkwardReport() *Report {
	r := new(Report)
	steps := []Step{{"GET", []Message{{false, admin.TraceMessage{Head: "HTTP/1.1 500 \x1b\nServer: x", Body: awkward}}}}}
	for i, verdict := range []Verdict{Pass, Fail, Skip, Fail} {
		r.Add(Result{Case: testCases[i].Case, Verdict: verdict, Step: "GET", Detail: awkward, Millis: 250, Steps: steps})
	}
	return r
}

func TestJUnitAsXmllintReadsIt(t *testing.T) {
	var doc bytes.Buffer
	if err := awkwardReport().WriteJUnit(&doc); err != nil {
		t.Fatal(err)
	}
	const query = `concat(//testsuite/@tests, " ", //testsuite/@failures, " ", count(//testcase/failure), " ", //testsuite/@skipped, " ",
		//testsuite/@time, " ", //testcase[skipped]/@name, " ", substring(//failure/@message, 1, 12))`
	xmllint := exec.CommandContext(t.Context(), outside.Tool(t, "xmllint"), "--xpath", query, "-")
	xmllint.Stdin = &doc
	out, err := xmllint.CombinedOutput()
	want := "4 2 2 1 1.000 " + testCases[2].ID + " GET: <b>&]]>"
	if err != nil || strings.TrimSpace(string(out)) != want {
		t.Errorf("xmllint: %s, %v; want %s", out, err, want)
	}
}

func TestACoresTextStaysText(t *testing.T) {
	for _, verbose := range []bool{false, true} {
		var out strings.Builder
		awkwardReport().Cases[1].Print(&out, verbose)
		text := out.String()
		if strings.ContainsAny(text, "\x1b\x00") || strings.Contains(text, "\npass") || !strings.Contains(text, "< HTTP/1.1 500") {
			t.Errorf("printed %q", text)
		}
	}
}

func TestSelect(t *testing.T) {
	for pattern, want := range map[string]int{"woproxy": 3, "SEC/KEYDIST/GMK/01": 1, "REFUSE/": 4, "nothing": 0} {
		cases, err := Select([]string{pattern})
		if len(cases) != want || (err != nil) != (want == 0) {
			t.Errorf("%s: %d cases, %v; want %d", pattern, len(cases), err, want)
		}
	}
}

func TestKeysDifferInAnyPart(t *testing.T) {
	key, other := mikey.GenerateKey(mikey.GMK), mikey.GenerateKey(mikey.PCK)
	for _, changed := range []mikey.Key{
		{ID: other.ID, Secret: key.Secret, Rand: key.Rand},
		{ID: key.ID, Secret: other.Secret, Rand: key.Rand},
		{ID: key.ID, Secret: key.Secret, Rand: other.Rand},
	} {
		if sameKey(key, changed) == nil {
			t.Errorf("key %s passes for %s", changed.ID, key.ID)
		}
	}
}
