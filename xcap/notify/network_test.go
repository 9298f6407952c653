package notify_test

import (
	"bytes"
	"net"
	"net/netip"
	"sync"
	"syscall"
)

const maxDatagram = 65507

// A network carries datagrams in memory, so that tests can run in a synctest
// bubble, where SIP's long timers cost nothing.
type network struct {
	mu    sync.Mutex
	ports map[string]*port
}

type datagram struct {
	data []byte
	from net.Addr
}

type port struct {
	net.PacketConn // the methods that nobody calls
	network        *network
	addr           *net.UDPAddr
	inbox          chan datagram
	closed         chan struct{}
	close          func()
}

// listen takes over address from whoever had it, who is heard no more.
func (n *network) listen(address string) *port {
	p := &port{
		network: n, addr: net.UDPAddrFromAddrPort(netip.MustParseAddrPort(address)),
		inbox: make(chan datagram, 4096), closed: make(chan struct{}),
	}
	p.close = sync.OnceFunc(func() { close(p.closed) })
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.ports == nil {
		n.ports = map[string]*port{}
	}
	n.ports[address] = p
	return p
}

func (p *port) ReadFrom(b []byte) (int, net.Addr, error) {
	select {
	case d := <-p.inbox:
		return copy(b, d.data), d.from, nil
	case <-p.closed:
		return 0, nil, net.ErrClosed
	}
}

func (p *port) WriteTo(b []byte, to net.Addr) (int, error) {
	if len(b) > maxDatagram {
		return 0, syscall.EMSGSIZE
	}
	p.network.mu.Lock()
	defer p.network.mu.Unlock()
	if peer := p.network.ports[to.String()]; peer != nil && p.network.ports[p.addr.String()] == p {
		select {
		case peer.inbox <- datagram{bytes.Clone(b), p.addr}:
		default:
		}
	}
	return len(b), nil
}

func (p *port) Close() error        { p.close(); return nil }
func (p *port) LocalAddr() net.Addr { return p.addr }
