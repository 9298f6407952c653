package notify_test

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// loopback opens UDP and TCP on one free port of host.
func loopback(t testing.TB, host string) notify.Sockets {
	t.Helper()
	sockets, err := notify.ListenFor(t.Context(), net.JoinHostPort(host, "9"))
	if err != nil && host == "::1" {
		t.Skip("no IPv6 loopback:", err)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = sockets.UDP.Close(), sockets.TCP.Close() })
	return sockets
}

// liveRig serves on real sockets and returns their address.
func liveRig(t testing.TB) (*rig, string) {
	t.Helper()
	cfg := notify.Config{Sockets: loopback(t, "127.0.0.1")}
	return newRig(t, cfg), cfg.TCP.Addr().String()
}

// streamPhone speaks on conn, and closes its inbox when that ends.
func streamPhone(t testing.TB, conn net.Conn, addr string) *phone {
	p := newPhone(t, "alice", addr, "TCP", func(b []byte) { _, _ = conn.Write(b) })
	t.Cleanup(func() { _ = conn.Close() })
	go func() {
		defer close(p.inbox)
		r := bufio.NewReader(conn)
		for head := ""; ; {
			line, err := r.ReadString('\n')
			if err != nil {
				return
			}
			head += line
			if line == "\r\n" {
				length, _ := strconv.Atoi(message(head).header("Content-Length"))
				body := make([]byte, length)
				_, _ = io.ReadFull(r, body)
				p.inbox <- message(head + string(body))
				head = ""
			}
		}
	}()
	return p
}

func dial(t testing.TB, addr string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	return conn
}

func dialPhone(t testing.TB, addr string) *phone {
	conn := dial(t, addr)
	return streamPhone(t, conn, conn.LocalAddr().String())
}

func acceptPhone(t testing.TB, l net.Listener) *phone {
	t.Helper()
	conn, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	return streamPhone(t, conn, l.Addr().String())
}

func TestALargeNotifyMovesToTCP_RFC3261_18_1_1(t *testing.T) {
	r, addr := liveRig(t)
	sockets := loopback(t, "127.0.0.1")
	p := datagramPhone(t, "alice", sockets.UDP, addr)
	contains(t, "small", p.watch(lineOfA).header("Via"), "SIP/2.0/UDP "+addr)
	r.put(docA, note(strings.Repeat("x", 4000)))
	m := acceptPhone(t, sockets.TCP).notified()
	contains(t, "large", m.header("Via"), "SIP/2.0/TCP "+addr)
	contains(t, "body", m.body(), strings.Repeat("x", 4000))
}

func TestLargeDatagramsWhereTCPIsRefused_RFC3261_18_1_1(t *testing.T) {
	r, addr := liveRig(t)
	sockets := loopback(t, "127.0.0.1")
	_ = sockets.TCP.Close()
	p := datagramPhone(t, "alice", sockets.UDP, addr)
	r.put(docA, note(strings.Repeat("x", 4000)))
	p.subscribe(200, list(lineOfA)+strings.Repeat(" ", 64000))
	m := p.notified()
	contains(t, "Via", m.header("Via"), "SIP/2.0/UDP ")
	contains(t, "body", m.body(), strings.Repeat("x", 4000))
}

func TestNotifiesUseTheSubscribersConnectionAndThenItsContact(t *testing.T) {
	r, addr := liveRig(t)
	listener := loopback(t, "127.0.0.1").TCP
	conn := dial(t, addr)
	p := streamPhone(t, conn, listener.Addr().String())
	p.watch(docA)
	_ = conn.(*net.TCPConn).CloseWrite()
	<-p.inbox // the notifier has closed its side
	etag := r.put(docA, note(1))
	acceptPhone(t, listener).notified().says(t, present(docA, etag))
}

