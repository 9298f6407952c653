package config

import (
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// The place of a lab that is given no flags.
const (
	DefaultDomain   = "mcx.example"
	DefaultHost     = "127.0.0.1"
	DefaultBasePort = 8440
)

// sipPortOffset is how far a service's SIP port lies above its HTTP port.
// The stand-in IMS, whose HTTP port is the last, has imsSIPOffset instead.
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
	if highest := 65534 - imsSIPOffset; s.BasePort < 0 || s.BasePort > highest {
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
			sip.Listen, sip.Address = site.move(sip.Listen, sip.Address, min(i+sipPortOffset, imsSIPOffset))
		}
	}
}

// MatchSchemes makes each URL follow tls.disabled. One whose port is not the
// listener's is left alone: a front end there may do the TLS.
func (c *Config) MatchSchemes() {
	for _, name := range ServerNames() {
		s := c.Server(name)
		u, err := url.Parse(s.URL)
		if err != nil || !strings.HasSuffix(s.Listen, ":"+u.Port()) {
			continue
		}
		u.Scheme = "https"
		if s.TLS.Off {
			u.Scheme = "http"
		}
		s.URL = u.String()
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

// FreePorts sets every port to 0, so that listening picks free ones.
func (c *Config) FreePorts() {
	for _, name := range ServerNames() {
		s := c.Server(name)
		s.Listen = withPort(s.Listen, "0")
		if sip := c.SIP(name); sip != nil {
			sip.Listen = withPort(sip.Listen, "0")
		}
	}
}

// Bound records the port that listening on port 0 picked.
func (s *Server) Bound(port string) {
	if u, err := url.Parse(s.URL); err == nil && strings.HasSuffix(s.Listen, ":0") {
		u.Host = net.JoinHostPort(u.Hostname(), port)
		s.Listen, s.URL = withPort(s.Listen, port), u.String()
	}
}

// Bound records the port that listening on port 0 picked.
func (s *SIP) Bound(port string) {
	if strings.HasSuffix(s.Listen, ":0") {
		s.Listen, s.Address = withPort(s.Listen, port), withPort(s.Address, port)
	}
}

func withPort(address, port string) string {
	host, _, _ := net.SplitHostPort(address) // Check has seen it
	return net.JoinHostPort(host, port)
}

// LocalRoutes maps each advertised host and port to the address on which its
// listener would be found on this machine, where the two differ.
func (c *Config) LocalRoutes() map[string]string {
	routes := map[string]string{}
	add := func(advertised, listen string) {
		host, port, _ := net.SplitHostPort(listen) // Check has seen it
		if ip, err := netip.ParseAddr(host); host == "" || err == nil && ip.IsUnspecified() {
			listen = net.JoinHostPort(DefaultHost, port)
		}
		if advertised != listen {
			routes[advertised] = listen
		}
	}
	for _, name := range ServerNames() {
		add(c.Server(name).Address(), c.Server(name).Listen)
		if sip := c.SIP(name); sip != nil {
			add(sip.Address, sip.Listen)
		}
	}
	return routes
}
