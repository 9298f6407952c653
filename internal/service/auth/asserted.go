package auth

import (
	"cmp"
	"context"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/oidc"
)

// AssertedIdentity is the header by which a network entity names the sender
// (TS 24.482 A.2.3).
const AssertedIdentity = "X-3GPP-Asserted-Identity"

// xcapAssertedIdentity is its name in OMA XDM Core 5.1.2.
const xcapAssertedIdentity = "X-XCAP-Asserted-Identity"

// Asserts reports whether a request has either header, even an empty one.
func Asserts(h http.Header) bool {
	return len(h.Values(AssertedIdentity))+len(h.Values(xcapAssertedIdentity)) > 0
}

// Request returns the sender of an HTTP request: by its token, or else as a
// trusted peer asserts. With neither, the error is ErrNoCredentials.
func (g *Guard) Request(r *http.Request) (*Caller, error) {
	token := BearerToken(r)
	if token != "" {
		return g.Token(r.Context(), token)
	}
	if r.Header.Get("Authorization") != "" {
		exchange.Finding(r.Context(), "RFC 6750 2.1", "the Authorization header is ignored: it is not the word Bearer and a token")
	}
	id := assertedURI(cmp.Or(r.Header.Get(AssertedIdentity), r.Header.Get(xcapAssertedIdentity)))
	if id == "" {
		return g.anonymous(), ErrNoCredentials
	}
	if !g.trustedPeer(r) {
		exchange.Finding(r.Context(), ErrNoCredentials.Rule, AssertedIdentity+" is ignored: the sender is not in trust.http_peers or trust.http_peer_names")
		return g.anonymous(), ErrNoCredentials
	}
	c := g.Asserted(r.Context(), id)
	if g.Withdrawn(c) {
		return g.anonymous(), &Error{Status: http.StatusForbidden, Rule: ErrNoCredentials.Rule, Text: "the asserted user is disabled"}
	}
	return c, nil
}

// SIP returns the sender of a SIP request: by the token in its body, or else
// the listed server among the values of its P-Asserted-Identity. Any other
// sender behind a trusted core is anonymous, with no error, since an IMS
// identity is not a service ID.
func (g *Guard) SIP(ctx context.Context, token string, asserted []string, source netip.Addr) (*Caller, error) {
	if token != "" {
		return g.Token(ctx, token)
	}
	if !Within(g.sipPeers, source) {
		return g.anonymous(), ErrNoCredentials
	}
	for _, value := range asserted {
		id := assertedURI(value)
		if g.listed(id) {
			return g.Asserted(ctx, id), nil
		}
	}
	return g.anonymous(), nil
}

// Asserted returns the caller for an identity that a trusted peer vouches for.
func (g *Guard) Asserted(ctx context.Context, id string) *Caller {
	exchange.Identify(ctx, id)
	c := &Caller{Asserted: true, Access: FullAccess, Dialect: g.config.Dialect}
	if g.listed(id) {
		c.Server = id
	} else {
		c.IDs = oidc.ServiceIDs{MCPTT: id, MCVideo: id, MCData: id}
	}
	return c
}

// listed is the authorised MCS server list of TS 24.484 6.2.3.
func (g *Guard) listed(id string) bool {
	return g.own.state.has(KindServer, id) || slices.Contains(g.config.Trust.Servers, id)
}

func (g *Guard) trustedPeer(r *http.Request) bool {
	source, err := netip.ParseAddrPort(r.RemoteAddr)
	if err == nil && Within(g.httpPeers, source.Addr()) {
		return true
	}
	if r.TLS == nil || len(r.TLS.VerifiedChains) == 0 {
		return false
	}
	cert := r.TLS.VerifiedChains[0][0]
	names := append([]string{cert.Subject.CommonName}, cert.DNSNames...)
	for _, uri := range cert.URIs {
		names = append(names, uri.String())
	}
	return slices.ContainsFunc(names, func(name string) bool { return name != "" && slices.Contains(g.config.Trust.HTTPPeerNames, name) })
}

// Within reports whether addr is one of the peers.
func Within(peers []netip.Prefix, addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	return slices.ContainsFunc(peers, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// assertedURI returns the first URI of a header value, which may be bare,
// quoted (TS 24.109) or in angle brackets after a display name.
func assertedURI(value string) string {
	value = strings.TrimSpace(value)
	if rest, ok := strings.CutPrefix(value, `"`); ok {
		// A display name is the user's own text, and may imitate a URI.
		end := closingQuote(rest)
		value = strings.TrimSpace(rest[min(end+1, len(rest)):])
		if !strings.HasPrefix(value, "<") {
			return strings.Trim(rest[:end], "<>")
		}
	}
	value, _, _ = strings.Cut(value, ",")
	if _, inner, ok := strings.Cut(value, "<"); ok {
		value, _, _ = strings.Cut(inner, ">")
	}
	return strings.TrimSpace(value)
}

// closingQuote returns the index of the first unescaped quote, or len(s).
func closingQuote(s string) int {
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case '"':
			return i
		}
	}
	return len(s)
}
