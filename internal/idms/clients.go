package idms

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/admin/password"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/store"
)

const (
	clients store.Table[admin.OAuthClient] = "client/"
	servers store.Table[admin.Server]      = "server/"
	// serverClients maps a server's client ID to its ID.
	serverClients = "server-of/"
	// serverIdentities counts the servers that hold keys for a further identity.
	serverIdentities = "server-identity/"
)

func secretHash(secret, hash string) string {
	if secret != "" {
		return password.HashSecret(secret)
	}
	return hash
}

// findClient returns a stored client or the console's. That one follows from
// the settings, so every core has it and no roster can export or prune it.
func (s *Service) findClient(r store.Reader, id string) (admin.OAuthClient, bool, error) {
	if id == config.ConsoleClientID {
		return admin.OAuthClient{ID: id, RedirectURIs: []string{s.env.Config.ConsoleRedirectURI()}, Admin: true}, true, nil
	}
	return clients.Get(r, id)
}

func (s *Service) listClients(r *http.Request, _ admin.None) ([]admin.OAuthClient, error) {
	return listAll(r.Context(), s.env.Store, clients)
}

func (s *Service) putClients(r *http.Request, batch admin.Batch[admin.OAuthClient]) ([]admin.PutResult, error) {
	if err := checkBatch("client", batch.Items, func(c admin.OAuthClient) string { return c.ID }); err != nil {
		return nil, err
	}
	return applyBatch(r.Context(), s.env.Store, batch, s.putClient)
}

func (s *Service) putClient(tx store.Tx, c admin.OAuthClient) (admin.PutResult, error) {
	c.Secret, c.SecretHash = "", secretHash(c.Secret, c.SecretHash)
	old, found, err := clients.Get(tx, c.ID)
	result := outcome(c.ID, found, old, c)
	if err != nil || result.Outcome == admin.Unchanged {
		return result, err
	}
	if err := s.checkNewDialect(old.Dialect, c.Dialect); err != nil {
		return result, admin.Errorf(http.StatusBadRequest, "client %q: %v", c.ID, err)
	}
	if err := s.checkClientID(tx, c.ID, ""); err != nil {
		return result, err
	}
	return result, clients.Put(tx, c.ID, c)
}

// checkClientID refuses a client ID that is the core's own, or that of a
// server other than owner.
func (s *Service) checkClientID(r store.Reader, id, owner string) error {
	if _, own := s.ownClient(id); own || id == config.AdminClientID || id == config.ConsoleClientID {
		return admin.Errorf(http.StatusConflict, "the client ID %q belongs to the core itself; choose another", id)
	}
	holder := string(r.Get(serverClients + id))
	if holder != "" && holder != owner {
		return admin.Errorf(http.StatusConflict, "the client ID %q is already that of the server %s", id, holder)
	}
	return nil
}

func (s *Service) deleteClient(r *http.Request, _ admin.None) (admin.None, error) {
	return admin.None{}, s.env.Store.Update(r.Context(), func(tx store.Tx) error {
		clients.Delete(tx, adminhttp.Param(r, "id"))
		return nil
	})
}

func (s *Service) listServers(r *http.Request, _ admin.None) ([]admin.Server, error) {
	return listAll(r.Context(), s.env.Store, servers)
}

func (s *Service) putServers(r *http.Request, batch admin.Batch[admin.Server]) ([]admin.PutResult, error) {
	if err := checkBatch("server", batch.Items, func(s admin.Server) string { return s.ID }); err != nil {
		return nil, err
	}
	return applyBatch(r.Context(), s.env.Store, batch, s.putServer)
}

