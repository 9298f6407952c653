package service

import (
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"

	"github.com/mcxcore/mcxcore/internal/config"
)

// Listeners are the bound sockets of one section of the settings.
type Listeners struct {
	HTTP net.Listener

	sipUDP         net.PacketConn
	sipTCP, sipTLS net.Listener
}

// A PortInUseError says which setting names a port that is taken.
type PortInUseError struct {
	Key, Address string
}

func (e *PortInUseError) Error() string {
	return fmt.Sprintf("%s is already in use; stop the program that holds it, or change %s in mcx.yaml", e.Address, e.Key)
}

// Listen binds the sockets of the section of that name. Port 0 picks a free
// one, which is then written into cfg, in the advertised address too.
func Listen(ctx context.Context, cfg *config.Config, name string) (*Listeners, error) {
	l := new(Listeners)
	server := cfg.Server(name)
	var err error
	l.HTTP, err = listenTCP(ctx, name+".listen", server.Listen)
	if err != nil {
		return nil, err
	}
	server.Bound(port(l.HTTP))
	sip := cfg.SIP(name)
	if sip != nil {
		if err := l.listenSIP(ctx, name, sip); err != nil {
			l.Close()
			return nil, err
		}
	}
	return l, nil
}

func (l *Listeners) listenSIP(ctx context.Context, name string, sip *config.SIP) (err error) {
	key := name + ".sip.listen"
	// A port that was picked as free for TCP may be taken for UDP.
	const attempts = 10
	for range attempts {
		l.sipTCP, err = listenTCP(ctx, key, sip.Listen)
		if err != nil {
			return err
		}
		bound := *sip
		bound.Bound(port(l.sipTCP))
		l.sipUDP, err = new(net.ListenConfig).ListenPacket(ctx, "udp", bound.Listen)
		if err == nil {
			*sip = bound
			break
		}
		l.sipTCP.Close()
	}
	if err != nil {
		return listenError(key, sip.Listen, err)
	}
	if sip.TLSListen != "" {
		l.sipTLS, err = listenTCP(ctx, name+".sip.tls_listen", sip.TLSListen)
	}
	return err
}

func listenTCP(ctx context.Context, key, address string) (net.Listener, error) {
	ln, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, listenError(key, address, err)
	}
	return ln, nil
}

func listenError(key, address string, err error) error {
	const windowsAddressInUse = syscall.Errno(10048)
	if errors.Is(err, syscall.EADDRINUSE) || errors.Is(err, windowsAddressInUse) {
		return &PortInUseError{key, address}
	}
	return fmt.Errorf("%s: %w", key, err)
}

func port(ln net.Listener) string {
	_, p, _ := net.SplitHostPort(ln.Addr().String()) // a TCP address always splits
	return p
}

// Close closes the sockets that are still open.
func (l *Listeners) Close() {
	for _, ln := range []net.Listener{l.HTTP, l.sipTCP, l.sipTLS} {
		if ln != nil {
			ln.Close()
		}
	}
	if l.sipUDP != nil {
		l.sipUDP.Close()
	}
}
