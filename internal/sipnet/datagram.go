package sipnet

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// udpBuffer absorbs the answers to a burst of requests.
const udpBuffer = 8 << 20

// A datagramSocket tells to which of the machine's addresses a datagram came,
// and sends from a chosen one (RFC 3581 §4). That matters only on a socket that
// is bound to all of them, and works where the system has packet information.
type datagramSocket struct {
	net.PacketConn
	wildcard *net.UDPConn // nil unless packet information is in use
	control  []byte       // for the reading goroutine
}

func newDatagramSocket(conn net.PacketConn) *datagramSocket {
	s := &datagramSocket{PacketConn: conn}
	udp, ok := conn.(*net.UDPConn)
	if !ok {
		return s
	}
	_ = udp.SetReadBuffer(udpBuffer) // the system may grant less
	if addrPort(conn.LocalAddr()).Addr().IsUnspecified() {
		err4 := ipv4.NewPacketConn(udp).SetControlMessage(ipv4.FlagDst, true)
		err6 := ipv6.NewPacketConn(udp).SetControlMessage(ipv6.FlagDst, true)
		if err4 == nil || err6 == nil {
			s.wildcard, s.control = udp, make([]byte, 256)
		}
	}
	return s
}

// read returns a datagram's size, its source and, if known, its destination.
func (s *datagramSocket) read(buf []byte) (n int, from netip.AddrPort, local netip.Addr, err error) {
	if s.wildcard == nil {
		n, addr, err := s.ReadFrom(buf)
		if err != nil {
			return 0, from, local, err
		}
		return n, addrPort(addr), local, nil
	}
	n, controlSize, _, from, err := s.wildcard.ReadMsgUDPAddrPort(buf, s.control)
	if err != nil {
		return 0, from, local, err
	}
	var v4 ipv4.ControlMessage
	var v6 ipv6.ControlMessage
	control := s.control[:controlSize]
	if v4.Parse(control) == nil && v4.Dst != nil {
		local, _ = netip.AddrFromSlice(v4.Dst)
	} else if v6.Parse(control) == nil {
		local, _ = netip.AddrFromSlice(v6.Dst)
	}
	return n, netip.AddrPortFrom(from.Addr().Unmap(), from.Port()), local.Unmap(), nil
}

// write sends from local if that is valid and still one of the machine's.
func (s *datagramSocket) write(data []byte, to netip.AddrPort, local netip.Addr) error {
	peer := net.UDPAddrFromAddrPort(to)
	if s.wildcard != nil && local.IsValid() && local.Is4() == to.Addr().Is4() {
		control := (&ipv6.ControlMessage{Src: local.AsSlice()}).Marshal()
		if local.Is4() {
			control = (&ipv4.ControlMessage{Src: local.AsSlice()}).Marshal()
		}
		if _, _, err := s.wildcard.WriteMsgUDP(data, control, peer); err == nil {
			return nil
		}
	}
	_, err := s.WriteTo(data, peer)
	return err
}

func (e *Endpoint) readDatagrams() {
	buf := make([]byte, maxDatagram)
	for {
		n, from, local, err := e.udp.read(buf)
		if err != nil {
			if !e.survive(err) {
				return
			}
			continue
		}
		answer, isKeepAlive := answerKeepAlive(buf[:n], from)
		if answer != nil {
			_ = e.udp.write(answer, from, local) // the peer sends another
		}
		if !isKeepAlive {
			m, err := Parse(buf[:n], e.cfg.MaxMessage)
			e.receive(m, err, origin{flow: Flow{from, UDP}, local: local})
		}
	}
}

// The parts of a STUN binding transaction (RFC 8489 §5, §14.2).
const (
	stunHeaderSize    = 20
	stunCookie        = "\x21\x12\xa4\x42"
	stunRequest       = "\x00\x01"
	stunSuccess       = "\x01\x01"
	stunMappedAddress = "\x00\x20" // XOR-MAPPED-ADDRESS
)

// answerKeepAlive recognises the keep-alives of RFC 5626 §4.4: line ends, and a
// STUN binding request. Not all of them have an answer.
func answerKeepAlive(data []byte, from netip.AddrPort) (answer []byte, isKeepAlive bool) {
	switch {
	case bytes.Equal(data, endOfHead):
		return []byte("\r\n"), true
	case len(data) < stunHeaderSize || string(data[4:8]) != stunCookie:
		return nil, len(bytes.Trim(data, "\r\n\x00 ")) == 0
	case string(data[:2]) != stunRequest:
		return nil, true
	}
	mask := data[4:stunHeaderSize] // the cookie and the transaction ID
	family := byte(2)
	if from.Addr().Is4() {
		family = 1
	}
	value := binary.BigEndian.AppendUint16([]byte{0, family}, from.Port()^binary.BigEndian.Uint16(mask))
	for i, b := range from.Addr().AsSlice() {
		value = append(value, b^mask[i])
	}
	answer = binary.BigEndian.AppendUint16([]byte(stunSuccess), uint16(4+len(value)))
	answer = append(append(answer, mask...), stunMappedAddress...)
	answer = binary.BigEndian.AppendUint16(answer, uint16(len(value)))
	return append(answer, value...), true
}
