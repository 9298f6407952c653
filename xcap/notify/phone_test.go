package notify_test

import (
	"encoding/xml"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// A phone is a subscriber that shares no code with the package: it writes and
// reads SIP as text.
type phone struct {
	t     testing.TB
	inbox chan message
	write func([]byte)

	user, addr, transport string
	callID, toTag         string
	cseq, branch          int
}

func (r *rig) phone(user, addr string) *phone {
	return datagramPhone(r.t, user, r.network.listen(addr), notifierAddr)
}

func datagramPhone(t testing.TB, user string, conn net.PacketConn, server string) *phone {
	to := net.UDPAddrFromAddrPort(netip.MustParseAddrPort(server))
	p := newPhone(t, user, conn.LocalAddr().String(), "UDP", func(b []byte) { _, _ = conn.WriteTo(b, to) })
	t.Cleanup(func() { _ = conn.Close() })
	go func() {
		buf := make([]byte, 1<<16)
		for {
			n, _, err := conn.ReadFrom(buf)
			if err != nil {
				return
			}
			p.inbox <- message(buf[:n])
		}
	}()
	return p
}

func newPhone(t testing.TB, user, addr, transport string, write func([]byte)) *phone {
	return &phone{t: t, inbox: make(chan message, 4096), write: write, user: user, addr: addr, transport: transport, callID: user + "@" + addr}
}

// again makes the phone start a new dialog.
func (p *phone) again() *phone {
	p.callID, p.toTag, p.cseq = p.callID+"+", "", 0
	return p
}

func list(entries ...string) string {
	var b strings.Builder
	for _, e := range entries {
		b.WriteString(`<entry uri="`)
		_ = xml.EscapeText(&b, []byte(e))
		b.WriteString(`"/>`)
	}
	return `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>` + b.String() + `</list></resource-lists>`
}

// request writes the next request. A header given replaces the usual one of its
// name; one with no value removes it.
func (p *phone) request(method, body string, headers ...string) string {
	p.cseq++
	p.branch++
	to := "To: <sip:xcap@example.com>"
	if p.toTag != "" {
		to += ";tag=" + p.toTag
	}
	lines := []string{
		fmt.Sprintf("Via: SIP/2.0/%s %s;branch=z9hG4bK%d", p.transport, p.addr, p.branch),
		"From: <sip:" + p.user + "@example.com>;tag=phone", to, "Call-ID: " + p.callID,
		fmt.Sprintf("CSeq: %d %s", p.cseq, method),
		"Contact: <sip:" + p.addr + ";transport=" + p.transport + ">", "Event: xcap-diff", "Expires: 600",
		"Content-Type: application/resource-lists+xml", "Content-Length: " + strconv.Itoa(len(body)),
	}
	for _, h := range headers {
		name, _, _ := strings.Cut(h, ":")
		lines = slices.DeleteFunc(lines, func(line string) bool { return strings.HasPrefix(line, name+":") })
	}
	lines = append(lines, slices.DeleteFunc(slices.Clone(headers), func(h string) bool { return strings.HasSuffix(h, ":") })...)
	return method + " sip:xcap@example.com SIP/2.0\r\n" + strings.Join(lines, "\r\n") + "\r\n\r\n" + body
}

func (p *phone) send(text string) { p.write([]byte(text)) }

func (p *phone) receive() message {
	p.t.Helper()
	select {
	case m := <-p.inbox:
		return m
	case <-time.After(30 * time.Second):
		p.t.Fatal("no message came")
		return ""
	}
}

// silence is for simulated time.
func (p *phone) silence(d time.Duration) {
	p.t.Helper()
	select {
	case m := <-p.inbox:
		p.t.Fatalf("unexpected message:\n%s", m)
	case <-time.After(d):
	}
}

// response expects the next message to be a response of that status.
func (p *phone) response(status int) message {
	p.t.Helper()
	m := p.receive()
	if !strings.HasPrefix(string(m), fmt.Sprintf("SIP/2.0 %d ", status)) {
		p.t.Fatalf("want a %d, got:\n%s", status, m)
	}
	if _, tag, _ := strings.Cut(m.header("To"), ";tag="); status < 300 && strings.HasSuffix(m.header("CSeq"), "SUBSCRIBE") {
		p.toTag = tag
	}
	return m
}

func (p *phone) subscribe(status int, body string, headers ...string) message {
	p.t.Helper()
	p.send(p.request("SUBSCRIBE", body, headers...))
	return p.response(status)
}

// watch subscribes and returns the first NOTIFY.
func (p *phone) watch(entries ...string) message {
	p.t.Helper()
	p.subscribe(200, list(entries...))
	return p.notified()
}

// pending expects a NOTIFY and leaves it unanswered.
func (p *phone) pending() message {
	p.t.Helper()
	m := p.receive()
	if !strings.HasPrefix(string(m), "NOTIFY ") {
		p.t.Fatalf("want a NOTIFY, got:\n%s", m)
	}
	return m
}

func (p *phone) notified() message {
	p.t.Helper()
	m := p.pending()
	p.answer(m, 200)
	return m
}

func (p *phone) answer(m message, status int, headers ...string) {
	text := fmt.Sprintf("SIP/2.0 %d Whatever\r\n", status)
	for _, name := range []string{"Via", "From", "To", "Call-ID", "CSeq"} {
		if !slices.ContainsFunc(headers, func(h string) bool { return strings.HasPrefix(h, name+":") }) {
			text += name + ": " + m.header(name) + "\r\n"
		}
	}
	p.send(text + strings.Join(append(headers, "Content-Length: 0"), "\r\n") + "\r\n\r\n")
}

// A message is the text of a SIP message.
type message string

// header joins all the values of a header field with " | ".
func (m message) header(name string) string {
	head, _, _ := strings.Cut(string(m), "\r\n\r\n")
	var values []string
	for line := range strings.SplitSeq(head, "\r\n") {
		if value, ok := strings.CutPrefix(line, name+": "); ok {
			values = append(values, value)
		}
	}
	return strings.Join(values, " | ")
}

func (m message) cseq() int {
	n, _ := strconv.Atoi(strings.Fields(m.header("CSeq"))[0])
	return n
}

func (m message) body() string {
	_, body, _ := strings.Cut(string(m), "\r\n\r\n")
	return body
}

// An item is a child of xcap-diff, as encoding/xml reads it.
type item struct {
	XMLName  xml.Name
	Sel      string `xml:"sel,attr"`
	Previous string `xml:"previous-etag,attr"`
	New      string `xml:"new-etag,attr"`
	Exists   string `xml:"exists,attr"`
	Inner    string `xml:",innerxml"`
	Children []struct {
		XMLName xml.Name
	} `xml:",any"`
}

func (m message) items(t testing.TB) []item {
	t.Helper()
	var diff struct {
		XMLName xml.Name `xml:"urn:ietf:params:xml:ns:xcap-diff xcap-diff"`
		Items   []item   `xml:",any"`
	}
	if err := xml.Unmarshal([]byte(m.body()), &diff); err != nil {
		t.Fatalf("%v in:\n%s", err, m)
	}
	return diff.Items
}

// says expects the NOTIFY to hold exactly these items, each made by one of the
// functions below.
func (m message) says(t testing.TB, want ...string) {
	t.Helper()
	var got []string
	for _, it := range m.items(t) {
		if it.XMLName.Local == "document" {
			got = append(got, changed(it.Sel, it.Previous, it.New)+strings.Repeat(patched, len(it.Children)))
		} else {
			got = append(got, it.XMLName.Local+" "+it.Sel+" "+it.Exists+" "+it.Inner)
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("the NOTIFY says\n\t%s\nwant\n\t%s", strings.Join(got, "\n\t"), strings.Join(want, "\n\t"))
	}
}

const patched = " +patch"

func changed(sel, from, to string) string { return sel + " " + from + ">" + to }
func present(sel, etag string) string     { return changed(sel, "", etag) }
func removed(sel, etag string) string     { return changed(sel, etag, "") }
func holds(kind, sel, xml string) string  { return kind + " " + sel + " true " + xml }
func vanished(kind, sel string) string    { return kind + " " + sel + " false " }
