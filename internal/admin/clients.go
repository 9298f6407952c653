package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"unicode/utf8"

	"github.com/mcxcore/mcxcore/internal/admin/password"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
)

// A Server is an MC server. Without a client ID it gets no tokens of its own,
// and is known only when a trusted peer asserts its identity.
type Server struct {
	ID       string `json:"id"` // its public service identity
	ClientID string `json:"client_id,omitempty"`
	// Secret is never returned, and wins over SecretHash.
	Secret     string   `json:"secret,omitempty"`
	SecretHash string   `json:"secret_hash,omitempty"`
	Identities []string `json:"identities,omitempty"` // further ones that it holds keys for
	Dialect    string   `json:"dialect,omitempty"`
}

// Validate makes the checks that need no other record.
func (s Server) Validate() error {
	errs := []error{checkServerIdentity("server ID", s.ID), checkSecretHash(s.SecretHash)}
	for _, id := range s.Identities {
		errs = append(errs, checkServerIdentity("identity", id))
	}
	hasSecret := s.Secret != "" || s.SecretHash != ""
	if hasSecret != (s.ClientID != "") {
		errs = append(errs, errors.New("a server needs both a client_id and a secret, or neither"))
	} else if hasSecret {
		errs = append(errs, checkName("client ID", s.ClientID))
	}
	return errors.Join(errs...)
}

// checkServerIdentity also accepts a bare domain name (TS 33.180 5.4).
func checkServerIdentity(what, id string) error {
	if mcid.CheckServer(id) == nil {
		return nil
	}
	return checkURI(what, id)
}

// An OAuthClient is a program through which users log in.
type OAuthClient struct {
	ID           string   `json:"id"`
	RedirectURIs []string `json:"redirect_uris,omitempty"`
	// Secret is never returned, and wins over SecretHash. A handset has neither.
	Secret     string `json:"secret,omitempty"`
	SecretHash string `json:"secret_hash,omitempty"`
	// Admin lets users who are administrators get the admin scope through it.
	Admin   bool   `json:"admin,omitempty"`
	Dialect string `json:"dialect,omitempty"`
}

// Validate makes the checks that need no other record.
func (c OAuthClient) Validate() error {
	errs := []error{checkName("client ID", c.ID), checkSecretHash(c.SecretHash)}
	for _, uri := range c.RedirectURIs {
		errs = append(errs, checkRedirectURI(uri))
	}
	return errors.Join(errs...)
}

// maxRedirectURI leaves room for the other parameters in an authentication
// request, even if every byte of the URI must be escaped.
const maxRedirectURI = 2000

func checkRedirectURI(uri string) error {
	if len(uri) > maxRedirectURI {
		return fmt.Errorf("the redirect URI %.40q… is longer than %d bytes", uri, maxRedirectURI)
	}
	u, err := url.Parse(uri)
	if err != nil || !u.IsAbs() || strings.Contains(uri, "#") || !utf8.ValidString(uri) {
		return fmt.Errorf("the redirect URI %q is not an absolute URI without a fragment", uri)
	}
	return nil
}

func checkSecretHash(hash string) error {
	if hash == "" {
		return nil
	}
	return prefixed("secret_hash", password.CheckSecretHash(hash))
}

// PutServers creates or replaces MC servers, all or none.
func (c *Client) PutServers(ctx context.Context, servers []Server, dryRun bool) ([]PutResult, error) {
	return putBatch(ctx, c, "/servers", servers, dryRun)
}

// Servers returns the MC servers, without the core's own services.
func (c *Client) Servers(ctx context.Context) ([]Server, error) {
	return get[[]Server](ctx, c, IdMS, "/servers")
}

// DeleteServer deletes a server and revokes its tokens. An absent one is no error.
func (c *Client) DeleteServer(ctx context.Context, id string) error {
	_, err := call[None](ctx, c, IdMS, http.MethodDelete, "/servers/"+url.PathEscape(id), None{})
	return err
}

// PutOAuthClients creates or replaces OAuth clients, all or none.
func (c *Client) PutOAuthClients(ctx context.Context, clients []OAuthClient, dryRun bool) ([]PutResult, error) {
	return putBatch(ctx, c, "/clients", clients, dryRun)
}

// OAuthClients returns the clients through which users log in.
func (c *Client) OAuthClients(ctx context.Context) ([]OAuthClient, error) {
	return get[[]OAuthClient](ctx, c, IdMS, "/clients")
}

// DeleteOAuthClient deletes a client. An absent one is no error.
func (c *Client) DeleteOAuthClient(ctx context.Context, id string) error {
	_, err := call[None](ctx, c, IdMS, http.MethodDelete, "/clients/"+url.PathEscape(id), None{})
	return err
}
