package notify_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	lineOfA = docA + "/~~/note/line"
	idOfA   = lineOfA + "/@id"
)

func TestEntriesAreEchoedAsWritten_RFC5875_4_4(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		a, b := r.put(docA, note(1)), r.put(docB, note(2))
		escaped, absolute := "notes/users/sip%3aalice%40example.com/a", root+"/"+docB
		p.subscribe(200, `<r:resource-lists xmlns:r="urn:ietf:params:xml:ns:resource-lists" xmlns:x="urn:x"><r:list x:y="z">
			<x:entry uri="ignored"/><r:entry uri="`+escaped+`"><r:display-name>A</r:display-name></r:entry>
			<r:entry uri="`+absolute+`"/></r:list></r:resource-lists>`)
		p.notified().says(t, present(escaped, a), present(absolute, b))
	})
}

func TestFourKindsOfEntry_RFC5875_4_1(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		a, b := r.put(docA, note(1)), r.put(docB, note(2))
		p.watch(docA, docA, home, "notes/", lineOfA, idOfA).says(t,
			present(docA, a), present(docB, b), holds("element", lineOfA, `<line id="1">1</line>`), holds("attribute", idOfA, "1"))
		b2 := r.put(docB, note(3))
		p.notified().says(t, changed(docB, b, b2))

		namespaces := docA + "/~~/note/namespace::*"
		p.again().subscribe(400, list(namespaces))
		p.watch(namespaces, docA).says(t, present(docA, a))
	})
}

func TestDocumentsComeChangeAndGo_RFC5875_4_7(t *testing.T) {
	for _, entry := range []string{docA, home, "notes/users/", "notes/"} {
		simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
			first := p.watch(entry)
			first.says(t)
			contains(t, "root", first.body(), `xcap-root="`+root+`"`)
			v1 := r.put(docA, note(1))
			p.notified().says(t, present(docA, v1))
			v2 := r.put(docA, note(2))
			p.notified().says(t, changed(docA, v1, v2))
			r.put("sealed/global/other", note(3))
			p.silence(time.Minute)
			r.delete(docA)
			p.notified().says(t, removed(docA, v2))
		})
	}
}

func TestRightsAreCheckedAtEveryNotify_RFC5875_4_7(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		r.put(docA, note(1))
		b := r.put(docB, note(1))
		r.forbidAlice(docA)
		contains(t, "Warning", p.subscribe(403, list(docA)).header("Warning"), "alice may not read this")
		p.watch(docA, docB).says(t, present(docB, b))
		a := r.put(docA, note(2))
		p.silence(time.Minute)
		r.allowAlice(docA)
		p.notified().says(t, present(docA, a))
		r.forbidAlice(docB)
		p.notified().says(t, removed(docB, b))
	})
}

func TestARemovedReaderIsRejectedWithoutTheNewContent_RFC5875_4_7(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		r.put(docA, note("old key"))
		bob := r.phone("bob", "127.0.0.3:5062")
		p.watch(lineOfA)
		bob.watch(lineOfA)
		r.update(func(txn *xcap.Txn) {
			txn.Put("forbidden/alice/"+docA, []byte{1})
			key, _ := xcap.ParseKey(docA)
			if _, err := txn.PutDocument(key, []byte(note("new key"))); err != nil {
				t.Error(err)
			}
		})
		last := p.notified()
		last.says(t, vanished("element", lineOfA))
		equal(t, "state", last.header("Subscription-State"), "terminated;reason=rejected")
		contains(t, "bob's NOTIFY", bob.notified().body(), "new key")
		r.wantActive(1)
	})
}

func TestARefreshBringsTheWholeState_RFC5875_4_7(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		a, b := r.put(docA, note(1)), r.put(docB, note(1))
		p.watch(docA, idOfA)
		p.subscribe(200, "")
		p.notified().says(t, present(docA, a), holds("attribute", idOfA, "1"))
		p.watch(docB).says(t, present(docB, b))
		r.put(docA, note(2))
		p.silence(time.Minute)

		p.subscribe(400, "<broken")
		b2 := r.put(docB, note(2))
		p.notified().says(t, changed(docB, b, b2))
	})
}