func (s *Service) putServer(tx store.Tx, server admin.Server) (admin.PutResult, error) {
	server.Secret, server.SecretHash = "", secretHash(server.Secret, server.SecretHash)
	old, found, err := servers.Get(tx, server.ID)
	result := outcome(server.ID, found, old, server)
	if err != nil || result.Outcome == admin.Unchanged {
		return result, err
	}
	if err := s.checkServer(tx, old, server); err != nil {
		return result, err
	}
	kept := identitySet(server)
	lostIdentity := slices.ContainsFunc(old.Identities, func(id string) bool { return !kept[id] })
	if lostIdentity || old.SecretHash != "" && old.SecretHash != server.SecretHash {
		if err := revokeSubject(tx, server.ID); err != nil {
			return result, err
		}
	}
	// Counting up first keeps an identity that stays from being lifted in between.
	if err := cmp.Or(countIdentities(tx, server, 1), countIdentities(tx, old, -1)); err != nil {
		return result, err
	}
	tx.Delete(serverClients + old.ClientID)
	if server.ClientID != "" {
		tx.Put(serverClients+server.ClientID, []byte(server.ID))
	}
	return result, cmp.Or(setFact(tx, auth.KindServer, server.ID, true), servers.Put(tx, server.ID, server))
}

// countIdentities also tells the feed which further identities are in use.
func countIdentities(tx store.Tx, server admin.Server, change int64) error {
	for _, id := range server.Identities {
		holders := readNumber(tx, serverIdentities+id) + change
		if holders > 0 {
			writeNumber(tx, serverIdentities+id, holders)
		} else {
			tx.Delete(serverIdentities + id)
		}
		if err := setFact(tx, auth.KindIdentity, id, holders > 0); err != nil {
			return err
		}
	}
	return nil
}

// publishIdentities adds to the feed the further identities in a store that was
// written before the feed carried them.
func (s *Service) publishIdentities(ctx context.Context) error {
	return s.env.Store.Update(ctx, func(tx store.Tx) error {
		for key := range tx.Scan(serverIdentities, "") {
			if err := setFact(tx, auth.KindIdentity, key[len(serverIdentities):], true); err != nil {
				return err
			}
		}
		return nil
	})
}

// isServerIdentity reports whether a server holds keys for id. No user may have
// such an ID, since the KMS would give both the same keys.
func (s *Service) isServerIdentity(r store.Reader, id string) bool {
	inRoster := func(id string) bool { return r.Get(string(servers)+id) != nil || r.Get(serverIdentities+id) != nil }
	canonical := mcid.Canonical(id)
	return s.configuredServers[canonical] || inRoster(id) || inRoster(canonical)
}

func identitySet(server admin.Server) map[string]bool {
	set := map[string]bool{server.ID: true}
	for _, id := range server.Identities {
		set[id] = true
	}
	return set
}

// checkServer keeps a server from getting a user's keys or a client's name. It
// examines only the identities that are new.
func (s *Service) checkServer(r store.Reader, old, server admin.Server) error {
	if err := s.checkNewDialect(old.Dialect, server.Dialect); err != nil {
		return admin.Errorf(http.StatusBadRequest, "server %s: %v", server.ID, err)
	}
	stored := identitySet(old)
	for _, id := range append([]string{server.ID}, server.Identities...) {
		if stored[id] {
			continue
		}
		if err := mcid.CheckServer(id); err != nil {
			return admin.Errorf(http.StatusBadRequest, "server %s: %v", server.ID, err)
		}
		login := r.Get(accountOfID + spellingOf(r, id))
		if login != nil {
			return admin.Errorf(http.StatusConflict, "server %s: %s is the ID of the user %q", server.ID, id, login)
		}
	}
	if server.ClientID == "" {
		return nil
	}
	if r.Get(string(clients)+server.ClientID) != nil {
		return admin.Errorf(http.StatusConflict, "server %s: the client ID %q is already that of a handset's client", server.ID, server.ClientID)
	}
	return s.checkClientID(r, server.ClientID, server.ID)
}

func (s *Service) deleteServer(r *http.Request, _ admin.None) (admin.None, error) {
	return admin.None{}, s.env.Store.Update(r.Context(), func(tx store.Tx) error {
		old, found, err := servers.Get(tx, adminhttp.Param(r, "id"))
		if !found {
			return err
		}
		servers.Delete(tx, old.ID)
		tx.Delete(serverClients + old.ClientID)
		return cmp.Or(countIdentities(tx, old, -1), revokeSubject(tx, old.ID), setFact(tx, auth.KindServer, old.ID, false))
	})
}
