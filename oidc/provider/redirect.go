package provider

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/ory/fosite"
)

// fositeRedirectURI is the only redirect URI that fosite is shown at the
// authorization endpoint. fosite parses and rewrites a URI, which changes or
// refuses some legal ones, and its loopback match ignores the scheme. So the
// real URI is matched here, as text.
const fositeRedirectURI = "https://redirect.invalid/"

// redirectURI returns where the answer to an authentication request goes. A
// request may leave the URI out if the client has only one (RFC 6749 3.1.2.3).
func (c *Client) redirectURI(asked string) (string, error) {
	if asked == "" && len(c.RedirectURIs) == 1 {
		return c.RedirectURIs[0], nil
	}
	if asked == "" {
		return "", refuse(fosite.ErrInvalidRequest, ruleAuthenticationRequest, "the request has no redirect_uri")
	}
	matches := func(registered string) bool { return withoutLoopbackPort(registered) == withoutLoopbackPort(asked) }
	if !slices.ContainsFunc(c.RedirectURIs, matches) {
		return "", refuse(fosite.ErrInvalidRequest, ruleAuthenticationRequest,
			"the redirect_uri %.200q is not registered for the client %q", asked, c.ID)
	}
	return asked, nil
}

// withoutLoopbackPort removes the port from an http URI on a loopback host,
// where an app listens on whichever port is free (RFC 8252 7.3). It returns any
// other URI unchanged.
func withoutLoopbackPort(uri string) string {
	const scheme = "http://"
	if len(uri) < len(scheme) || !strings.EqualFold(uri[:len(scheme)], scheme) {
		return uri
	}
	authority := uri[len(scheme):]
	end := strings.IndexAny(authority, "/?#")
	if end >= 0 {
		authority = authority[:end]
	}
	colon := strings.LastIndexByte(authority, ':')
	if colon < 0 || !isLoopback(authority[:colon]) {
		return uri
	}
	if _, err := strconv.ParseUint(authority[colon+1:], 10, 16); err != nil {
		return uri
	}
	return uri[:len(scheme)+colon] + uri[len(scheme)+len(authority):]
}

func isLoopback(host string) bool {
	addr, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return err == nil && addr.IsLoopback() && addr.Zone() == "" || strings.EqualFold(host, "localhost")
}

// addQuery appends parameters to a URI and changes nothing that is there.
func addQuery(uri, query string) string {
	switch strings.IndexByte(uri, '?') {
	case -1:
		return uri + "?" + query
	case len(uri) - 1:
		return uri + query
	default:
		return uri + "&" + query
	}
}
