package kms

import (
	"net/http"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/oidc"
)

const authorizationRule = "TS 33.180 5.3.3"

// identities returns every identity that the token speaks for.
func (c *call) identities() []string {
	all := c.caller.IDs.All()
	if c.caller.Server != "" {
		all = append(all, c.caller.Server)
	}
	return append(all, c.caller.Identities...)
}

// identify settles whom the request is for. The URL and the body only choose
// among the token's identities.
func (c *call) identify() error {
	c.identity = c.defaultIdentity()
	named := ""
	if c.request != nil {
		named = c.request.UserURI
	}
	if c.target.operation != "keyprov" {
		return nil
	}
	if c.caller.Asserted {
		return refuse(http.StatusForbidden, authorizationRule, "keys are issued only against an access token, not an asserted identity")
	}
	if c.target.bareSubject() != "" {
		named = c.target.subject
	}
	if c.identity == "" {
		return refuse(http.StatusForbidden, authorizationRule, "the token names no MC service ID or server, so it has no keys")
	}
	if named != "" {
		own, ok := c.ownIdentity(named)
		if !ok {
			return c.notOwn(named)
		}
		c.identity = own
	}
	return c.caller.Require(c.http.Context(), oidc.KeyManagement, c.servicesOf(c.identity)...)
}

// defaultIdentity is the first that the token has a key management scope for.
func (c *call) defaultIdentity() string {
	all := c.identities()
	for _, id := range all {
		if c.caller.Can(oidc.KeyManagement, c.servicesOf(id)...) {
			return id
		}
	}
	if len(all) > 0 {
		return all[0]
	}
	return ""
}

// servicesOf returns the services whose ID is id: none for a server.
func (c *call) servicesOf(id string) []oidc.Service {
	return slices.DeleteFunc(oidc.Services(), func(s oidc.Service) bool { return c.caller.IDs.Of(s) != id })
}

// ownIdentity returns the token's spelling of a URI that a client named.
func (c *call) ownIdentity(named string) (string, bool) {
	all, bare := c.identities(), strings.TrimSuffix(named, "/")
	for _, id := range []string{named, bare} {
		if slices.Contains(all, id) {
			return id, true
		}
	}
	if c.guard.SharesKeys(c.caller, bare) {
		return bare, true
	}
	id := "sip:" + bare
	if slices.Contains(all, id) {
		c.finding("TS 33.180 F.2.1", "%q lacks its scheme; the keys are those of %s, and the UID is computed from that", bare, id)
		return id, true
	}
	return "", false
}

func (c *call) notOwn(named string) error {
	all := c.identities()
	for _, id := range all {
		if rest, ok := strings.CutPrefix(named, id+"/"); ok {
			return refuse(http.StatusBadRequest, "TS 33.180 D.2.4", "%q is not a time: give a 64-bit NTP time in 16 hex digits", rest)
		}
	}
	return refuse(http.StatusForbidden, authorizationRule, "keys for %q were asked for, but the token is that of %s", named, strings.Join(all, ", "))
}
