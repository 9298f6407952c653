package sipnet

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"
)

const sample = "SUBSCRIBE sip:a@b SIP/2.0\r\nv: SIP/2.0/TCP h;branch=z9hG4bK1, SIP/2.0/UDP [::1]:5\r\n" +
	"f: \"x\\\", <y>;tag=no\" <sip:c@d;tag=nor>;TAG = 1\r\nt: sip:e@f\r\ni: id\r\nCSeq: 1 SUBSCRIBE\r\n" +
	"Route: <sip:g,h;lr>,\r\n <sip:i>\r\nroute: <sip:j>\r\nl: 4\r\n\r\nbody"

func TestHeaderFields(t *testing.T) {
	m, err := Parse([]byte(sample+" and more"), 1000)
	if err != nil {
		t.Fatal(err)
	}
	from := Value(m, "From")
	got := append(Values(m, "Route"), Tag(from), URI(from), URI(Value(m, "To")), Values(m, "Via")[1], string(m.Body()))
	want := []string{"<sip:g,h;lr>", "<sip:i>", "<sip:j>", "1", "sip:c@d;tag=nor", "sip:e@f", "SIP/2.0/UDP [::1]:5", "body"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestParseHop(t *testing.T) {
	for uri, want := range map[string]string{
		"sip:h":                          "UDP h:5060",
		"sip:u;transport=tls@h:1;lr":     "UDP h:1",
		"sip:[::1]:2;Transport=TCP?x=y":  "TCP [::1]:2",
		"sips:h;transport=tcp":           "TLS h:5061",
		"sip:h:70000":                    "",
		"sip:h;transport=carrier-pigeon": "",
		"tel:+1555":                      "",
	} {
		hop, err := ParseHop(uri)
		if got := hop.Transport.String() + " " + hop.String(); (err != nil) != (want == "") || err == nil && got != want {
			t.Errorf("%s: got %s, %v; want %q", uri, got, err, want)
		}
	}
}

func TestErrorsDoNotQuoteTheMessage(t *testing.T) {
	for _, text := range []string{"secret\r\n\r\n", "OPTIONS sip:a SIP/2.0\r\nsecret\r\n\r\n", "OPTIONS sip:a SIP/2.0\r\nA: secret\nB: c\r\n\r\n"} {
		if _, err := Parse([]byte(text), 1000); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: %v", text, err)
		}
	}
}

// pipes is a listener whose connections are in memory, and whose first Accept fails.
type pipes struct {
	conns  chan net.Conn
	failed bool
}

func (l *pipes) Accept() (net.Conn, error) {
	if !l.failed {
		l.failed = true
		return nil, errors.New("too many open files")
	}
	if conn, ok := <-l.conns; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (l *pipes) Close() error   { close(l.conns); return nil }
func (l *pipes) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 5060} }

func TestStalledConnectionsAreClosed(t *testing.T) {
	for name, c := range map[string]struct {
		sent  string
		reads bool
		after time.Duration
	}{
		"silent":         {"", true, transactionTime},
		"half a header":  {sample[:30], true, transactionTime},
		"half a body":    {sample[:len(sample)-2], true, transactionTime},
		"idle after one": {sample, true, time.Hour},
		"never reads":    {sample, false, writeTimeout},
	} {
		synctest.Test(t, func(t *testing.T) {
			l := &pipes{conns: make(chan net.Conn)}
			e, err := New(Config{TCP: l, MaxMessage: 1000, Idle: time.Hour, Log: slog.New(slog.DiscardHandler),
				Handle: func(in *Incoming) { in.Respond(NewResponse(in.Request, sip.StatusOK, "")) }})
			if err != nil {
				t.Fatal(err)
			}
			e.Start()
			defer e.Close()
			ours, theirs := net.Pipe()
			l.conns <- theirs
			start := time.Now()
			_, _ = io.WriteString(ours, c.sent)
			if c.reads {
				_, _ = io.Copy(io.Discard, ours)
			} else {
				_, _ = io.WriteString(ours, sample) // blocks until the other side closes
			}
			if got := time.Since(start); got != c.after {
				t.Errorf("%s: closed after %v, want %v", name, got, c.after)
			}
		})
	}
}

func TestAnswersAreBounded(t *testing.T) {
	table := newAnswers()
	for i := range 1000 {
		req := sip.NewRequest(sip.OPTIONS, sip.Uri{})
		Add(req, "Call-ID", strings.Repeat("x", i))
		a, _ := table.begin(req, "via", netip.Addr{})
		table.finish(a, make([]byte, generationBytes/100), true)
	}
	if kept := len(table.young) + len(table.old); kept < 100 || kept > 200 {
		t.Errorf("%d answers are kept", kept)
	}
}

// A stream and a datagram yield the same message, and it can be answered.
func FuzzMessage(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte("SIP/2.0 200 OK\r\nVia: SIP/2.0/UDP h;rport\r\nContent-Length: 2147483648\r\n\r\n"))
	f.Add([]byte(strings.Replace(sample, "t: sip:e@f", `t: "open <sip:e@f>;tag=`, 1)))
	f.Fuzz(func(t *testing.T, data []byte) {
		const limit = 1 << 16
		datagram, datagramErr := Parse(data, limit)
		read := readMessage(bufio.NewReaderSize(iotest.OneByteReader(bytes.NewReader(data)), 16), limit)
		m := read.message
		if read.err != nil || data[0] == '\r' || data[0] == '\n' || len(data) > limit {
			return
		}
		if datagramErr != nil || m.String() != datagram.String() {
			t.Fatalf("stream %q, datagram %q, %v", m, datagram, datagramErr)
		}
		if to := WithTag(Value(m, "To"), "ours"); Tag(to) != "ours" {
			t.Fatalf("the tag is lost in %q", to)
		}
		_, _ = ParseHop(URI(Value(m, "Contact")))
		if req, ok := m.(*sip.Request); ok {
			(&Incoming{Request: req}).stampVia()
			if _, err := marshal(NewResponse(req, sip.StatusOK, "")); err != nil {
				t.Fatal(err)
			}
		}
	})
}
