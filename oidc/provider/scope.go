package provider

import (
	"context"
	"net/url"
	"slices"
	"strings"

	"github.com/ory/fosite"

	"github.com/mcxcore/mcxcore/oidc"
)

const locationScope = "3gpp:mc:location_management_service"

var (
	serviceScopes = oidc.UserScopes()
	// recordingScopes are granted to a user of any service who names them. Like
	// every MC server, a recording server decides by the user's ID what they may do.
	recordingScopes = oidc.Scopes{"3gpp:mc:recording_admin_service", "3gpp:mc:recording_replay_service"}
	// genericScopes are sent by common OpenID libraries, and mean nothing here.
	genericScopes = oidc.Scopes{"profile", "email", "address", "phone", "offline_access"}
)

// without returns the scopes for which drop is false, each once.
func without(scopes oidc.Scopes, drop func(string) bool) (kept oidc.Scopes) {
	for _, scope := range scopes {
		if !drop(scope) && !slices.Contains(kept, scope) {
			kept = append(kept, scope)
		}
	}
	return kept
}

// Scopes returns every scope that u may have, given a client that allows it,
// but for the recording scopes, which must be asked for.
func (p *Provider) Scopes(u *User) oidc.Scopes {
	scopes := oidc.Scopes{"openid"}
	for _, s := range oidc.Services() {
		if u.IDs.Of(s) != "" {
			scopes = append(scopes, oidc.UserScopes(s)[1:]...)
		}
	}
	if len(scopes) > 1 {
		scopes = append(scopes, locationScope)
	}
	return slices.Concat(scopes, p.config.ExtraScopes, u.Scopes)
}

func (p *Provider) restricted(scope string) bool {
	return slices.Contains(p.config.RestrictedScopes, scope)
}

func (p *Provider) mayHave(client *Client, u *User, scope string) bool {
	held := p.Scopes(u).Has(scope) || recordingScopes.Has(scope) && u.IDs != oidc.ServiceIDs{}
	return held && (!p.restricted(scope) || client.Scopes.Has(scope) && u.Scopes.Has(scope))
}

func parseScopes(form url.Values) (oidc.Scopes, error) {
	const maxScopes = 100
	asked := oidc.Scopes(strings.Fields(form.Get("scope")))
	if len(asked) > maxScopes {
		return nil, refuse(fosite.ErrInvalidScope, "RFC 6749 3.3", "the request names more than %d scopes", maxScopes)
	}
	return asked, nil
}

// readScopes checks what can be checked before the user is known.
func (p *Provider) readScopes(n *notes, client *Client, form url.Values) (oidc.Scopes, error) {
	asked, err := parseScopes(form)
	if err != nil {
		return nil, err
	}
	for _, scope := range asked {
		switch {
		case p.restricted(scope) && !client.Scopes.Has(scope):
			return nil, refuse(fosite.ErrInvalidScope, "RFC 6749 3.3", "the client %q may not ask for the scope %s", client.ID, scope)
		case !p.knownScopes().Has(scope) && !genericScopes.Has(scope):
			n.finding("TS 33.180 table B.4.2.2-1", "the scope %.100q is unknown", scope)
		}
	}
	return asked, nil
}

func (p *Provider) knownScopes() oidc.Scopes {
	return slices.Concat(serviceScopes, oidc.Scopes{locationScope}, recordingScopes, p.config.ExtraScopes, p.config.RestrictedScopes)
}

// userScopes grants the user's share of what was asked for, in the spelling
// that was used. Asking for nothing means all that is not restricted.
func (p *Provider) userScopes(n *notes, client *Client, u *User, asked oidc.Scopes) (oidc.Scopes, error) {
	if len(asked) == 0 {
		return without(p.Scopes(u), p.restricted), n.refuseIfStrict()
	}
	for _, scope := range asked {
		if p.restricted(scope) && !u.Scopes.Has(scope) {
			return nil, refuse(fosite.ErrAccessDenied, "RFC 6749 3.3", "the user may not have the scope %s", scope)
		}
	}
	asked = append(oidc.Scopes{"openid"}, asked...)
	return without(asked, func(scope string) bool { return !p.mayHave(client, u, scope) }), n.refuseIfStrict()
}

// checkCredentials gives a server a token for itself.
func (p *Provider) checkCredentials(_ context.Context, s *session, client *Client, form url.Values) error {
	s.Who = client.Subject
	asked, err := p.readScopes(s.notes, client, form)
	if err != nil {
		return err
	}
	if len(asked) == 0 {
		asked = client.Scopes
	}
	granted := without(asked, func(scope string) bool {
		return !client.Scopes.Has(scope) && !slices.Contains(p.config.ExtraScopes, scope)
	})
	if len(granted) == 0 {
		return refuse(fosite.ErrInvalidScope, "RFC 6749 3.3", "the client %q has none of the scopes asked for", client.ID)
	}
	s.token = oidc.Claims{
		Session: newFamily().session(), ClientID: client.ID, Scopes: granted, Dialect: client.Dialect.Name,
		Subject: client.Subject, Identities: client.Identities, Generation: client.Generation,
	}
	return nil
}
