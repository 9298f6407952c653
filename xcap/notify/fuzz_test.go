package notify_test

import (
	"bytes"
	"context"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

func FuzzParseList(f *testing.F) {
	f.Add([]byte(list(docA, home, lineOfA+`[@id="<'&"]`)))
	f.Add([]byte(`<resource-lists><list><list><entry uri="a&#10;b"/></list><entry/></list></resource-lists>`))
	f.Fuzz(func(t *testing.T, body []byte) {
		entries, err := notify.ParseList(body)
		if err != nil {
			return
		}
		if again, err := notify.ParseList(notify.MarshalList(entries)); err != nil || again == nil || !slices.Equal(again, entries) {
			t.Fatalf("%q came back as %q, %v", entries, again, err)
		}
	})
}

func FuzzParseDiff(f *testing.F) {
	f.Add([]byte(`<d:xcap-diff xmlns:d="urn:ietf:params:xml:ns:xcap-diff" xmlns="urn:a" xcap-root="r">
		<d:document sel="a" previous-etag="1" new-etag="2"><d:add sel="*"><b/></d:add></d:document>
		<d:element sel="b"><c/></d:element><d:attribute sel="c" exists="0"/></d:xcap-diff>`))
	f.Fuzz(func(t *testing.T, body []byte) {
		diff, _ := notify.ParseDiff(body)
		var pieces [][]byte
		for _, d := range diff.Documents {
			pieces = append(pieces, d.Patches...)
		}
		for _, n := range diff.Nodes {
			if !n.Attribute && n.Content != nil {
				pieces = append(pieces, n.Content)
			}
		}
		for _, piece := range pieces {
			if _, err := xmldoc.Parse(piece); err != nil {
				t.Fatalf("%s does not stand alone: %v", piece, err)
			}
		}
	})
}

// FuzzSubscribe sends any datagram to a notifier on the network in memory.
func FuzzSubscribe(f *testing.F) {
	p := &phone{user: "alice", addr: "127.0.0.2:5062", transport: "UDP", callID: "1"}
	f.Add(p.request("SUBSCRIBE", list(docA, lineOfA), "Record-Route: <sip:127.0.0.2:5062;lr>", "Accept: */*;q=1"))
	f.Add(p.request("SUBSCRIBE", list(home), "Expires: 0", "Suppress-If-Match: *", "Event: xcap-diff;id=1;diff-processing=aggregate"))
	f.Add(p.request("SUBSCRIBE", "", "To: <sip:x@y>;tag=1"))
	f.Fuzz(func(t *testing.T, datagram string) {
		cfg := notify.Config{Intercept: keepNotifiesIn, Admit: admitAnybody, Log: failOnError(t)}
		simulate(t, cfg, func(t *testing.T, r *rig, p *phone) {
			p.send(datagram)
			for synctest.Wait(); len(p.inbox) > 0; {
				if m := p.receive(); !strings.HasPrefix(string(m), "SIP/2.0 ") || m.body() != "" {
					t.Fatalf("the answer is:\n%s", m)
				}
			}
			r.phone("bob", "127.0.0.3:5062").subscribe(200, list(docA))
		})
	})
}

// FuzzDialog sends two requests of any method, the second perhaps inside the
// dialog of the first, with a write between them. Every NOTIFY must be a valid
// diff within the size limit that shows nothing forbidden.
func FuzzDialog(f *testing.F) {
	for _, method := range []string{"SUBSCRIBE", "NOTIFY", "OPTIONS", "CANCEL", "ACK", "INVITE", "BYE", "REGISTER", "PUBLISH", "MESSAGE", "REFER", "X"} {
		f.Add("SUBSCRIBE", "Event: xcap-diff;diff-processing=xcap-patching", list(docA, lineOfA, home), method, "Expires: 0", "")
		f.Add(method, "Suppress-If-Match: *", list(docB+"/~~/note"), "SUBSCRIBE", "Require: x", list("notes/", docA+"/~~/note/line/@id"))
	}
	f.Fuzz(func(t *testing.T, method1, headers1, body1, method2, headers2, body2 string) {
		const limit = 20_000
		check := func(ctx context.Context, x *notify.Exchange, next func(context.Context) *sip.Response) *sip.Response {
			if x.Request.Method == sip.NOTIFY && len(x.Request.Body()) > 0 {
				body := x.Request.Body()
				diff, err := notify.ParseDiff(body)
				leaks := slices.ContainsFunc(diff.Nodes, func(n notify.NodeChange) bool { return bytes.Contains(n.Content, []byte("classified")) })
				if err != nil || leaks || len(body) > limit && len(diff.Documents)+len(diff.Nodes) > 1 {
					t.Errorf("%v in the NOTIFY:\n%s", err, body)
				}
			}
			return keepNotifiesIn(ctx, x, next)
		}
		cfg := notify.Config{Intercept: check, Admit: admitAnybody, Log: failOnError(t), MaxMessage: limit}
		simulate(t, cfg, func(_ *testing.T, r *rig, p *phone) {
			r.put(docA, sampleNote)
			r.put(docB, note("classified"))
			r.update(func(txn *xcap.Txn) { txn.Put("forbidden//"+docB, []byte{1}) })
			for i, request := range [][3]string{{method1, headers1, body1}, {method2, headers2, body2}} {
				p.send(p.request(request[0], request[2], strings.Split(request[1], "\n")...))
				for synctest.Wait(); len(p.inbox) > 0; {
					_, p.toTag, _ = strings.Cut(p.receive().header("To"), ";tag=")
				}
				r.put(docA, note(i))
			}
			r.phone("bob", "127.0.0.3:5062").subscribe(200, list(docA))
		})
	})
}

// keepNotifiesIn sends no NOTIFY, since the fuzzer chooses where it would go.
func keepNotifiesIn(ctx context.Context, x *notify.Exchange, next func(context.Context) *sip.Response) *sip.Response {
	if x.Request.Method == sip.NOTIFY {
		return x.Respond(200, "")
	}
	return next(ctx)
}

func admitAnybody(_ context.Context, r *notify.Request) (notify.Grant, error) {
	entries, err := r.List()
	return notify.Grant{Entries: entries}, err
}

// failOnError fails the test if a panic is survived and logged.
func failOnError(t *testing.T) *slog.Logger {
	return slog.New(slog.NewTextHandler(failingWriter{t}, &slog.HandlerOptions{Level: slog.LevelError}))
}

type failingWriter struct{ t *testing.T }

func (w failingWriter) Write(line []byte) (int, error) {
	w.t.Errorf("%s", line)
	return len(line), nil
}
