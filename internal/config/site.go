package config

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
)

// The place of a lab that is given no flags.
const (
	DefaultDomain   = "mcx.example"
	DefaultHost     = "127.0.0.1"
	DefaultBasePort = 8440
)

// sipPortOffset is how far a service's SIP port lies above its HTTP port.
const sipPortOffset = 10

// A Site is a host and the ports on it. What is left zero stays as it is.
type Site struct {
	Host string
	// BasePort is the console's port, from which the others count up.
	BasePort int
}

// DefaultSite returns the default host and ports.
func DefaultSite() Site { return Site{Host: DefaultHost, BasePort: DefaultBasePort} }

// Check refuses a host or port that cannot be listened on.
func (s Site) Check() error {
	if ip, err := netip.ParseAddr(s.Host); s.Host != "" && (ip.IsUnspecified() || err != nil && !validHost(s.Host)) {
		return fmt.Errorf("host %q is not a name or address by which clients can reach this machine", s.Host)
	}
	if highest := 65535 - sipPortOffset - len(ServerNames()); s.BasePort < 0 || s.BasePort > highest {
		return fmt.Errorf("base port %d is not between 0 and %d", s.BasePort, highest)
	}
	return nil
}

// Place moves every listener to site. A loopback host is listened on alone;
// any other means all interfaces, since it may be a name or lie beyond NAT.
func (c *Config) Place(site Site) {
	for i, name := range ServerNames() {
		s := c.Server(name)
		scheme := "https://"
		if s.TLS.Off {
			scheme = "http://"
		}
		listen, address := site.move(s.Listen, s.Address(), i)
		s.Listen, s.URL = listen, scheme+address
		if sip := c.SIP(name); sip != nil {
			sip.Listen, sip.Address = site.move(sip.Listen, sip.Address, i+sipPortOffset)
		}
	}
}

func (s Site) move(listen, advertised string, offset int) (newListen, newAdvertised string) {
	// An address that does not split is one that is not set yet.
	listenHost, listenPort, _ := net.SplitHostPort(listen)
	host, port, _ := net.SplitHostPort(advertised)
	if s.Host != "" {
		host, listenHost = s.Host, ""
		if ip, err := netip.ParseAddr(host); err == nil && ip.IsLoopback() {
			listenHost = host
		} else if host == "localhost" {
			listenHost = DefaultHost
		}
	}
	if s.BasePort != 0 {
		port = strconv.Itoa(s.BasePort + offset)
		listenPort = port
	}
	return net.JoinHostPort(listenHost, listenPort), net.JoinHostPort(host, port)
}
