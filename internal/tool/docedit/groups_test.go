package docedit

import (
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config/endpoints"
)

func TestFullID(t *testing.T) {
	c := &admin.Client{Endpoints: endpoints.Endpoints{Domain: "d"}}
	for name, want := range map[string]string{"": "", "fire": "sip:fire@d", "fire@e": "sip:fire@e", "tel:1": "tel:1"} {
		if got := FullID(c, name); got != want {
			t.Errorf("%q: got %q, want %q", name, got, want)
		}
	}
}

func TestANameStaysOnItsLine(t *testing.T) {
	var out strings.Builder
	err := WriteTable(&out, []admin.Group{{ID: "sip:g@d", Name: "a\tb\n\x1b[2Jc"}})
	if err != nil || !strings.HasSuffix(out.String(), "  a b [2Jc\n") {
		t.Errorf("got %q, %v", out.String(), err)
	}
}
