package sipnet

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"
)

const (
	// maxTargets bounds the servers that one request is tried at.
	maxTargets = 4
	// failedTime is how long a server that failed is tried last.
	failedTime = time.Minute
)

// A Resolver is the part of *net.Resolver that an Endpoint uses.
type Resolver interface {
	LookupSRV(ctx context.Context, service, proto, name string) (string, []*net.SRV, error)
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// Resolve returns the first address of a hop.
func (e *Endpoint) Resolve(ctx context.Context, hop Hop) (Flow, error) {
	targets, err := e.targets(ctx, hop)
	if err != nil {
		return Flow{}, err
	}
	return targets[0], nil
}

// targets returns a hop's addresses in the order in which to try them: by SRV if
// it has no port, then by A and AAAA (RFC 3263 §4.2). There is at least one.
func (e *Endpoint) targets(ctx context.Context, hop Hop) ([]Flow, error) {
	port := cmp.Or(hop.Port, hop.Transport.defaultPort())
	if ip, err := netip.ParseAddr(hop.Host); err == nil {
		return []Flow{{netip.AddrPortFrom(ip.Unmap(), port), hop.Transport}}, nil
	}
	var servers []*net.SRV
	if hop.Port == 0 {
		service, proto := "sip", strings.ToLower(hop.Transport.String())
		if hop.Transport == TLS {
			service, proto = "sips", "tcp"
		}
		_, servers, _ = e.cfg.Resolver.LookupSRV(ctx, service, proto, hop.Host) // most names have none
	}
	if len(servers) == 0 {
		servers = []*net.SRV{{Target: hop.Host, Port: port}}
	}
	var targets []Flow
	var failure error = &net.DNSError{Err: "no address", Name: hop.Host, IsNotFound: true}
	for _, server := range servers[:min(len(servers), maxTargets)] {
		ips, err := e.cfg.Resolver.LookupNetIP(ctx, "ip", server.Target)
		failure = cmp.Or(err, failure)
		for _, ip := range e.ofOwnFamily(ips) {
			targets = append(targets, Flow{netip.AddrPortFrom(ip.Unmap(), server.Port), hop.Transport})
		}
	}
	if len(targets) == 0 {
		return nil, failure
	}
	var sound, failed []Flow
	for _, target := range targets {
		if e.failedLately(target) {
			failed = append(failed, target)
		} else {
			sound = append(sound, target)
		}
	}
	targets = slices.Concat(sound, failed)
	return targets[:min(len(targets), maxTargets)], nil
}

// ofOwnFamily keeps the addresses of the family that the endpoint listens on,
// if there are any.
func (e *Endpoint) ofOwnFamily(ips []netip.Addr) []netip.Addr {
	wantIPv6 := e.ip.Is6() && !e.ip.IsUnspecified()
	own := slices.DeleteFunc(slices.Clone(ips), func(ip netip.Addr) bool { return ip.Unmap().Is6() != wantIPv6 })
	if len(own) == 0 {
		return ips
	}
	return own
}

func (e *Endpoint) failedLately(f Flow) bool {
	when, ok := e.failed.Peek(f)
	return ok && time.Since(when) < failedTime
}
