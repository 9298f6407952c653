package main

import (
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

func TestMain(m *testing.M) {
	role := os.Getenv(roleVariable)
	if role != "" {
		os.Exit(runRole(role))
	}
	os.Exit(m.Run())
}

func TestEveryPartGivesItsFigures(t *testing.T) {
	if testing.Short() {
		t.Skip("it starts three cores and two labs")
	}
	t.Setenv("MCX_GMS_SUBSCRIPTIONS_NOTIFY_INTERVAL", "0s")
	t.Setenv("MCX_IDMS_ALGORITHM", "ES256")
	r, err := measure(t.Context(), options{Users: []int{4, 6}, Rounds: 1, shrink: 1000}, func(string, int, int) {})
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	if err := r.print(&out); err != nil {
		t.Fatal(err)
	}
	want := func(lines ...string) {
		for _, line := range lines {
			if !regexp.MustCompile(`(?m)^` + line + `.*: (met|MISSED)`).MatchString(out.String()) {
				t.Errorf("no verdict on %q in:\n%s", line, &out)
			}
		}
	}
	want("Issue an RSK", "First start", "Apply", "Heap of a subscription", "GET 5 KB .* net/http", "GET 100 KB .* ours at 4",
		"keyprov", "Switch-on", "Live heap with 6 subscriptions", "Rekey", "Add a member to", "keyprov at mcx lab")
	if strings.Contains(out.String(), noKamailio) {
		outside.Missing(t, noKamailio)
	}
	want("Element PUT .* Kamailio", "SUBSCRIBE .* Kamailio")
}

func TestTargetsAreJudgedInYOrAgainstThePeer(t *testing.T) {
	const ms = time.Millisecond
	r := report{rows: []row{
		{name: "a", timing: timing{2 * ms, ms}, limit: 2, peer: "p", peerCPU: ms},
		{name: "b", timing: timing{3 * ms, ms}, limit: 2},
		{name: "c", timing: timing{9 * ms, ms}, peer: "p", peerCPU: 3 * ms, ratio: 3},
		{name: "d", timing: timing{ms, ms}, peer: "p", peerCPU: 2 * ms, ratio: 0.4},
	}}
	var out strings.Builder
	if err := r.print(&out); err != nil {
		t.Fatal(err)
	}
	got := strings.Join(strings.Fields(out.String()), " ")
	want := "a 2000 1000 2.00 p 1000 2.00 2 Y: met b 3000 1000 3.00 2 Y: MISSED c 9000 1000 9.00 p 3000 3.00 3 ×: met d 1000 1000 1.00 p 2000 0.50 0.4 ×: MISSED"
	if !strings.HasSuffix(got, want) {
		t.Errorf("got\n%s", &out)
	}
}
