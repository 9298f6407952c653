package load

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
)

// onLoopback returns a copy of f that reaches its core through loopback and
// dials nothing else, or says why there is none.
func onLoopback(f *labdir.Folder) (*labdir.Folder, error) {
	if f.Config == nil {
		return nil, errors.New("load needs a lab folder, whose core runs on this machine")
	}
	routes := f.Config.LocalRoutes()
	local := func(advertised string) (string, error) {
		candidates := []string{routes[advertised], advertised}
		i := slices.IndexFunc(candidates, isLoopback)
		if i >= 0 {
			return candidates[i], nil
		}
		return "", fmt.Errorf("load goes to loopback only, and %s does not listen there", advertised)
	}
	for _, s := range admin.Services() {
		if _, err := local(f.Config.Server(string(s)).Address()); err != nil {
			return nil, err
		}
	}
	confined := *f
	var err error
	for _, sip := range []*string{&confined.Endpoints.CMS.SIP, &confined.Endpoints.GMS.SIP} {
		*sip, err = local(*sip)
		if err != nil {
			return nil, err
		}
	}
	confined.Transport = f.Transport.Clone()
	confined.Transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		address, err := local(address)
		if err != nil {
			return nil, err
		}
		return new(net.Dialer).DialContext(ctx, network, address)
	}
	return &confined, nil
}

func isLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address) // no host is no loopback
	ip, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && ip.IsLoopback()
}
