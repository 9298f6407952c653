package siptest

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

const patience = time.Minute

// A Phone sends SIP as text on one socket, so that a test can send what no client
// of ours would. It takes messages only from the address that it sends to.
type Phone struct {
	IMPU string
	// Answer is its status for each request, 200 at first. With 0 it is silent.
	Answer atomic.Int32

	t        testing.TB
	conn     net.Conn
	callID   string // of its REGISTERs
	cseq     *int
	incoming chan sip.Message
	unread   []*sip.Request
}

// Dial returns a phone that speaks udp or tcp to a server.
func Dial(t testing.TB, network, server, impu string) *Phone {
	return NewPhone(t, must.Get(net.Dial(network, server)), impu)
}

// NewPhone returns a phone on a connection, which it closes when the test ends.
func NewPhone(t testing.TB, conn net.Conn, impu string) *Phone {
	p := &Phone{IMPU: impu, t: t, conn: conn, callID: sipnet.Token(), cseq: new(int), incoming: make(chan sip.Message, 4096)}
	p.Answer.Store(sip.StatusOK)
	t.Cleanup(p.Close)
	go p.read()
	return p
}

// Redial returns a phone with the same identity and Call-ID on a new socket.
func (p *Phone) Redial(network string) *Phone {
	next := Dial(p.t, network, p.conn.RemoteAddr().String(), p.IMPU)
	next.callID, next.cseq = p.callID, p.cseq
	return next
}

// Close closes the socket.
func (p *Phone) Close() { p.conn.Close() }

// Address returns the phone's host and port.
func (p *Phone) Address() string { return p.conn.LocalAddr().String() }

var contentLength = regexp.MustCompile(`(?m)^Content-Length: *(\d+)`)

func (p *Phone) read() {
	r := bufio.NewReaderSize(p.conn, 1<<16)
	for {
		text, err := readFrame(r)
		if _, isUDP := p.conn.(*net.UDPConn); isUDP && errors.Is(err, syscall.ECONNREFUSED) {
			continue // the server is restarting
		}
		if err != nil {
			return
		}
		m, err := sipnet.Parse([]byte(text), len(text))
		if m == nil { // a response may repeat the faulty field of its request
			panic(fmt.Sprintf("%v in:\n%s", err, text))
		}
		req, isRequest := m.(*sip.Request)
		if isRequest && p.Answer.Load() != 0 {
			res := sipnet.NewResponse(req, int(p.Answer.Load()), "")
			res.SetBody(nil)
			_, _ = io.WriteString(p.conn, res.String())
		}
		p.incoming <- m
	}
}

func readFrame(r *bufio.Reader) (string, error) {
	var head string
	for !strings.HasSuffix(head, "\r\n\r\n") {
		line, err := r.ReadString('\n')
		if err != nil {
			return "", err
		}
		head = strings.TrimLeft(head+line, "\r\n")
	}
	body := make([]byte, must.Get(strconv.Atoi(contentLength.FindStringSubmatch(head)[1])))
	_, err := io.ReadFull(r, body)
	return head + string(body), err
}

// Text returns a request. Each of fields replaces the default one of its name,
// and removes it if it has no value.
func (p *Phone) Text(method, uri string, parts []mcsip.Part, fields ...string) string {
	*p.cseq++
	callID, to := sipnet.Token(), uri
	if method == "REGISTER" {
		callID, to = p.callID, p.IMPU
	}
	contentType, body := mcsip.Join(parts)
	network := p.conn.LocalAddr().Network()
	defaults := []string{
		fmt.Sprintf("Via: SIP/2.0/%s %s;rport;branch=z9hG4bK%s", strings.ToUpper(network), p.Address(), sipnet.Token()),
		"From: <" + p.IMPU + ">;tag=phone", "To: <" + to + ">", "Call-ID: " + callID, fmt.Sprintf("CSeq: %d %s", *p.cseq, method),
		"Contact: <sip:" + p.Address() + ";transport=" + network + ">;+g.3gpp.mcptt;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"",
		"Max-Forwards: 70", "Content-Type: " + contentType, "Content-Length: 0",
	}
	lines := []string{method + " " + uri + " SIP/2.0"}
	for i, field := range slices.Concat(defaults, fields) {
		name, value, _ := strings.Cut(field, ":")
		replaced := i < len(defaults) && slices.ContainsFunc(fields, func(f string) bool { return strings.HasPrefix(f, name+":") })
		if !replaced && strings.TrimSpace(value) != "" {
			lines = append(lines, field)
		}
	}
	return strings.Join(lines, "\r\n") + "\r\n\r\n" + string(body)
}

// Do sends the request that Text makes, and returns its response.
func (p *Phone) Do(method, uri string, parts []mcsip.Part, fields ...string) *sip.Response {
	p.t.Helper()
	return p.Send(p.Text(method, uri, parts, fields...))
}

// InDialog returns the fields that put a request into the dialog that res began.
func InDialog(res *sip.Response, fields ...string) []string {
	return append(fields, "To: "+sipnet.Value(res, "To"), "From: "+sipnet.Value(res, "From"), "Call-ID: "+sipnet.Value(res, "Call-ID"))
}

// Write sends a message with its Content-Length put right.
func (p *Phone) Write(text string) {
	head, body, _ := strings.Cut(text, "\r\n\r\n")
	head = contentLength.ReplaceAllString(head, "Content-Length: "+strconv.Itoa(len(body)))
	_, _ = io.WriteString(p.conn, head+"\r\n\r\n"+body) // the answer is then missed
}

// Send writes a request and returns the next final response.
func (p *Phone) Send(text string) *sip.Response {
	p.t.Helper()
	p.Write(text)
	for {
		res, ok := p.next(text).(*sip.Response)
		if ok && !res.IsProvisional() {
			return res
		}
	}
}

func (p *Phone) next(awaited string) sip.Message {
	p.t.Helper()
	select {
	case m := <-p.incoming:
		if req, ok := m.(*sip.Request); ok {
			p.unread = append(p.unread, req)
		}
		return m
	case <-time.After(patience):
		p.t.Fatalf("nothing came for %q; unread: %v", awaited, p.unread)
		return nil
	}
}

// Await returns the first request not yet returned that holds all the texts.
func (p *Phone) Await(texts ...string) *sip.Request {
	p.t.Helper()
	for {
		for i, req := range p.unread {
			whole := req.String()
			if !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(whole, text) }) {
				p.unread = slices.Delete(p.unread, i, i+1)
				return req
			}
		}
		p.next(strings.Join(texts, " and "))
	}
}

// Unread returns the requests that came before the last response and that Await
// has not returned, and forgets them.
func (p *Phone) Unread() []*sip.Request {
	unread := p.unread
	p.unread = nil
	return unread
}

// Want ends the test unless a response has that status and holds all the texts.
func Want(t testing.TB, res *sip.Response, status int, texts ...string) *sip.Response {
	t.Helper()
	whole := res.String()
	if res.StatusCode != status || slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(whole, text) }) {
		t.Fatalf("want %d with %q, got:\n%s", status, texts, whole)
	}
	return res
}
