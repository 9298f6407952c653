package auth

import "slices"

// SharedIdentities returns the identities, besides their own, under which the
// CMS and the GMS take a client-server key. TS 33.180 5.4 has a client send one
// key for all the servers of a domain, to the domain's security identifier or
// to an MC server's PSI.
func (g *Guard) SharedIdentities() []string {
	listed, _ := g.own.state.names(KindServer)
	further, _ := g.own.state.names(KindIdentity)
	// The domain's own name is its security identifier, unless one is configured.
	ids := slices.Concat([]string{g.config.Domain}, g.config.CSKRecipients(), listed, further, g.config.Trust.Servers)
	// Neither service may open or sign what is the other's, group keys above all.
	own := slices.Concat(g.config.ServiceIdentities("cms"), g.config.ServiceIdentities("gms"), g.config.GMS.DialectSigners(g.config.Dialects))
	return slices.DeleteFunc(ids, func(id string) bool { return slices.Contains(own, id) })
}

// SharesKeys reports whether c is the CMS, the GMS or the stand-in MC server, and
// id is one of SharedIdentities.
func (g *Guard) SharesKeys(c *Caller, id string) bool {
	isService := c.Server != "" && (c.Server == g.config.CMS.PSI || c.Server == g.config.GMS.PSI || c.Server == g.config.IMSIdentity())
	return isService && slices.Contains(g.SharedIdentities(), id)
}
