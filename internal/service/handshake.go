package service

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
)

// A tlsListener is [tls.NewListener] with a report of each handshake that fails.
type tlsListener struct {
	net.Listener
	front  *Frontend
	config *tls.Config
}

// listenHTTPS wraps the HTTP listener.
func (f *Frontend) listenHTTPS(ln net.Listener) net.Listener {
	return f.listenTLS(ln, func(hello *tls.ClientHelloInfo, c *tls.Config) {
		c.NextProtos = []string{"h2", "http/1.1"}
		if f.handshake == nil {
			return
		}
		cert := f.handshake(hello)
		if cert != nil {
			c.GetCertificate, c.Certificates = nil, []tls.Certificate{*cert}
			c.SessionTicketsDisabled = true // a resumed session would show no certificate
		}
	})
}

// listenTLS wraps ln. adjust, if not nil, changes the settings of one connection.
func (f *Frontend) listenTLS(ln net.Listener, adjust func(*tls.ClientHelloInfo, *tls.Config)) net.Listener {
	forClient := func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		growStack()
		if conn, ok := hello.Conn.(*handshakeConn); ok {
			conn.serverName = hello.ServerName
			conn.own = slices.Contains(hello.SupportedProtos, admin.CoreALPN)
		}
		c := f.tls.Clone()
		c.ClientCAs = f.clientCAs.Load()
		if adjust != nil {
			adjust(hello, c)
		}
		return c, nil
	}
	return &tlsListener{ln, f, &tls.Config{GetConfigForClient: forClient}}
}

func (l *tlsListener) Accept() (net.Conn, error) {
	raw, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	conn := &handshakeConn{Conn: raw, front: l.front}
	conn.secure = tls.Server(conn, l.config)
	return conn.secure, nil
}

// A handshakeConn lies under a TLS connection. When it is closed, it reports
// whether the handshake had failed, and why.
type handshakeConn struct {
	net.Conn
	front  *Frontend
	secure *tls.Conn
	closed atomic.Bool
	// unused is set from the time an HTTP server accepts the connection until a
	// request arrives.
	unused atomic.Bool

	// The handshake sets these.
	opening    opening
	serverName string
	own        bool // the client is a service of this core, or mcx
}

// An opening is what the first bytes from a client were.
type opening int

const (
	openedSilent opening = iota
	openedTLS
	openedHTTP
	openedHTTPWithCredentials
	openedOther
)

func (c *handshakeConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 && c.opening == openedSilent {
		c.opening = classify(p[:n])
	}
	return n, err
}

func classify(first []byte) opening {
	const handshakeRecord = 22 // RFC 8446 5.1
	if first[0] == handshakeRecord {
		return openedTLS
	}
	line, _, whole := bytes.Cut(first, []byte("\n"))
	// A long path may push the version out of the first read.
	if !bytes.Contains(line, []byte(" HTTP/")) && (whole || !bytes.Contains(line, []byte(" /"))) {
		return openedOther
	}
	if bytes.Contains(bytes.ToLower(first), []byte("\nauthorization:")) {
		return openedHTTPWithCredentials
	}
	return openedHTTP
}

func (c *handshakeConn) Close() error {
	err := c.Conn.Close()
	if c.closed.CompareAndSwap(false, true) {
		// On a closed connection, Handshake only returns the outcome.
		c.report(c.secure.Handshake())
	}
	return err
}

func (c *handshakeConn) report(outcome error) {
	switch {
	case c.opening == openedSilent: // a port check or a spare connection
	case errors.Is(outcome, net.ErrClosed): // the service is stopping
	case c.own && (outcome == nil || hungUp(outcome)): // a request was cancelled
	case outcome != nil:
		c.front.refuseHandshake(c.RemoteAddr(), c.explain(outcome)+" ("+outcome.Error()+")")
	case c.unused.Load() && c.wrongName() != "":
		// curl and Java compare the name only after the handshake.
		c.front.refuseHandshake(c.RemoteAddr(), "the client left without a request; "+c.wrongName())
	}
}

// trackUse is an [http.Server.ConnState] that maintains handshakeConn.unused.
func trackUse(conn net.Conn, state http.ConnState) {
	secure, ok := conn.(*tls.Conn)
	if !ok || state != http.StateNew && state != http.StateActive {
		return
	}
	if under, ok := secure.NetConn().(*handshakeConn); ok {
		under.unused.Store(state == http.StateNew)
	}
}

func (f *Frontend) refuseHandshake(peer net.Addr, why string) {
	ctx, e := exchange.Begin(context.Background())
	exchange.Refusal(ctx, "RFC 8446 6.2", why)
	f.Journal.RecordNotes(e, exchange.Outcome{Method: "TLS handshake", Target: "from " + peer.String()})
	if f.trace != nil {
		f.trace.Event(admin.TraceEntry{Service: admin.Service(f.name), Protocol: admin.ProtocolTLS, Peer: peer.String(), Notes: e.Notes()})
	}
}

// growStack gives a connection's goroutine the 32 KiB of stack that a handshake
// needs. Left to itself, the runtime would copy the stack at each doubling, by
// when it is deep.
//
//go:noinline
func growStack() {
	var frame [20 << 10]byte
	runtime.KeepAlive(&frame)
}
