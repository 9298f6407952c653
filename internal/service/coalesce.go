package service

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
)

// net/http sends a response of more than 4 KiB in two writes, and TLS makes one
// of every record. A write costs more than all else in a document's GET, so
// these limits let such a response leave in one.
const (
	maxHeld   = 128 << 10
	maxCopied = 32 << 10 // a larger piece is sent from where it lies
)

// Coalesce sends each answer to an HTTP/1 GET in as few writes as it can. It
// suits only a handler that does not stream.
func Coalesce(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn, ok := r.Context().Value(connKey{}).(*holdingConn)
		if !ok || r.ProtoMajor != 1 || r.Method != http.MethodGet || r.ContentLength != 0 {
			next.ServeHTTP(w, r)
			return
		}
		conn.hold()
		defer conn.release()
		next.ServeHTTP(w, r)
		// Flushing an answer of unknown length would make it chunked.
		if w.Header()["Content-Length"] != nil {
			_ = http.NewResponseController(w).Flush() // if this fails, so does the server's own
		}
	})
}

type connKey struct{}

// withConn is an [http.Server.ConnContext] that lets Coalesce find the connection.
func withConn(ctx context.Context, conn net.Conn) context.Context {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	if under, ok := conn.(*handshakeConn); ok {
		conn = under.Conn
	}
	return context.WithValue(ctx, connKey{}, conn)
}

type holdingListener struct{ net.Listener }

func (l holdingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if tcp, ok := conn.(*net.TCPConn); ok {
		return &holdingConn{TCPConn: tcp}, err
	}
	return conn, err
}

// A holdingConn keeps back what is written between hold and release.
type holdingConn struct {
	*net.TCPConn
	mu   sync.Mutex
	held *[]byte // nil unless holding
}

var heldBuffers = sync.Pool{New: func() any { return new([]byte) }}

func (c *holdingConn) hold() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.held = heldBuffers.Get().(*[]byte)
}

func (c *holdingConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.held == nil:
		return c.TCPConn.Write(p)
	case len(p) <= maxCopied && len(*c.held)+len(p) <= maxHeld:
		*c.held = append(*c.held, p...)
		return len(p), nil
	}
	held, pieces := len(*c.held), net.Buffers{*c.held, p}
	*c.held = (*c.held)[:0]
	n, err := pieces.WriteTo(c.TCPConn)
	return max(int(n)-held, 0), err
}

// release sends what is held. Its writer was told of success, so a failure has
// to end the connection.
func (c *holdingConn) release() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(*c.held) > 0 {
		if _, err := c.TCPConn.Write(*c.held); err != nil {
			c.Close()
		}
	}
	*c.held = (*c.held)[:0]
	heldBuffers.Put(c.held)
	c.held = nil
}
