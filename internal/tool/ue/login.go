package ue

import (
	"context"
	"errors"
	"fmt"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/oidc"
)

func (h *Handset) login(ctx context.Context) (string, error) {
	how := "code grant with PKCE"
	if h.opts.Token != "" {
		h.tokens, how = &oidc.Token{AccessToken: h.opts.Token}, "token in hand"
	} else if err := h.signIn(ctx); err != nil {
		return "", err
	}
	if h.idms != nil && h.idms.JWKSURL == "" {
		how += ", ID token not verified for want of a jwks_uri"
	}
	ids, err := h.serviceIDs()
	if err != nil {
		return "", err
	}
	for _, service := range mcdoc.Services {
		id := ids.Of(oidc.Service(service))
		if id != "" && (h.opts.Service == "" || h.opts.Service == service) {
			h.id, h.opts.Service = id, service
			return fmt.Sprintf("%s; %s ID %s", how, service.Title(), id), nil
		}
	}
	return "", errors.New("the token carries no ID for the service")
}

// serviceIDs reads the access token only for want of an ID token: it is opaque
// to a handset (TS 33.179 B.1.2).
func (h *Handset) serviceIDs() (oidc.ServiceIDs, error) {
	if h.tokens.Claims != nil {
		return h.tokens.Claims.IDs, nil
	}
	claims, err := oidc.ParseUnverified(h.tokens.AccessToken)
	if err != nil {
		return oidc.ServiceIDs{}, fmt.Errorf("the IdMS gave no ID token, and the access token names no user: %w", err)
	}
	return claims.IDs, nil
}

func (h *Handset) signIn(ctx context.Context) error {
	at, err := LocateIdMS(ctx, h.http, h.opts.Endpoints.IdMS, h.initialConfig)
	if err != nil {
		return err
	}
	h.idms = OAuthClient(at)
	h.idms.ID, h.idms.RedirectURI, h.idms.HTTPClient, h.idms.Now = h.opts.ClientID, h.opts.RedirectURI, h.http, h.clock.Now
	tokens, err := h.idms.Login(ctx, h.opts.Login, h.opts.Password, nil)
	if err == nil {
		h.tokens = tokens
		h.logins++
	}
	return err
}

// renewToken refreshes, or signs in again if the session is over.
func (h *Handset) renewToken(ctx context.Context) error {
	if h.idms == nil {
		return nil // a token in hand has to do
	}
	tokens, err := h.idms.Refresh(ctx, h.tokens.RefreshToken, nil)
	if err != nil {
		return h.signIn(ctx)
	}
	h.tokens = tokens
	return nil
}

func (h *Handset) accessToken(context.Context) (string, error) { return h.tokens.AccessToken, nil }
