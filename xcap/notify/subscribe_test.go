package notify_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/xcap/notify"
)

func TestOnlyOneEventPackageIsServed_RFC6665_4_2_1_1(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, _ *rig, p *phone) {
		for _, event := range []string{"Event:", "Event: presence", "Event: XCAP-Diff", "Event: xcap-diff.winfo"} {
			equal(t, event, p.subscribe(489, list(docA), event).header("Allow-Events"), "xcap-diff")
		}
		p.send(p.request("OPTIONS", ""))
		equal(t, "OPTIONS", p.response(200).header("Allow-Events"), "xcap-diff")
		p.send(p.request("MESSAGE", ""))
		equal(t, "Allow", p.response(405).header("Allow"), "SUBSCRIBE, OPTIONS")
		equal(t, "compact form", p.subscribe(200, list(docA), "Event:", "o: xcap-diff").header("Allow-Events"), "xcap-diff")
	})
}

func TestAdmissionDecidesTheStatus_RFC6665_4_2_1_3(t *testing.T) {
	verdicts := []error{
		&notify.Error{Status: 401, Header: []sip.Header{sip.NewHeader("WWW-Authenticate", "Bearer")}},
		&notify.Error{Status: 403, Warning: 140, Text: "no \"key\"\r\nInjected: yes"},
		errors.New("secret detail"),
		nil,
	}
	admit := func(context.Context, *notify.Request) (g notify.Grant, err error) {
		err, verdicts = verdicts[0], verdicts[1:]
		return notify.Grant{Entries: []string{}}, err
	}
	simulate(t, notify.Config{Admit: admit}, func(t *testing.T, r *rig, p *phone) {
		equal(t, "challenge", p.subscribe(401, "").header("WWW-Authenticate"), "Bearer")
		equal(t, "Warning", p.subscribe(403, "").header("Warning"), `399 127.0.0.1:5060 "140 no \"key\"  Injected: yes"`)
		if m := p.subscribe(503, ""); m.header("Retry-After") == "" || strings.Contains(string(m), "secret") {
			t.Errorf("want Retry-After and no detail in:\n%s", m)
		}
		r.wantActive(0)
		p.subscribe(200, "")
		p.notified().says(t)
	})
}

func TestLifetimes_RFC6665_3_1_1(t *testing.T) {
	simulate(t, notify.Config{MinExpires: time.Minute, MaxExpires: 2 * time.Hour}, func(t *testing.T, _ *rig, p *phone) {
		for asked, want := range map[string]string{"": "3600", " 60": "60", " 7201": "7200", " 99999999999999999999999": "7200"} {
			res := p.again().subscribe(200, list(docA), "Expires:"+asked, "Contact: <sip:"+p.addr+">;expires=5")
			equal(t, "granted for"+asked, res.header("Expires"), want)
			p.notified()
		}
		equal(t, "Min-Expires", p.again().subscribe(423, list(docA), "Expires: 59").header("Min-Expires"), "60")
		p.subscribe(400, list(docA), "Expires: -1")
	})
	simulate(t, notify.Config{MinExpires: 2 * time.Hour}, func(t *testing.T, _ *rig, p *phone) {
		equal(t, "an hour is never too brief", p.subscribe(200, list(docA), "Expires: 3600").header("Expires"), "3600")
	})
}

func TestTheResponseComesFirstAndEachRefreshIsNotified_RFC6665_4_2_1_2(t *testing.T) {
	slowResponse := func(ctx context.Context, x *notify.Exchange, next func(context.Context) *sip.Response) *sip.Response {
		res := next(ctx)
		if x.Request.Method == sip.SUBSCRIBE {
			time.Sleep(100 * time.Millisecond)
		}
		return res
	}
	simulate(t, notify.Config{Intercept: slowResponse}, func(t *testing.T, r *rig, p *phone) {
		p.watch(docA).says(t)
		p.send(p.request("SUBSCRIBE", ""))
		synctest.Wait()
		etag := r.put(docA, note(1))
		p.response(200)
		m := p.pending()
		m.says(t, present(docA, etag))
		p.answer(m, 482)
		r.wantActive(0)
		p.subscribe(481, "")
	})
}

func TestNotifyHeaders_RFC6665_4_2_2(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		p.subscribe(200, list(docA), "Event: xcap-diff ; ID=7")
		m := p.notified()
		equal(t, "Event", m.header("Event"), "xcap-diff;id=7")
		equal(t, "Content-Type", m.header("Content-Type"), "application/xcap-diff+xml")
		equal(t, "state", m.header("Subscription-State"), "active;expires=600")
		time.Sleep(100 * time.Second)
		r.put(docA, note(1))
		equal(t, "time left", p.notified().header("Subscription-State"), "active;expires=500")
	})
}

