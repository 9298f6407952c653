package roster

import (
	"cmp"
	"context"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
)

// The client that a core gets if it would otherwise have none.
const (
	DefaultClientID    = "mcptt_client"
	DefaultRedirectURI = "mcptt://organization_mcptt/cb"
)

func defaultClient() Client {
	return Client{
		ID:           DefaultClientID,
		RedirectURIs: []string{DefaultRedirectURI, "http://3gpp.mcptt/cb", "http://127.0.0.1/cb"},
		Dialect:      new(string(dialect.Plugtests)),
	}
}

// peers are the MC servers and OAuth clients to put and to delete.
type peers struct {
	servers, oldServers []admin.Server
	clients, oldClients []admin.OAuthClient

	serverDialects, clientDialects map[string]string // as stored, by ID
}

func (p *plan) planPeers(ctx context.Context) error {
	servers, err := p.admin.Servers(ctx)
	if err != nil {
		return err
	}
	clients, err := p.admin.OAuthClients(ctx)
	if err != nil {
		return err
	}
	p.peers.serverDialects = map[string]string{}
	for _, s := range servers {
		p.peers.serverDialects[s.ID] = s.Dialect
	}
	p.peers.clientDialects = map[string]string{}
	for _, c := range clients {
		p.peers.clientDialects[c.ID] = c.Dialect
	}
	p.planServers(ctx, servers)
	p.planClients(clients)
	if p.resets() {
		p.peers.oldServers = slices.DeleteFunc(servers, func(s admin.Server) bool {
			return slices.ContainsFunc(p.peers.servers, func(kept admin.Server) bool { return kept.ID == s.ID })
		})
		// Clients for administrators are the console's, not a roster's.
		p.peers.oldClients = slices.DeleteFunc(clients, func(c admin.OAuthClient) bool {
			return c.Admin || slices.ContainsFunc(p.peers.clients, func(kept admin.OAuthClient) bool { return kept.ID == c.ID })
		})
	}
	return nil
}

// frees reports whether pruning deletes the holder of a client ID, which until
// then the IdMS takes to be in use.
func (ps peers) frees(clientID string) bool {
	return clientID != "" && (slices.ContainsFunc(ps.oldServers, func(s admin.Server) bool { return s.ClientID == clientID }) ||
		slices.ContainsFunc(ps.oldClients, func(c admin.OAuthClient) bool { return c.ID == clientID }))
}

// find returns the first match, or the zero value.
func find[T any](list []T, match func(T) bool) (v T) {
	i := slices.IndexFunc(list, match)
	if i < 0 {
		return v
	}
	return list[i]
}

func (p *plan) planServers(ctx context.Context, existing []admin.Server) {
	for _, e := range p.roster.Servers {
		s := find(existing, func(s admin.Server) bool { return s.ID == e.ID })
		stored := append([]string{s.ID}, s.Identities...)
		if p.resets() {
			s.Identities, s.Dialect = nil, ""
		}
		s.ID, s.ClientID = e.ID, cmp.Or(e.ClientID, s.ClientID)
		if e.Secret != "" || e.SecretHash != "" {
			s.Secret, s.SecretHash = e.Secret, e.SecretHash
		}
		if e.Identities != nil {
			s.Identities = e.Identities
		}
		for _, id := range append([]string{s.ID}, s.Identities...) {
			if !slices.Contains(stored, id) {
				p.checkNewServer(e.at("id"), "id", id)
			}
			a, _ := p.lookUp(ctx, id)
			if a != nil && isID(id) {
				p.fail(e.at("id"), "%s is the ID of the user %q, and cannot also be a server's", id, a.Login)
			}
		}
		override(&s.Dialect, e.Dialect)
		p.peers.servers = append(p.peers.servers, s)
	}
}

// checkServerIDs refuses a user the ID of a server that stays.
func (p *plan) checkServerIDs(ctx context.Context) error {
	if p.resets() {
		return nil // the servers that stay are the roster's, and planServers sees those
	}
	servers, err := p.admin.Servers(ctx)
	for _, s := range servers {
		for _, id := range append([]string{s.ID}, s.Identities...) {
			if u, ok := p.byID[id]; ok {
				p.fail(u.entry.at("id"), "%s is the ID of a server, and cannot also be a user's", id)
			}
		}
	}
	return err
}

