package ue

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"

	"github.com/mcxcore/mcxcore/internal/lab/proxy"
)

// ThroughProxy returns the options of a handset that sends its HTTP requests,
// but for those to the IdMS, through the core's HTTP proxy.
func (o Options) ThroughProxy() (Options, error) {
	if o.Endpoints.Proxy == "" {
		return o, errors.New(`the core's endpoints name no "proxy"`)
	}
	address, err := url.Parse(o.Endpoints.Proxy)
	if err != nil {
		return o, fmt.Errorf("the proxy: %w", err)
	}
	idms, err := url.Parse(cmp.Or(o.Endpoints.IdMS.TokenEndpoint, o.Endpoints.IdMS.Issuer))
	if err != nil {
		return o, fmt.Errorf("the issuer: %w", err)
	}
	o.Transport = &proxy.Transport{Proxy: address, Direct: idms.Host, Next: o.Transport}
	return o, nil
}
