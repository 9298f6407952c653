package trace

import (
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/mcxcore/mcxcore/internal/admin"
)

// FuzzTimeline shows that no message, however odd, can stop a reader or reach
// the terminal as a control character.
func FuzzTimeline(f *testing.F) {
	f.Add(true, "NOTIFY", "sip:a", "NOTIFY x\nCall-ID: 1\nSubscription-State: terminated\x1b[2J", `<document sel="a/global/%" new-etag="1"/>`)
	f.Add(true, "SUBSCRIBE", "sip:a", "Expires: 0", `<rl:entry uri='org.3gpp.MCPTT-GKTP/global/x/~~/a'`)
	f.Add(false, "GET", "/xcap/org.3gpp.mcptt.ue-init-config/users/u/urn:\r\x07", "Etag: \"", "\u202e")
	f.Add(false, "POST", "/keymanagement/identity/v1/", "", "grant_type=%")
	f.Fuzz(func(t *testing.T, sip bool, method, target, head, body string) {
		var r Reader
		for _, s := range admin.Services() {
			m := admin.TraceMessage{Head: head, Body: body}
			e := admin.TraceEntry{
				Service: s, Time: time.Now(), Protocol: admin.ProtocolHTTP, Method: method, Target: target, Status: 200, Peer: target,
				Request: m, Response: m, Notes: []admin.Note{{Kind: admin.KindFinding, Text: body}},
			}
			if sip {
				e.Protocol = admin.ProtocolSIP
			}
			r.add([]Entry{describe(e)}, nil)
		}
		var out strings.Builder
		for _, timeline := range r.Timelines(Filter{Internal: true}) {
			Printer{Out: &out, Messages: true}.Timeline(timeline)
		}
		text := out.String()
		if text == "" || strings.ContainsFunc(text, func(c rune) bool { return c != '\n' && (unicode.IsControl(c) || unicode.Is(unicode.Bidi_Control, c)) }) {
			t.Errorf("printed %q", text)
		}
	})
}
