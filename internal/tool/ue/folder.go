package ue

import (
	"context"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

// At returns the options of a handset of the core that f describes. It is
// nobody's yet: see Options.As.
func At(ctx context.Context, f *labdir.Folder) Options {
	opts := Options{
		Endpoints: f.Reachable(ctx), Transport: f.Transport,
		ClientID: roster.DefaultClientID, RedirectURI: roster.DefaultRedirectURI,
	}
	if f.Config != nil {
		opts.TimeURL = f.Endpoints.KMS.URL + "/healthz"
	}
	if !f.Has(labdir.AdminSecretFile) {
		return opts
	}
	// A roster may register other clients than the usual one. If the IdMS cannot
	// be asked, the login will say why.
	clients, _ := f.Admin().OAuthClients(ctx)
	clients = slices.DeleteFunc(clients, func(c admin.OAuthClient) bool {
		return c.SecretHash != "" || c.Admin || len(c.RedirectURIs) == 0
	})
	if len(clients) > 0 {
		usual := slices.IndexFunc(clients, func(c admin.OAuthClient) bool { return c.ID == opts.ClientID })
		client := clients[max(usual, 0)]
		opts.ClientID, opts.RedirectURI = client.ID, client.RedirectURIs[0]
	}
	return opts
}

// As returns the options with the credentials that a roster has for a user.
func (o Options) As(user roster.User) Options {
	o.Login, o.Password, o.Security = user.Login, user.Password, user.TransportKey.Security()
	o.SIP = user.SIP
	return o
}

// Users returns the roster in the lab folder, or an empty one if it has none.
func Users(f *labdir.Folder) (*roster.Roster, error) {
	if !f.Has(labdir.RosterFile) {
		return new(roster.Roster), nil
	}
	return roster.ReadFile(f.Path(labdir.RosterFile))
}
