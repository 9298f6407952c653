package proxy

import (
	"context"
	"io"
	"net/http"
	"strings"
	"time"
)

// maxTunnelAge ends a tunnel that the service's own idle timeout does not.
const maxTunnelAge = time.Hour

// tunnel serves CONNECT, which is how common HTTP libraries use a proxy for
// https. It lasts until either side closes or serving ends.
func (p *Proxy) tunnel(serving context.Context, w http.ResponseWriter, r *http.Request, address string) {
	// The proxy cannot see an asserted identity in a tunnel, and the service
	// would take it as the proxy's if it trusts the proxy's address.
	if len(p.config.Trust.HTTPPeers) > 0 {
		refuse(w, r, http.StatusForbidden, "CONNECT is off while trust.http_peers is set; send requests in absolute form")
		return
	}
	// Likewise a guesser could name a new source for each try in X-Forwarded-For.
	if len(p.config.IdMS.FrontEnds) > 0 && strings.EqualFold(address, p.config.IdMS.Address()) {
		refuse(w, r, http.StatusForbidden, "CONNECT to the IdMS is off while idms.front_ends is set; reach the IdMS directly")
		return
	}
	service, err := p.front.Transport.DialContext(r.Context(), "tcp", address)
	if err != nil {
		unreachable(w, r, address, err)
		return
	}
	defer service.Close()
	client, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		refuse(w, r, http.StatusHTTPVersionNotSupported, "CONNECT needs HTTP/1.1")
		return
	}
	defer client.Close()
	ctx, end := context.WithTimeout(serving, maxTunnelAge)
	defer end()
	if _, err := io.WriteString(client, "HTTP/1.1 200 Connection established\r\n\r\n"); err != nil {
		return
	}
	relay := func(to io.Writer, from io.Reader) {
		defer end()
		_, _ = io.Copy(to, from) // any end is the tunnel's end
	}
	go relay(service, buffered.Reader)
	go relay(client, service)
	<-ctx.Done()
}