func TestElementsAndAttributes_RFC5874_3(t *testing.T) {
	mark := docA + "/~~/note/y:mark?xmlns(y=urn:example:x)"
	simulate(t, notify.Config{MaxMessage: 8000}, func(t *testing.T, r *rig, p *phone) {
		r.put(docA, `<note xmlns="urn:example:note"/>`)
		p.watch(lineOfA, idOfA, mark).says(t)
		r.put(docA, sampleNote)
		m := p.notified()
		m.says(t, holds("element", lineOfA, `<line id="1">one</line>`), holds("attribute", idOfA, "1"), holds("element", mark, "<x:mark/>"))
		items := m.items(t)
		equal(t, "wrapper's namespace", items[0].XMLName.Space, "urn:ietf:params:xml:ns:xcap-diff")
		equal(t, "inherited default namespace", items[0].Children[0].XMLName.Space, "urn:example:note")
		equal(t, "inherited prefix", items[2].Children[0].XMLName.Space, "urn:example:x")

		r.put(docA+"/~~/note/other", "<other/>")
		p.silence(time.Minute)
		r.put(idOfA, `"a&lt;b"`)
		p.notified().says(t, holds("element", lineOfA, `<line id="a&lt;b">one</line>`), holds("attribute", idOfA, "a&lt;b"))
		r.put(lineOfA, "<line>"+strings.Repeat("long ", 1000)+"</line>")
		p.notified().says(t, holds("element", lineOfA, ""), vanished("attribute", idOfA))
		r.delete(docA)
		p.notified().says(t, vanished("element", lineOfA), vanished("element", mark))
	})
}

func TestChangesMergeWhileANotifyIsUnanswered_RFC5875_4_7(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		v0 := r.put(docA, note(0))
		p.watch(docA)
		v1 := r.put(docA, note(1))
		unanswered := p.pending()
		unanswered.says(t, changed(docA, v0, v1))
		r.put(docA, note(2))
		v3 := r.put(docA, note(3))
		equal(t, "only a retransmission", p.pending(), unanswered)
		p.answer(unanswered, 100)
		p.silence(400 * time.Millisecond)
		p.answer(unanswered, 200)
		p.notified().says(t, changed(docA, v1, v3))
	})
}

func TestDeadSubscribersDelayNobody_RFC5875_4_7(t *testing.T) {
	simulate(t, notify.Config{MaxPerCaller: 1000}, func(t *testing.T, r *rig, p *phone) {
		dead := r.phone("dead", "127.0.0.3:5062")
		for i := range 200 {
			dead.again().watch(docA)
			if i == 100 {
				p.watch(docA)
			}
		}
		start := time.Now()
		for i := range 3 {
			r.put(docA, note(i))
			p.notified()
		}
		equal(t, "delay", time.Since(start), 0)
	})
}

func TestInterval_RFC5875_4_10(t *testing.T) {
	simulate(t, notify.Config{Interval: 5 * time.Second}, func(t *testing.T, r *rig, p *phone) {
		p.watch(docA)
		start := time.Now()
		v1 := r.put(docA, note(1))
		p.notified()
		equal(t, "wait for the first change", time.Since(start), 0)
		r.put(docA, note(2))
		time.Sleep(time.Second)
		v3 := r.put(docA, note(3))
		p.notified().says(t, changed(docA, v1, v3))
		equal(t, "wait for the next", time.Since(start), 5*time.Second)

		v4 := r.put(docA, note(4))
		synctest.Wait()
		p.subscribe(200, "")
		p.notified().says(t, present(docA, v4))
		equal(t, "a refresh is exempt", time.Since(start), 5*time.Second)
		p.silence(time.Minute)
	})
}

