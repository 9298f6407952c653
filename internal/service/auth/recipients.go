package auth

import (
	"slices"

	"github.com/mcxcore/mcxcore/oidc"
)

// SharedIdentities returns the identities, besides their own, under which the
// CMS and the GMS take a client-server key. TS 33.180 5.4 has a client send one
// key for all the servers of a domain, to the domain's security identifier or
// to an MC server's PSI.
func (g *Guard) SharedIdentities() []string {
	domain := g.config.Domain
	ids := []string{domain, "sip:" + domain}
	for _, service := range oidc.Services() {
		ids = append(ids, "sip:"+string(service)+"@"+domain) // as in the initial configuration
	}
	listed, _ := g.own.state.names(KindServer)
	ids = slices.Concat(ids, listed, g.config.Trust.Servers)
	// Neither service may open or sign what is the other's, group keys above all.
	own := slices.Concat(g.config.ServiceIdentities("cms"), g.config.ServiceIdentities("gms"))
	return slices.DeleteFunc(ids, func(id string) bool { return slices.Contains(own, id) })
}

// SharesKeys reports whether c is the CMS or the GMS, and id is one of
// SharedIdentities.
func (g *Guard) SharesKeys(c *Caller, id string) bool {
	isService := c.Server != "" && (c.Server == g.config.CMS.PSI || c.Server == g.config.GMS.PSI)
	return isService && slices.Contains(g.SharedIdentities(), id)
}
