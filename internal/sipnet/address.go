package sipnet

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// Transport is UDP, TCP or TLS.
type Transport uint8

// The transports. Subscriptions are stored with these numbers, so new ones go last.
const (
	UDP Transport = iota
	TCP
	TLS
)

var transportNames = [...]string{UDP: "UDP", TCP: "TCP", TLS: "TLS"}

func (t Transport) String() string { return transportNames[t] }

// ParseTransport reads a transport's name in any case. The empty name is UDP.
func ParseTransport(name string) (Transport, error) {
	for t, known := range transportNames {
		if name == "" || strings.EqualFold(name, known) {
			return Transport(t), nil
		}
	}
	return 0, fmt.Errorf("transport %q is not udp, tcp or tls", name)
}

func (t Transport) defaultPort() uint16 {
	if t == TLS {
		return 5061
	}
	return 5060
}

// A Flow is a peer's address on one transport.
type Flow struct {
	Addr      netip.AddrPort
	Transport Transport
}

// A Hop is where a request is sent.
type Hop struct {
	Host      string
	Port      uint16 // 0: from DNS, or the transport's default
	Transport Transport
	// Flow, if set, is used in place of the above for as long as it is open.
	// That is how a peer behind a NAT, or one that does not listen, is reached.
	Flow Flow
	// Local, if set, is the address to send from: see Incoming.Local.
	Local netip.Addr
	// KeepUDP sends even a large request as a datagram, if it fits in one.
	KeepUDP bool
}

func (h Hop) String() string {
	return net.JoinHostPort(h.Host, strconv.Itoa(int(cmp.Or(h.Port, h.Transport.defaultPort()))))
}

// ParseHop finds the hop that a SIP URI names (RFC 3263 §4).
func ParseHop(text string) (Hop, error) {
	uri, err := ParseURI(text)
	if err != nil || uri.Host == "" {
		return Hop{}, fmt.Errorf("%q is not a SIP URI", text)
	}
	name, _ := URIParam(text, "transport")
	transport, err := ParseTransport(name)
	if uri.IsEncrypted() {
		transport = TLS
	}
	return Hop{Host: strings.Trim(uri.Host, "[]"), Port: uint16(uri.Port), Transport: transport}, err
}

// URIParam looks up a parameter of a SIP URI, in any case.
func URIParam(uri, name string) (string, bool) {
	uri, _, _ = strings.Cut(uri[strings.IndexByte(uri, '@')+1:], "?")
	_, uri, _ = strings.Cut(uri, ";")
	for _, p := range splitParams(uri, ";") {
		key, _ := url.PathUnescape(p.K) // a broken escape matches no name
		if strings.EqualFold(key, name) {
			value, err := url.PathUnescape(p.V)
			return value, err == nil
		}
	}
	return "", false
}

// splitAddress splits host or host:port. A missing or bad port is 0.
func splitAddress(address string) (string, uint16) {
	host, digits, err := net.SplitHostPort(address)
	if err != nil {
		return strings.Trim(address, "[]"), 0
	}
	port, err := strconv.ParseUint(strings.TrimSpace(digits), 10, 16)
	if err != nil {
		port = 0
	}
	return strings.TrimSpace(host), uint16(port)
}

// advertised is how peers reach one of the endpoint's listeners.
type advertised struct {
	host string // "": whichever local address faces the peer
	port string
}

func advertise(address string, listener net.Addr) advertised {
	host, port := splitAddress(address)
	bound := addrPort(listener)
	if host == "" && !bound.Addr().IsUnspecified() {
		host = bound.Addr().WithZone("").String()
	}
	if port == 0 {
		port = bound.Port()
	}
	return advertised{host, strconv.Itoa(int(port))}
}

// sentBy returns the host and port at which the peer of f reaches us.
func (e *Endpoint) sentBy(f Flow) string {
	a := e.advertised[f.Transport]
	if a.host == "" {
		a.host = "invalid"
		if ip, err := LocalAddr(context.Background(), f.Addr.String()); err == nil {
			a.host = ip.WithZone("").String()
		}
	}
	return net.JoinHostPort(a.host, a.port)
}

// LocalAddr returns the local address that faces peer. Nothing is sent.
func LocalAddr(ctx context.Context, peer string) (netip.Addr, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "udp", peer)
	if err != nil {
		return netip.Addr{}, err
	}
	defer conn.Close()
	return addrPort(conn.LocalAddr()).Addr(), nil
}

// Contact returns a URI at which the peer of f reaches this very endpoint.
func (e *Endpoint) Contact(f Flow, sips bool) string {
	switch {
	case sips && f.Transport == TLS:
		return "sips:" + e.sentBy(f)
	case f.Transport == UDP && e.cfg.UDP != nil:
		return "sip:" + e.sentBy(f)
	case f.Transport == TLS:
		return "sip:" + e.sentBy(f) + ";transport=tls"
	}
	return "sip:" + e.sentBy(f) + ";transport=tcp"
}

func addrPort(addr net.Addr) netip.AddrPort {
	var ap netip.AddrPort
	if a, ok := addr.(interface{ AddrPort() netip.AddrPort }); ok {
		ap = a.AddrPort()
	} else {
		ap, _ = netip.ParseAddrPort(addr.String())
	}
	return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port())
}
