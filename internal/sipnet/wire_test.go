package sipnet

import (
	"bufio"
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

const testLimit = 4000

// An echo answers each request with its body.
type echo struct {
	*Endpoint
	udp, tcp string
	incoming chan *Incoming
	rejected chan Rejection
}

func startEcho(t *testing.T, host string, resolver Resolver) *echo {
	udp := must.Get(net.ListenPacket("udp", net.JoinHostPort(host, "0")))
	tcp := must.Get(net.Listen("tcp", net.JoinHostPort(host, "0")))
	e := &echo{udp: udp.LocalAddr().String(), tcp: tcp.Addr().String(), incoming: make(chan *Incoming, 100), rejected: make(chan Rejection, 100)}
	e.Endpoint = must.Get(New(Config{
		UDP: udp, TCP: tcp, MaxMessage: testLimit, Idle: time.Hour, Log: slog.New(slog.DiscardHandler), Resolver: resolver,
		Rejected: func(r Rejection) { e.rejected <- r },
		Handle: func(in *Incoming) {
			res := NewResponse(in.Request, sip.StatusOK, "")
			res.SetBody(in.Request.Body())
			in.Respond(res)
			e.incoming <- in
		},
	}))
	e.Start()
	t.Cleanup(e.Close)
	return e
}

func request(field, body string) string {
	return fmt.Sprintf("MESSAGE sip:a@b SIP/2.0\r\nVia: SIP/2.0/TCP h;rport;branch=z9hG4bK%s\r\nFrom: <sip:c@d>;tag=1\r\nTo: <sip:a@b>\r\n"+
		"Call-ID: %s\r\n%s\r\nContent-Length: %d\r\n\r\n%s", Token(), Token(), field, len(body), body)
}

func compress[W io.WriteCloser](newWriter func(io.Writer) W, text string) string {
	var b bytes.Buffer
	w := newWriter(&b)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return b.String()
}

func TestAConnectionOutlivesEveryMessageWhoseEndIsKnown(t *testing.T) {
	const cseq, encoded = "CSeq: 1 MESSAGE", "CSeq: 1 MESSAGE\r\nContent-Encoding: "
	raw := func(w io.Writer) *flate.Writer { return must.Get(flate.NewWriter(w, 1)) }
	e := startEcho(t, "127.0.0.1", nil)
	conn := must.Get(net.Dial("tcp", e.tcp))
	defer conn.Close()
	must.Succeed(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	answers := bufio.NewReader(conn)
	for name, c := range map[string]struct {
		sent, status, shows string
	}{
		"the highest CSeq":       {request("CSeq: 2147483647 MESSAGE", "text"), "200", "text"},
		"a CSeq of 2^31":         {request("CSeq: 2147483648 MESSAGE", "text"), "400", "CSeq: 2147483648 MESSAGE"},
		"a CSeq that is a word":  {request("CSeq: one", "text"), "400", "CSeq is not"},
		"a CSeq with a tab":      {request("cseq :\t1\t MESSAGE", "text"), "200", "text"},
		"a field with no colon":  {request(cseq+"\r\nSubject", "text"), "400", "no name and colon"},
		"a bare line feed":       {request(cseq+"\r\nSubject: a\nb", "text"), "400", "bare line feed"},
		"a broken Request-URI":   {strings.Replace(request(cseq, "text"), "sip:a@b", "sip:a@b:port", 1), "400", "Request-URI"},
		"a body over the limit":  {request(cseq, strings.Repeat("x", testLimit)), "513", "too large"},
		"deflate":                {request(encoded+"deflate", compress(zlib.NewWriter, "text")), "200", "\r\n\r\ntext"},
		"deflate without zlib":   {request(encoded+"Deflate", compress(raw, "text")), "200", "\r\n\r\ntext"},
		"gzip, compact":          {request(cseq+"\r\ne: gzip", compress(gzip.NewWriter, "text")), "200", "\r\n\r\ntext"},
		"a compression bomb":     {request(encoded+"gzip", compress(gzip.NewWriter, strings.Repeat("x", 1<<20))), "513", "undone"},
		"a body that is no gzip": {request(encoded+"gzip", "text"), "400", "not gzip"},
		"an unknown encoding":    {request(encoded+"br", "text"), "415", "Accept-Encoding: deflate"},
	} {
		must.Get(io.WriteString(conn, c.sent+request(cseq, "behind")))
		first, second := readMessage(answers, testLimit), readMessage(answers, testLimit)
		if first.message == nil || second.message == nil {
			t.Fatalf("%s: %v, %v", name, first.err, second.err)
		}
		got := first.message.String()
		if !strings.HasPrefix(got, "SIP/2.0 "+c.status) || !strings.Contains(got, c.shows) || string(second.message.Body()) != "behind" {
			t.Errorf("%s: got\n%s\n%s", name, got, second.message)
		}
		if refused := len(e.rejected) == 1; refused != (c.status != "200") {
			t.Errorf("%s: %d rejections were reported", name, len(e.rejected))
		} else if refused {
			<-e.rejected
		}
	}
}

func exchangeDatagrams(t *testing.T, conn net.Conn, sent string) string {
	t.Helper()
	must.Succeed(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	must.Get(io.WriteString(conn, sent))
	buf := make([]byte, maxDatagram)
	return string(buf[:must.Get(conn.Read(buf))])
}

// A connected socket takes datagrams only from the address that it sent to.
func TestDatagramsLeaveFromTheAddressThatWasAsked(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has a second loopback address")
	}
	for _, wildcard := range []string{"", "0.0.0.0"} {
		e := startEcho(t, wildcard, nil)
		_, port, _ := net.SplitHostPort(e.udp)
		conn := must.Get(net.Dial("udp", "127.0.0.2:"+port))
		defer conn.Close()
		if got := exchangeDatagrams(t, conn, request("CSeq: 1 MESSAGE", "")); !strings.HasPrefix(got, "SIP/2.0 200") {
			t.Fatalf("got %s", got)
		}
		in := <-e.incoming
		go func() {
			_, _ = e.Do(t.Context(), must.Get(NewRequest(sip.NOTIFY, "sip:h")), Hop{Flow: in.Flow, Local: in.Local})
		}()
		if got := exchangeDatagrams(t, conn, " "); !strings.HasPrefix(got, "NOTIFY") {
			t.Errorf("got %s", got)
		}
	}
}

func TestKeepAlivesAreAnsweredOnUDP(t *testing.T) {
	conn := must.Get(net.Dial("udp", startEcho(t, "127.0.0.1", nil).udp))
	defer conn.Close()
	if got := exchangeDatagrams(t, conn, "\r\n\r\n"); got != "\r\n" {
		t.Errorf("a double line end got %q", got)
	}
	// The transaction, the address and its encoding are those of RFC 5769 §2.2.
	const transaction = stunCookie + "\xb7\xe7\xa7\x01\xbc\x34\xd6\x86\xfa\x87\xdf\xae"
	got, _ := answerKeepAlive([]byte("\x00\x01\x00\x00"+transaction), netip.MustParseAddrPort("192.0.2.1:32853"))
	if want := "\x01\x01\x00\x0c" + transaction + "\x00\x20\x00\x08\x00\x01\xa1\x47\xe1\x12\xa6\x43"; string(got) != want {
		t.Errorf("a STUN request got %x, want %x", got, want)
	}
}

// srvRecords resolves every name to these ports of 127.0.0.1.
type srvRecords []string

func (r srvRecords) LookupSRV(context.Context, string, string, string) (_ string, records []*net.SRV, _ error) {
	for _, address := range r {
		records = append(records, &net.SRV{Target: "server.invalid", Port: netip.MustParseAddrPort(address).Port()})
	}
	return "", records, nil
}

func (srvRecords) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	return []netip.Addr{netip.MustParseAddr("127.0.0.1")}, nil
}

func TestADeadSRVTargetIsFollowedByTheNextAndThenTriedLast(t *testing.T) {
	t.Parallel()
	live := startEcho(t, "127.0.0.1", nil)
	closed := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	closed.Close()
	records := map[Transport]srvRecords{TCP: {closed.Addr().String(), live.tcp}}
	if !testing.Short() {
		silent := must.Get(net.ListenPacket("udp", "127.0.0.1:0"))
		defer silent.Close()
		records[UDP] = srvRecords{silent.LocalAddr().String(), live.udp}
	}
	for transport, addresses := range records {
		e, hop := startEcho(t, "127.0.0.1", addresses), Hop{Host: "name.invalid", Transport: transport}
		dialog := Dialog{CallID: Token(), Local: "<sip:a@b>;tag=1", Remote: "<sip:c@d>;tag=2", Target: "sip:name.invalid"}
		res, err := e.Do(t.Context(), must.Get(dialog.Request(sip.NOTIFY, 1)), hop)
		if err != nil || !res.IsSuccess() {
			t.Fatalf("%s: %v, %v", transport, res, err)
		}
		if first := must.Get(e.Resolve(t.Context(), hop)); first.Addr.String() != addresses[1] {
			t.Errorf("%s: the next request would go to %s", transport, first.Addr)
		}
	}
}