func TestFetchUnsubscribeAndLapse_RFC6665_4_4_3(t *testing.T) {
	const over = "terminated;reason=timeout"
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		etag := r.put(docA, note(1))
		equal(t, "Expires", p.subscribe(200, list(docA), "Expires: 0").header("Expires"), "0")
		m := p.notified()
		m.says(t, present(docA, etag))
		equal(t, "fetch", m.header("Subscription-State"), over)
		p.subscribe(481, "")

		p.again().watch(docA)
		p.subscribe(200, "", "Expires: 0")
		equal(t, "unsubscribe", p.notified().header("Subscription-State"), over)

		p.again().watch(docA)
		p.silence(599 * time.Second)
		p.subscribe(200, "", "Expires: 10")
		p.notified()
		p.silence(9 * time.Second)
		equal(t, "lapse", p.notified().header("Subscription-State"), over)
		r.wantActive(0)
		r.put(docA, note(2))
		p.silence(time.Minute)
	})
}

func TestReasons_RFC6665_4_1_3(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		for reason, want := range map[notify.Reason]string{
			notify.Rejected: "rejected", notify.NoResource: "noresource", notify.Probation: "probation;retry-after=30",
		} {
			p.again().watch(docA)
			id := r.notifier.Subscriptions("alice")[0].ID
			equal(t, "End", r.notifier.End(id, reason), true)
			m := p.notified()
			equal(t, "state", m.header("Subscription-State"), "terminated;reason="+want)
			equal(t, "body", m.body(), "")
			equal(t, "End again", r.notifier.End(id, reason), false)
		}
		p.again().watch(docA)
		go r.stop()
		equal(t, "shutdown", p.notified().header("Subscription-State"), "terminated;reason=deactivated")
	})
}

func TestFailuresThatEndASubscription_RFC6665_4_2_2(t *testing.T) {
	simulate(t, notify.Config{}, func(_ *testing.T, r *rig, p *phone) {
		for _, status := range []int{404, 405, 410, 416, 480, 481, 482, 483, 484, 485, 489, 501, 604} {
			p.again().subscribe(200, list(docA))
			p.answer(p.pending(), status)
			r.put(docA, note(status))
			r.wantActive(0)
			p.silence(time.Minute)
		}
	})
}

func TestOtherFailuresAreRetriedWithTheWholeState_RFC6665_4_2_2(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		a, b := r.put(docA, note(1)), r.put(docB, note(1))
		p.watch(docA, docB)
		r.delete(docB)
		p.answer(p.pending(), 500)
		p.notified().says(t, present(docA, a), removed(docB, b))

		r.put(docA, note(2))
		for range 5 {
			p.answer(p.pending(), 503)
		}
		r.wantActive(0)
		p.silence(time.Minute)
	})
}

func TestRequestsInsideADialog_RFC3261_12_2_2(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		p.cseq = 10
		p.watch(docA)
		p.subscribe(500, "", "CSeq: 10 SUBSCRIBE")
		p.subscribe(403, "", "Event: xcap-diff;id=2")
		p.subscribe(481, "", "Call-ID: another")
		p.subscribe(481, "", "From: <sip:alice@example.com>;tag=another")
		p.subscribe(200, "")
		equal(t, "CSeq counts per dialog", p.notified().cseq(), 2)

		go r.stop()
		p.notified()
		r.stop()
		r.start(notify.Config{})
		p.subscribe(481, "")
	})
}

func TestRouteSetAndRemoteTarget_RFC3261_12(t *testing.T) {
	const routes = `<sip:127.0.0.3:5070;lr;ftag=x>;p=1 | "a, b" <sip:second.example;lr> | <sip:third.example;lr>`
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		proxy := r.phone("proxy", "127.0.0.3:5070")
		res := p.subscribe(200, list(docA), `From: "A <\"x\">" <tel:+1555>;tag=phone`,
			`Record-Route: <sip:127.0.0.3:5070;lr;ftag=x>;p=1, "a, b" <sip:second.example;lr>`, "Record-Route: <sip:third.example;lr>")
		equal(t, "Record-Route", strings.Replace(res.header("Record-Route"), `, "a`, ` | "a`, 1), routes)
		first := proxy.notified()
		equal(t, "Route", first.header("Route"), routes)
		equal(t, "From", first.header("From"), res.header("To"))
		equal(t, "To", first.header("To"), res.header("From"))
		contains(t, "target", string(first), "NOTIFY sip:127.0.0.2:5062;transport=UDP SIP")

		p.subscribe(200, "", "Contact: <sip:moved@127.0.0.9>", "Record-Route: <sip:127.0.0.4;lr>")
		second := proxy.notified()
		equal(t, "Route after a refresh", second.header("Route"), routes)
		contains(t, "new target", string(second), "NOTIFY sip:moved@127.0.0.9 SIP")
		equal(t, "CSeq", second.cseq(), first.cseq()+1)

		p.again().subscribe(200, list(docA), "Record-Route: <sip:127.0.0.3:5070>")
		strict := proxy.notified()
		contains(t, "strict router", string(strict), "NOTIFY sip:127.0.0.3:5070 SIP")
		equal(t, "its Route", strict.header("Route"), "<sip:127.0.0.2:5062;transport=UDP>")
	})
}

