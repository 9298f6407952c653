package cms_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/textproto"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/lab/labtest"
)

type message struct {
	start  string
	header textproto.MIMEHeader
	body   []byte
	conn   net.Conn
}

// peer sends SIP requests as they are written, with no SIP stack to tidy them.
type peer struct {
	t        *testing.T
	listener net.Listener
	conn     net.Conn
	inbox    chan message
}

func dial(t *testing.T, server string) *peer {
	t.Helper()
	p := &peer{t: t, inbox: make(chan message, 8)}
	var err error
	p.listener, err = new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { p.listener.Close() })
	p.conn, err = new(net.Dialer).DialContext(t.Context(), "tcp", server)
	if err != nil {
		t.Fatal(err)
	}
	go p.read(p.conn)
	go func() {
		for conn, err := p.listener.Accept(); err == nil; conn, err = p.listener.Accept() {
			go p.read(conn)
		}
	}()
	return p
}

func (p *peer) read(conn net.Conn) {
	go func() {
		<-p.t.Context().Done()
		conn.Close()
	}()
	r := textproto.NewReader(bufio.NewReader(conn))
	for {
		start, err := r.ReadLine()
		if err != nil {
			return
		}
		header, _ := r.ReadMIMEHeader()
		size, _ := strconv.Atoi(header.Get("Content-Length"))
		body, _ := io.ReadAll(io.LimitReader(r.R, int64(size)))
		p.inbox <- message{start, header, body, conn}
	}
}

var (
	contentLength = regexp.MustCompile(`Content-Length: \d+`)
	// sender matches the address in a request's Via and Contact.
	sender = regexp.MustCompile(`(?m)^(Via: \S+ |Contact: <sip:)[^;>]+`)
)

// subscribe sends a request from this peer's address, with its length put right.
// It returns the status and, after a 200, the body of the first NOTIFY.
func (p *peer) subscribe(request string) (status int, diff []byte) {
	p.t.Helper()
	head, body, _ := strings.Cut(strings.ReplaceAll(strings.ReplaceAll(request, "\r", ""), "\n", "\r\n"), "\r\n\r\n")
	head = contentLength.ReplaceAllString(head, "Content-Length: "+strconv.Itoa(len(body)))
	head = sender.ReplaceAllString(head, "${1}"+p.listener.Addr().String())
	head = strings.NewReplacer("Call-ID: ", "Call-ID: "+p.listener.Addr().String(), "z9hG4bK", "z9hG4bK"+p.listener.Addr().String()[10:]).Replace(head)
	fmt.Fprint(p.conn, head+"\r\n\r\n"+body)
	for status == 0 || status == 200 && diff == nil {
		select {
		case m := <-p.inbox:
			if strings.HasPrefix(m.start, "NOTIFY ") {
				diff = m.body
				m.acknowledge()
			} else {
				status, _ = strconv.Atoi(strings.Fields(m.start)[1])
			}
		case <-time.After(labtest.Patience):
			p.t.Fatalf("status %d and no NOTIFY for:\n%s", status, head)
		}
	}
	return status, diff
}

func (m message) acknowledge() {
	response := "SIP/2.0 200 OK\r\n"
	for _, name := range []string{"Via", "From", "To", "Call-ID", "CSeq"} {
		response += name + ": " + m.header.Get(name) + "\r\n"
	}
	fmt.Fprint(m.conn, response+"Content-Length: 0\r\n\r\n")
}
