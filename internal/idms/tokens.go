package idms

import (
	"cmp"
	"errors"
	"net/http"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/oidc/provider"
)

// holder returns the claims of a user's or a server's token with all its
// scopes, and whether it is a disabled user's.
func (s *Service) holder(r store.Reader, login, server string) (c *oidc.Claims, disabled bool, err error) {
	if login == "" {
		found, ok, err := s.findServer(r, server)
		if !ok {
			return nil, false, cmp.Or(err, admin.Errorf(http.StatusNotFound, "no server has the ID or client ID %q", server))
		}
		client := s.serverClient(r, found)
		return &oidc.Claims{
			Subject: client.Subject, Identities: client.Identities, Generation: client.Generation,
			ClientID: cmp.Or(client.ID, config.AdminClientID), Scopes: client.Scopes, Dialect: client.Dialect.Name,
		}, false, nil
	}
	u, _, err := s.readUser(r, cmp.Or(string(r.Get(accountOfID+login)), login))
	if errors.Is(err, provider.ErrNotFound) {
		err = noAccount(login)
	}
	if err != nil {
		return nil, false, err
	}
	return &oidc.Claims{
		Subject: u.Subject, Login: u.Login, Name: u.Name, IDs: u.IDs, Generation: u.Generation,
		ClientID: config.AdminClientID, Scopes: s.provider.Scopes(u), Dialect: u.Dialect.Name,
	}, u.Disabled, nil
}

func (s *Service) mint(r *http.Request, in admin.TokenRequest) (admin.Token, error) {
	if err := in.Validate(); err != nil {
		return admin.Token{}, err
	}
	var c *oidc.Claims
	err := s.env.Store.View(r.Context(), func(rd store.Reader) (err error) {
		var disabled bool
		c, disabled, err = s.holder(rd, in.Login, cmp.Or(in.Server, config.AdminClientID))
		if disabled {
			err = admin.Errorf(http.StatusConflict, "the user %q is disabled", in.Login)
		}
		return err
	})
	if err != nil {
		return admin.Token{}, err
	}
	i := slices.IndexFunc(in.Scopes, func(scope string) bool { return !c.Scopes.Has(scope) })
	if i >= 0 {
		return admin.Token{}, admin.Errorf(http.StatusBadRequest, "%q is not among this identity's scopes: %s", in.Scopes[i], c.Scopes)
	}
	if len(in.Scopes) > 0 {
		c.Scopes = in.Scopes
	}
	token, err := s.provider.Issue(r.Context(), c)
	return admin.Token{AccessToken: token, Expires: c.Expiry}, err
}

func (s *Service) revoke(r *http.Request, in admin.Revocation) (admin.None, error) {
	if err := in.Validate(); err != nil {
		return admin.None{}, err
	}
	if in.Token != "" {
		err := s.provider.Revoke(r.Context(), in.Token)
		if errors.Is(err, oidc.ErrInvalidToken) {
			err = admin.Errorf(http.StatusBadRequest, "%v", err)
		}
		return admin.None{}, err
	}
	return admin.None{}, s.env.Store.Update(r.Context(), func(tx store.Tx) error {
		c, _, err := s.holder(tx, in.Login, in.Server)
		if err != nil {
			return err
		}
		return revokeSubject(tx, c.Subject)
	})
}
