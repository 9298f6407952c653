package exam

import (
	"bytes"
	"context"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/html"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/probe"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
)

func TestAHandsetsTextStaysTextInTheHTMLReport(t *testing.T) {
	const hostile = `"><script>alert(1)</script><img src=//x.example>`
	e := trace.Entry{Summary: hostile, TraceEntry: admin.TraceEntry{
		Service: hostile, Protocol: admin.ProtocolHTTP, Status: 400, Notes: []admin.Note{{Kind: hostile, Rule: hostile, Text: hostile}},
		Request: admin.TraceMessage{Head: hostile, Body: hostile},
	}}
	report := &probe.Report{Title: hostile, Notice: Notice}
	report.Add(fail("%s", hostile).advising("%s", hostile).because(exchanges{e}).seenIn(exchanges{e}).result(Cases()[0], time.Second))
	var page bytes.Buffer
	must.Succeed(t, WriteHTML(&page, report))

	var text strings.Builder
	for node := range must.Get(html.Parse(&page)).Descendants() {
		if node.Type == html.TextNode {
			text.WriteString(node.Data)
		} else if node.Data == "script" || node.Data == "img" || node.Data == "link" {
			t.Errorf("the page has a <%s>", node.Data)
		}
	}
	if strings.Count(text.String(), hostile) < 7 || !strings.Contains(text.String(), "no certification") {
		t.Errorf("the page reads %s", text.String())
	}
}

func TestAskingAgainBeforeRetryAfterFails(t *testing.T) {
	get := func(after time.Duration, notes ...admin.Note) trace.Entry {
		return trace.Entry{Action: trace.GetDocument, TraceEntry: admin.TraceEntry{Time: time.Unix(0, 0).Add(after), Target: "/profile", Notes: notes}}
	}
	for after, early := range map[time.Duration]bool{time.Millisecond: true, 800 * time.Millisecond: true, time.Second: false} {
		v, found := waitedForRetryAfter(exchanges{get(0, admin.Note{Kind: admin.KindFault}), get(after)})
		if found != early || v.Verdict != probe.Fail {
			t.Errorf("after %v: %t, %s", after, found, v.detail)
		}
	}
}

func TestThePromptTakesOnlyAClearAnswer(t *testing.T) {
	for input, want := range map[string]Answer{"y\n": Yes, "\nmaybe\n NO \n": No, "?\ny\n": Unknown, "": Unknown} {
		got := must.Get(NewPrompt(strings.NewReader(input), t.Output()).Ask(context.Background(), "Did it?"))
		if got != want {
			t.Errorf("%q gives %v", input, got)
		}
	}
}
