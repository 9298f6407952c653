package sipnet

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	// dialTimeout is short because a NAT drops a SYN silently, and a large
	// request can fall back to UDP only afterwards.
	dialTimeout  = 3 * time.Second
	writeTimeout = 10 * time.Second
	streamBuffer = 2048
	maxStreams   = 250_000
)

// A stream is a TCP or TLS connection, accepted or dialled.
type stream struct {
	ready  chan struct{} // closed once conn or err is set
	conn   net.Conn
	err    error
	closed chan struct{}

	writing sync.Mutex
}

func newStream() *stream {
	return &stream{ready: make(chan struct{}), closed: make(chan struct{})}
}

// write closes the connection if it fails: half a message cannot be taken back.
func (s *stream) write(data []byte) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	_ = s.conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	_, err := s.conn.Write(data)
	if err != nil {
		_ = s.conn.Close()
	}
	return err
}

func (e *Endpoint) accept(l net.Listener, t Transport) {
	for {
		conn, err := l.Accept()
		if err != nil {
			if !e.survive(err) {
				return
			}
			continue
		}
		f, s := Flow{addrPort(conn.RemoteAddr()), t}, newStream()
		s.conn = conn
		close(s.ready)
		e.mu.Lock()
		if len(e.streams) < maxStreams {
			e.streams[f] = s
			e.tasks.Go(func() { e.readStream(f, s, transactionTime) })
		} else {
			_ = conn.Close()
		}
		e.mu.Unlock()
	}
}

// open returns the established connection of a flow, or nil.
func (e *Endpoint) open(f Flow) *stream {
	e.mu.Lock()
	defer e.mu.Unlock()
	s := e.streams[f]
	if s == nil || s.conn == nil {
		return nil
	}
	return s
}

// Connected reports whether a flow's connection is open.
func (e *Endpoint) Connected(f Flow) bool { return e.open(f) != nil }

// connect returns the connection of a flow. Concurrent callers share one dial.
func (e *Endpoint) connect(ctx context.Context, f Flow, hop Hop) (*stream, error) {
	e.mu.Lock()
	s := e.streams[f]
	if s == nil {
		if e.ctx.Err() != nil {
			e.mu.Unlock()
			return nil, net.ErrClosed
		}
		s = newStream()
		e.streams[f] = s
		e.tasks.Go(func() { e.dial(f, s, hop) })
	}
	e.mu.Unlock()
	select {
	case <-s.ready:
		return s, s.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (e *Endpoint) dial(f Flow, s *stream, hop Hop) {
	ctx, cancel := context.WithTimeout(e.ctx, dialTimeout)
	conn, err := e.dialer(f, hop).DialContext(ctx, "tcp", f.Addr.String())
	cancel()
	if err != nil {
		s.err = err
		e.forget(f, s)
		close(s.ready)
		return
	}
	e.mu.Lock()
	s.conn = conn
	e.mu.Unlock()
	close(s.ready)
	e.readStream(f, s, e.cfg.Idle)
}

type dialer interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
}

// dialer connects from the address that we listen on, which is the one that a
// peer's access list knows.
func (e *Endpoint) dialer(f Flow, hop Hop) dialer {
	plain := new(net.Dialer)
	own, peer := cmp.Or(hop.Local, e.ip), f.Addr.Addr()
	if !own.IsUnspecified() && own.Is4() == peer.Is4() && own.IsLoopback() == peer.IsLoopback() {
		plain.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(own, 0))
	}
	if f.Transport != TLS {
		return plain
	}
	config := new(tls.Config)
	if e.cfg.ClientTLS != nil {
		config = e.cfg.ClientTLS.Clone()
	}
	if config.ServerName == "" {
		config.ServerName = hop.Host
	}
	return &tls.Dialer{NetDialer: plain, Config: config}
}

func (e *Endpoint) forget(f Flow, s *stream) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.streams[f] == s {
		delete(e.streams, f)
	}
}

// readStream serves a connection that may stay silent for idle at first.
func (e *Endpoint) readStream(f Flow, s *stream, idle time.Duration) {
	defer s.conn.Close()
	defer close(s.closed)
	defer e.forget(f, s)
	defer context.AfterFunc(e.ctx, func() { _ = s.conn.Close() })()
	if !e.handshake(f, s.conn) {
		return
	}
	r := bufio.NewReaderSize(s.conn, streamBuffer)
	for ; s.awaitMessage(r, idle) == nil; idle = e.cfg.Idle {
		_ = s.conn.SetReadDeadline(time.Now().Add(transactionTime))
		read := readMessage(r, e.cfg.MaxMessage)
		e.receive(read.message, read.err, origin{flow: f, stream: s})
		if read.skip < 0 {
			return
		}
		if _, err := io.CopyN(io.Discard, r, read.skip); err != nil {
			return
		}
	}
}

// handshake completes TLS on an accepted connection, so that a failure can be
// told from silence. It reports whether the connection can be read.
func (e *Endpoint) handshake(f Flow, conn net.Conn) bool {
	secured, ok := conn.(*tls.Conn)
	if !ok {
		return true
	}
	ctx, cancel := context.WithTimeout(e.ctx, transactionTime)
	defer cancel()
	err := secured.HandshakeContext(ctx)
	if err != nil && e.ctx.Err() == nil {
		e.reject(Rejection{Peer: f.Addr, Why: "the TLS handshake failed: " + err.Error() + "; the peer must speak TLS on this port, and trust ca.pem"})
	}
	return err == nil
}

// awaitMessage skips the line ends between messages, and answers each two of
// them with one (RFC 5626 §4.4.1).
func (s *stream) awaitMessage(r *bufio.Reader, idle time.Duration) error {
	_ = s.conn.SetReadDeadline(time.Now().Add(idle))
	for lines := 0; ; {
		c, err := r.ReadByte()
		switch {
		case err != nil:
			return err
		case c == '\r':
		case c != '\n':
			return r.UnreadByte()
		default:
			lines++
			if lines%2 == 0 {
				if err := s.write([]byte("\r\n")); err != nil {
					return err
				}
				_ = s.conn.SetReadDeadline(time.Now().Add(idle))
			}
		}
	}
}