func TestMessagesAreFoundHoweverAStreamIsCut_RFC3261_18_3(t *testing.T) {
	_, addr := liveRig(t)
	p := dialPhone(t, addr)
	one, two, three := p.request("OPTIONS", ""), p.request("OPTIONS", "some body"), p.request("OPTIONS", strings.Repeat("x", 100_000))
	p.send(one + "\r\n" + two + three[:40])
	equal(t, "first", p.response(200).cseq(), 1)
	equal(t, "second", p.response(200).cseq(), 2)
	for _, c := range three[40:400] {
		p.send(string(c))
	}
	p.send(three[400:])
	equal(t, "third", p.response(200).cseq(), 3)
	p.send("\r\n\r\n")
	equal(t, "keep-alive", p.receive(), "\r\n")
}

func TestOversizedMessagesAreRefusedWithoutAllocating_RFC3261_21_5_7(t *testing.T) {
	_, addr := liveRig(t)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for length, status := range map[string]int{"2147483648": 513, "16777217": 513, "99999999999999999999": 400, "-1": 400} {
		p := dialPhone(t, addr)
		p.subscribe(status, "", "Content-Length: "+length)
		equal(t, "the connection closes", p.receive(), "")
	}
	for range 50 { // allowed, but the body never comes
		p := &phone{addr: addr, transport: "TCP"}
		conn := dial(t, addr)
		defer conn.Close()
		_, _ = io.WriteString(conn, p.request("SUBSCRIBE", "", "Content-Length: 1000000"))
	}
	endless := dialPhone(t, addr)
	endless.send("SUBSCRIBE sip:x SIP/2.0\r\nSubject: " + strings.Repeat("x", 100_000))
	equal(t, "an endless header closes the connection", endless.receive(), "")
	dialPhone(t, addr).watch(docA)
	runtime.ReadMemStats(&after)
	if after.TotalAlloc-before.TotalAlloc > 10<<20 {
		t.Errorf("%d bytes were allocated", after.TotalAlloc-before.TotalAlloc)
	}
}

// certificates borrows httptest's, which are for 127.0.0.1 and ::1.
func certificates() (server, client *tls.Config) {
	s := httptest.NewTLSServer(nil)
	defer s.Close()
	return &tls.Config{Certificates: s.TLS.Certificates}, s.Client().Transport.(*http.Transport).TLSClientConfig
}

func TestEveryTransportOnBothAddressFamilies(t *testing.T) {
	serverTLS, clientTLS := certificates()
	for _, host := range []string{"127.0.0.1", "::1"} {
		for _, transport := range []string{"udp", "tcp", "tls"} {
			t.Run(fmt.Sprint(transport, " ", host), func(t *testing.T) {
				sockets := loopback(t, host)
				sockets.TLS = tls.NewListener(loopback(t, host).TCP, serverTLS)
				r := newRig(t, notify.Config{Sockets: sockets})
				request := subscription(sockets.TCP.Addr().String(), docA)
				request.Transport = transport
				if transport == "tls" {
					request.Server = sockets.TLS.Addr().String()
				}
				own := loopback(t, host)
				own.ClientTLS = clientTLS
				d := subscribe(t, newSubscriber(t, own), request)
				next(t, d)
				etag := r.put(docA, note(1))
				n := next(t, d)
				equal(t, "ETag", n.Diff.Documents[0].NewETag, etag)
				equal(t, "transport", n.Message.Transport(), strings.ToUpper(transport))
				must.Succeed(t, d.Unsubscribe(t.Context()))
				equal(t, "reason", next(t, d).Reason, notify.Timeout)
			})
		}
	}
}

func TestASIPSContactIsNeverNotifiedInClear(t *testing.T) {
	serverTLS, clientTLS := certificates()
	sockets := loopback(t, "127.0.0.1")
	sockets.ClientTLS = clientTLS
	newRig(t, notify.Config{Sockets: sockets})
	secure := tls.NewListener(loopback(t, "127.0.0.1").TCP, serverTLS)
	dialPhone(t, sockets.TCP.Addr().String()).subscribe(200, list(docA), "Contact: <sips:"+secure.Addr().String()+">")
	contains(t, "Via", acceptPhone(t, secure).notified().header("Via"), "SIP/2.0/TLS ")
}
