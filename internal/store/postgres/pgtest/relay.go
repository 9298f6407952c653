package pgtest

import (
	"bytes"
	"net"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// A Relay is a TCP address on loopback that leads to a server. It stands for the
// network, and for an address that moves between servers.
type Relay struct {
	listener net.Listener
	delay    time.Duration
	target   atomic.Pointer[Server]
	marker   atomic.Pointer[string]
	silent   atomic.Bool

	mu    sync.Mutex
	conns []net.Conn
}

// NewRelay returns a relay to s that adds delay to each round trip.
func (s *Server) NewRelay(delay time.Duration) *Relay {
	s.t.Helper()
	r := &Relay{listener: listen(s.t), delay: delay}
	r.target.Store(s)
	s.t.Cleanup(func() {
		r.listener.Close()
		r.PointAt(s)
	})
	go r.accept()
	return r
}

func listen(t testing.TB) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return listener
}

// Address returns the relay's host and port.
func (r *Relay) Address() string { return r.listener.Addr().String() }

// PointAt closes all connections, and sends new ones to s.
func (r *Relay) PointAt(s *Server) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.target.Store(s)
	for _, conn := range r.conns {
		conn.Close()
	}
	r.conns = nil
}

// Silence makes the relay pass nothing more and close nothing, like a cut cable.
func (r *Relay) Silence() { r.silent.Store(true) }

// SilenceAt calls Silence in the middle of the message in which a client sends marker.
func (r *Relay) SilenceAt(marker string) { r.marker.Store(&marker) }

// Silent reports whether the relay has been silenced.
func (r *Relay) Silent() bool { return r.silent.Load() }

func (r *Relay) accept() {
	for {
		client, err := r.listener.Accept()
		if err != nil {
			return
		}
		r.connect(client)
	}
}

func (r *Relay) connect(client net.Conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.conns = append(r.conns, client)
	if r.Silent() {
		return
	}
	server, err := net.Dial("unix", filepath.Join(r.target.Load().dir, socket))
	if err != nil {
		client.Close()
		return
	}
	r.conns = append(r.conns, server)
	go r.pass(server, client, r.delay)
	go r.pass(client, server, 0)
}

func (r *Relay) pass(to, from net.Conn, delay time.Duration) {
	buffer := make([]byte, 256<<10)
	for {
		n, err := from.Read(buffer)
		if r.Silent() {
			return
		}
		data, marker := buffer[:n], r.marker.Load()
		if marker != nil && bytes.Contains(data, []byte(*marker)) {
			data, _, _ = bytes.Cut(data, []byte(*marker))
			r.Silence()
		}
		time.Sleep(delay)
		if err == nil {
			_, err = to.Write(data)
		}
		if err != nil {
			to.Close()
			return
		}
	}
}