func TestConditionalNotification_RFC5839_6(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		r.put(docA, note(1))
		b := r.put(docB, note(1))
		outdated := p.watch(docA, docB, lineOfA).header("SIP-ETag")
		r.put(docA, note(2))
		tag := p.notified().header("SIP-ETag")
		for _, held := range []string{tag, "*"} {
			equal(t, "Expires", p.subscribe(204, list(lineOfA, docB, docA), "Suppress-If-Match: "+held).header("Expires"), "600")
			p.silence(500 * time.Second)
		}
		p.subscribe(200, "", "Suppress-If-Match: "+outdated)
		equal(t, "whole state", len(p.notified().items(t)), 3)
		p.subscribe(200, list(docA, docB), "Suppress-If-Match: "+tag)
		tag = p.notified().header("SIP-ETag")
		p.subscribe(204, "", "Expires: 0", "Suppress-If-Match: "+tag)
		r.wantActive(0)

		p.again().subscribe(200, list(docB, docA), "Suppress-If-Match: "+tag)
		m := p.notified()
		equal(t, "SIP-ETag, Content-Type and body", m.header("SIP-ETag")+m.header("Content-Type")+m.body(), tag)
		b2 := r.put(docB, note(2))
		p.notified().says(t, changed(docB, b, b2))
	})
}

// generated is a usage whose one document is costly, and follows the record "version".
func generated(render func() error) *xcap.Usage {
	return &xcap.Usage{
		AUID: "keys", MediaType: "application/xml", Namespace: "urn:example:note",
		Generate: func(txn *xcap.Txn, _ *xcap.Request) (*xcap.Generated, error) {
			version := "v" + string(txn.Get("version"))
			txn.Get("unrelated")
			return &xcap.Generated{Version: version, Render: func(context.Context) ([]byte, error) {
				return []byte(note(version)), render()
			}}, nil
		},
	}
}

const keyLine = "keys/global/k/~~/note/line"

func TestCostlyContentIsRenderedOncePerNotifyAndRetriedIfItFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var down atomic.Bool
		var renders atomic.Int32
		r := newRig(t, notify.Config{XCAP: newServer(t, xcap.NewMemoryStore(), generated(func() error {
			if down.Load() {
				return errors.New("down")
			}
			renders.Add(1)
			return nil
		}))})
		p := r.phone("alice", "127.0.0.2:5062")
		down.Store(true)
		p.watch(keyLine, docA).says(t)
		p.silence(time.Minute)
		etag := r.put(docA, note(1))
		p.notified().says(t, present(docA, etag))
		down.Store(false)
		p.notified().says(t, holds("element", keyLine, `<line id="1">v</line>`))

		r.update(func(txn *xcap.Txn) { txn.Put("unrelated", []byte{1}) })
		r.notifier.Recheck("alice")
		p.silence(time.Minute)
		r.update(func(txn *xcap.Txn) { txn.Put("version", []byte("2")) })
		p.notified().says(t, holds("element", keyLine, `<line id="1">v2</line>`))
		equal(t, "renders", renders.Load(), 2)
	})
}

// racingStore writes just after a reader has had its snapshot.
type racingStore struct {
	xcap.Store
	after atomic.Pointer[func()]
}

func (s *racingStore) View(ctx context.Context, fn func(xcap.Reader) error) error {
	err := s.Store.View(ctx, fn)
	if after := s.after.Swap(nil); after != nil {
		(*after)()
	}
	return err
}

func TestAWriteDuringASubscribeIsNotMissed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := &racingStore{Store: xcap.NewMemoryStore()}
		r := newRig(t, notify.Config{XCAP: newServer(t, store)})
		etags := make(chan string, 1)
		store.after.Store(new(func() { etags <- r.put(docA, note(1)) }))
		r.phone("alice", "127.0.0.2:5062").watch(home).says(t, present(docA, <-etags))
	})
}
