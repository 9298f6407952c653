package config

import "net/netip"

// SIP is a notifier's listeners and the address that subscribers know it by.
type SIP struct {
	Listen       string   `yaml:"listen" help:"Address and port to listen on, for UDP and TCP."`
	Address      string   `yaml:"address" help:"Host and port by which subscribers reach this very process."`
	TLSListen    string   `yaml:"tls_listen" help:"Address and port for SIP over TLS, with the service's certificate. Empty: off."`
	TrustedPeers []string `yaml:"trusted_peers" help:"Addresses or prefixes of the SIP core, whose P-Asserted-Identity is believed."`
}

func defaultSIP() SIP { return SIP{TrustedPeers: []string{"127.0.0.1"}} }

func (s *SIP) check(p *problems, name string) {
	p.require(validAddress(s.Listen), name+".sip.listen", "%q is not an address and port", s.Listen)
	p.require(validAddress(s.Address), name+".sip.address", "%q is not a host and port", s.Address)
	p.require(s.TLSListen == "" || validAddress(s.TLSListen), name+".sip.tls_listen", "%q is not an address and port", s.TLSListen)
	_, err := Prefixes(s.TrustedPeers)
	p.add(name+".sip.trusted_peers", err)
}

// Prefixes reads a list of peers, each an IP address or a CIDR prefix.
func Prefixes(peers []string) ([]netip.Prefix, error) {
	prefixes := make([]netip.Prefix, len(peers))
	for i, peer := range peers {
		var err error
		if addr, notAddr := netip.ParseAddr(peer); notAddr == nil {
			prefixes[i] = netip.PrefixFrom(addr, addr.BitLen())
		} else if prefixes[i], err = netip.ParsePrefix(peer); err != nil {
			return nil, err
		}
	}
	return prefixes, nil
}