func (p *plan) planClients(existing []admin.OAuthClient) {
	entries := p.roster.Clients
	if entries == nil && (p.resets() || !slices.ContainsFunc(existing, func(c admin.OAuthClient) bool { return !c.Admin })) {
		entries = []Client{defaultClient()}
	}
	for _, e := range entries {
		c := find(existing, func(c admin.OAuthClient) bool { return c.ID == e.ID })
		c.ID = e.ID
		if p.resets() {
			c.Dialect = ""
		}
		override(&c.Dialect, e.Dialect)
		if e.Secret != "" || e.SecretHash != "" {
			c.Secret, c.SecretHash = e.Secret, e.SecretHash
		}
		if e.RedirectURIs != nil {
			c.RedirectURIs = e.RedirectURIs
		}
		if len(c.RedirectURIs) == 0 {
			p.fail(e.line, "the client %q needs redirect_uris", e.ID)
		}
		p.peers.clients = append(p.peers.clients, c)
	}
}

// rehearsePeers has the IdMS try each record, since only it knows the names
// that are reserved for the core's own services.
func (p *plan) rehearsePeers(ctx context.Context) error {
	rehearse := func(entry *source, clientID string, put func() ([]admin.PutResult, error)) error {
		if p.peers.frees(clientID) {
			return nil
		}
		if slices.ContainsFunc(p.problems, func(pr Problem) bool { return pr.Line >= entry.line && pr.Line <= entry.lastLine() }) {
			return nil // this entry has a problem already
		}
		_, err := put()
		if isRefusal(err) {
			p.each(entry.line, err)
			return nil
		}
		return err
	}
	for i, e := range p.roster.Servers {
		if err := rehearse(&e.source, e.ClientID, func() ([]admin.PutResult, error) {
			return p.admin.PutServers(ctx, p.peers.servers[i:i+1], true)
		}); err != nil {
			return err
		}
	}
	for i, e := range p.roster.Clients {
		if err := rehearse(&e.source, e.ID, func() ([]admin.PutResult, error) {
			return p.admin.PutOAuthClients(ctx, p.peers.clients[i:i+1], true)
		}); err != nil {
			return err
		}
	}
	return nil
}

func (p *plan) deletePeers(ctx context.Context, report *Report) error {
	for _, s := range p.peers.oldServers {
		if err := p.write(func() error {
			if _, err := p.admin.DeleteTransportKeys(ctx, s.ID); err != nil {
				return err
			}
			return p.admin.DeleteServer(ctx, s.ID)
		}); err != nil {
			return err
		}
		report.add(Change{Action: Delete, Kind: "server", Name: s.ID})
	}
	for _, c := range p.peers.oldClients {
		if err := p.write(func() error { return p.admin.DeleteOAuthClient(ctx, c.ID) }); err != nil {
			return err
		}
		report.add(Change{Action: Delete, Kind: "client", Name: c.ID})
	}
	return nil
}

func (p *plan) writePeers(ctx context.Context, report *Report) error {
	for i, s := range p.peers.servers {
		// The key goes first, so that the server never gets keys in clear.
		keyed, err := p.writeKey(ctx, s.ID, p.roster.Servers[i].TransportKey)
		if err != nil {
			return err
		}
		if p.DryRun && p.peers.frees(s.ClientID) {
			s.ClientID, s.Secret, s.SecretHash = "", "", "" // or the IdMS would refuse it
		}
		results, err := p.admin.PutServers(ctx, []admin.Server{s}, p.DryRun)
		if err != nil {
			return err
		}
		change := Change{Kind: "server", Name: s.ID}
		change.record(results...)
		if keyed {
			change.note("transport key")
		}
		report.add(change)
	}
	for _, c := range p.peers.clients {
		if p.DryRun && p.peers.frees(c.ID) {
			report.add(Change{Action: Create, Kind: "client", Name: c.ID})
			continue
		}
		results, err := p.admin.PutOAuthClients(ctx, []admin.OAuthClient{c}, p.DryRun)
		if err != nil {
			return err
		}
		change := Change{Kind: "client", Name: c.ID}
		change.record(results...)
		report.add(change)
	}
	return nil
}

// record notes what the IdMS made of a put.
func (c *Change) record(results ...admin.PutResult) {
	for _, r := range results {
		switch r.Outcome {
		case admin.Created:
			c.Action, c.Details = Create, nil
		case admin.Updated:
			c.note(r.Fields...)
		}
	}
}

// writeKey sets or removes an identity's transport key; nil leaves it.
func (p *plan) writeKey(ctx context.Context, id string, k *TransportKey) (changed bool, err error) {
	switch {
	case k == nil:
		return false, nil
	case !k.None:
		return p.admin.PutTransportKeys(ctx, id, k.shared(), p.DryRun)
	case !p.DryRun:
		return p.admin.DeleteTransportKeys(ctx, id)
	}
	keys, err := p.admin.TransportKeys(ctx)
	return slices.ContainsFunc(keys, func(k admin.TransportKeyInfo) bool { return k.URI == id }), err
}
