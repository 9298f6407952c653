package exchange

import (
	"bytes"
	"log/slog"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
)

func TestNotesAreLoggedOnceEach(t *testing.T) {
	var out bytes.Buffer
	journal := NewJournal(slog.New(slog.NewTextHandler(&out, nil)), prometheus.NewRegistry())
	ctx, e := Begin(t.Context())
	Identify(ctx, "alice")
	Finding(ctx, "RFC 1", "odd")
	Finding(ctx, "RFC 1", "odd")
	Refusal(ctx, "RFC 2", "no")
	Finding(t.Context(), "RFC 3", "outside any exchange")
	journal.Record(e, Outcome{Protocol: "http", Method: "GET", Target: "/a", Status: 403})

	lines := strings.Split(strings.TrimSpace(out.String()), "\n")
	if len(lines) != 2 || !strings.Contains(lines[1], `msg=refusal why=no rule="RFC 2" who=alice request="GET /a" status=403`) {
		t.Errorf("logged:\n%s", &out)
	}
}

func TestNotesAreBounded(t *testing.T) {
	ctx, e := Begin(t.Context())
	for i := range 2 * maxNotes {
		Finding(ctx, "", strconv.Itoa(i))
	}
	if got := len(e.Notes()); got != maxNotes {
		t.Errorf("kept %d notes, want %d", got, maxNotes)
	}
}