func TestRetransmissions_RFC3261_17(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		for range 2 { // the first SUBSCRIBE, then a refresh
			request := p.request("SUBSCRIBE", list(docA))
			p.send(request)
			first := p.response(200)
			p.notified()
			p.silence(31 * time.Second)
			p.send(request)
			equal(t, "repeated response", p.response(200), first)
			p.silence(time.Second)
			r.wantActive(1)
		}

		r.put(docA, note(1))
		first, start := p.pending(), time.Now()
		for _, ms := range []time.Duration{500, 1500, 3500, 7500, 11500, 15500, 19500, 23500, 27500, 31500} {
			equal(t, "repeated NOTIFY", p.pending(), first)
			equal(t, "its time", time.Since(start), ms*time.Millisecond)
		}
		p.silence(time.Second)
		r.wantActive(0) // Timer F has run out
		p.silence(time.Minute)
	})
}

func TestAMergedRequestMakesNoSecondDialog_RFC5875_4_9(t *testing.T) {
	simulate(t, notify.Config{}, func(_ *testing.T, r *rig, p *phone) {
		p.watch(docA)
		p.toTag = ""
		contains(t, "Warning", p.subscribe(482, list(docA), "CSeq: 1 SUBSCRIBE").header("Warning"), "another Via branch")
		r.wantActive(1)
	})
}

func TestContactReachesThisInstance_RFC6665_4_5_1(t *testing.T) {
	for address, want := range map[string]string{"": "127.0.0.1:5060", "node2.example": "node2.example:5060", "[2001:db8::1]:15060": "[2001:db8::1]:15060"} {
		simulate(t, notify.Config{Sockets: notify.Sockets{Address: address}}, func(t *testing.T, _ *rig, p *phone) {
			equal(t, "in the response", p.subscribe(200, list(docA)).header("Contact"), "<sip:"+want+";gr>")
			m := p.notified()
			equal(t, "in the NOTIFY", m.header("Contact"), "<sip:"+want+";gr>")
			contains(t, "Via", m.header("Via"), "SIP/2.0/UDP "+want+";branch=z9hG4bK")
		})
	}
}

func TestUnacceptableRequests_RFC5875_4_4(t *testing.T) {
	simulate(t, notify.Config{MaxEntries: 2}, func(t *testing.T, r *rig, p *phone) {
		for _, c := range []struct {
			status            int
			body, header, why string
		}{
			{406, list(docA), "Accept: application/pidf+xml", "Accept does not admit"},
			{406, list(docA), "Accept: application/xcap-diff+xml;q=0.0", "Accept does not admit"},
			{415, list(docA), "Content-Type: text/plain", "text/plain"},
			{400, "", "Content-Type:", "no resource list"},
			{400, "<resource-lists>", "Accept:", "not well-formed"},
			{400, "<!DOCTYPE a []>" + list(docA), "Accept:", "DOCTYPE"},
			{400, "<other/>", "Accept:", "root of the resource list"},
			{400, list(""), "Accept:", "has no uri"},
			{400, list(docA), "Contact:", "no Contact"},
			{400, list(docA), "Contact: *", "not a SIP URI"},
			{400, list(docA), "Contact: <sip:127.0.0.2;transport=sctp>", "sctp"},
			{400, list(docA), "Call-ID:", "Call-ID"},
			{400, list(docA), "CSeq: 1 INVITE", "CSeq"},
			{400, list(docA), "Content-Length: 5000", "Content-Length says 5000"},
			{420, list(docA), "Require: eventlist", "eventlist"},
			{413, list(docA, docB, home), "Accept:", "the limit is 2"},
		} {
			contains(t, c.header, p.subscribe(c.status, c.body, c.header).header("Warning"), c.why)
		}
		r.wantActive(0)
		p.subscribe(200, list(docA), "Accept: text/plain, Application/*", "Content-Type: Application/Resource-Lists+XML; charset=utf-8")
	})
}

func TestAPhoneBehindANATIsReachedWhereItCameFrom(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, _ *rig, p *phone) {
		res := p.subscribe(200, list(docA), "Via: SIP/2.0/UDP 127.9.9.9:5099;rport;branch=z9hG4bKnat", "Contact: <sip:127.9.9.9:5099>")
		equal(t, "Via", res.header("Via"), "SIP/2.0/UDP 127.9.9.9:5099;rport=5062;branch=z9hG4bKnat;received=127.0.0.2")
		contains(t, "target", string(p.notified()), "NOTIFY sip:127.9.9.9:5099 ")
	})
}

func TestOnlyALiveDialogOfThatCallIsRefreshed_RFC3261_12_2_2(t *testing.T) {
	simulate(t, notify.Config{}, func(_ *testing.T, r *rig, p *phone) {
		p.watch(docA)
		p.subscribe(481, "", "Call-ID: another")
		r.notifier.End(r.notifier.Subscriptions("")[0].ID, notify.Rejected)
		p.pending() // while it is unanswered, the subscription is still filed
		p.subscribe(481, "")
	})
}
