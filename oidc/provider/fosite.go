package provider

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/ory/fosite"
	"github.com/ory/fosite/handler/oauth2"

	"github.com/mcxcore/mcxcore/oidc"
)

// The grant types.
const (
	grantCode        = "authorization_code"
	grantRefresh     = "refresh_token"
	grantCredentials = "client_credentials"
	grantExchange    = "urn:ietf:params:oauth:grant-type:token-exchange"
	grantAssertion   = "urn:ietf:params:oauth:grant-type:jwt-bearer"
)

var grantTypes = []string{grantCode, grantRefresh, grantCredentials, grantExchange, grantAssertion}

// newFosite composes fosite's handlers and ours. Every strategy is set, since
// fosite fills in a missing one without a lock.
func (p *Provider) newFosite() fosite.OAuth2Provider {
	config := &fosite.Config{
		MinParameterEntropy:    1,
		RefreshTokenScopes:     []string{}, // no offline_access is needed
		OmitRedirectScopeParam: true,
		ClientSecretsHasher:    secretHasher{},
		// Scopes are cut down to the user's rather than refused: see userScopes.
		ScopeStrategy:            func([]string, string) bool { return true },
		AudienceMatchingStrategy: func([]string, []string) error { return nil },
		RedirectSecureChecker:    fosite.IsRedirectURISecure,
	}
	b := backend{p}
	code := &oauth2.AuthorizeExplicitGrantHandler{
		AccessTokenStrategy: b, RefreshTokenStrategy: b, AuthorizeCodeStrategy: b,
		CoreStorage: b, TokenRevocationStorage: b, Config: config,
	}
	config.AuthorizeEndpointHandlers = fosite.AuthorizeEndpointHandlers{code}
	config.TokenEndpointHandlers = fosite.TokenEndpointHandlers{
		code,
		&oauth2.RefreshTokenGrantHandler{AccessTokenStrategy: b, RefreshTokenStrategy: b, TokenRevocationStorage: b, Config: config},
		&oauth2.ClientCredentialsGrantHandler{
			HandleHelper: &oauth2.HandleHelper{AccessTokenStrategy: b, AccessTokenStorage: b, Config: config}, Config: config,
		},
		handler{grantCode, p.checkCode, p.addIDToken},
		handler{grantRefresh, p.checkRefresh, p.addIDToken},
		handler{grantCredentials, p.checkCredentials, nil},
		handler{grantExchange, p.checkExchange, p.addSecurityToken},
		handler{grantAssertion, p.checkAssertion, p.addVisitorTokens},
	}
	config.RevocationHandlers = fosite.RevocationHandlers{
		&oauth2.TokenRevocationHandler{TokenRevocationStorage: b, RefreshTokenStrategy: b, AccessTokenStrategy: b},
	}
	return fosite.NewOAuth2Provider(b, config)
}

// A handler is our part of one grant type. It runs after fosite's.
type handler struct {
	grantType string
	// check decides on the request and sets the session's token.
	check    func(context.Context, *session, *Client, url.Values) error
	populate func(context.Context, *session, fosite.AccessResponder) error
}

func (h handler) CanHandleTokenEndpointRequest(_ context.Context, r fosite.AccessRequester) bool {
	return r.GetGrantTypes().ExactOne(h.grantType)
}

func (handler) CanSkipClientAuth(context.Context, fosite.AccessRequester) bool { return false }

func (h handler) HandleTokenEndpointRequest(ctx context.Context, r fosite.AccessRequester) error {
	client, s := clientOf(r), sessionOf(r.GetSession())
	if !r.GetClient().GetGrantTypes().Has(h.grantType) {
		return refuse(fosite.ErrUnauthorizedClient, "RFC 6749 5.2", "the client %q may not use the grant type %s", client.ID, h.grantType)
	}
	if err := h.check(ctx, s, client, r.GetRequestForm()); err != nil {
		return err
	}
	return s.refuseIfStrict()
}

func (h handler) PopulateTokenEndpointResponse(ctx context.Context, r fosite.AccessRequester, w fosite.AccessResponder) error {
	if h.populate == nil || !h.CanHandleTokenEndpointRequest(ctx, r) {
		return fosite.ErrUnknownRequest
	}
	return h.populate(ctx, sessionOf(r.GetSession()), w)
}

// registered is a Client as fosite sees it.
type registered struct {
	fosite.DefaultResponseModeClient
	ours *Client
}

func clientOf(r fosite.Requester) *Client { return r.GetClient().(*registered).ours }

// secretHasher replaces bcrypt, which a long random secret does not need.
type secretHasher struct{}

func (secretHasher) Hash(_ context.Context, secret []byte) ([]byte, error) {
	sum := sha256.Sum256(secret)
	return sum[:], nil
}

func (secretHasher) Compare(_ context.Context, hash, secret []byte) error {
	if !isHashOf(hash, secret) {
		return refuse(fosite.ErrInvalidClient, "RFC 6749 2.3.1", "the client's secret is missing or wrong")
	}
	return nil
}

func isHashOf(hash, secret []byte) bool {
	sum := sha256.Sum256(secret)
	return subtle.ConstantTimeCompare(hash, sum[:]) == 1
}

// hasSecret is false for a public client, whatever the secret.
func (c *Client) hasSecret(secret string) bool { return isHashOf(c.SecretSHA256, []byte(secret)) }

// backend is fosite's storage and token strategies. What fosite calls a
// token's signature is here the token itself, which is hashed before storing.
type backend struct{ *Provider }

type clientKey struct{}

// withClient spares fosite a second look-up of the request's client.
func withClient(r *http.Request, c *Client) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), clientKey{}, c))
}

// client returns a registered client, or the refusal of an unknown one. An ID
// that came with a secret is not quoted, since the two may have been swapped.
func (p *Provider) client(ctx context.Context, id string, withSecret bool) (*Client, error) {
	const rule = "TS 33.180 B.3"
	if c, ok := ctx.Value(clientKey{}).(*Client); ok && c.ID == id {
		return c, nil
	}
	c, err := p.config.Directory.Client(ctx, id)
	switch {
	case !errors.Is(err, ErrNotFound):
		return c, fault(err)
	case withSecret:
		return nil, refuse(fosite.ErrInvalidClient, rule, "no client is registered with the ID given; are the ID and the secret swapped?")
	default:
		return nil, refuse(fosite.ErrInvalidClient, rule, "no client %.100q is registered", id)
	}
}

func (b backend) GetClient(ctx context.Context, id string) (fosite.Client, error) {
	c, err := b.client(ctx, id, true)
	if err != nil {
		return nil, err
	}
	d := &fosite.DefaultClient{
		ID: c.ID, Secret: c.SecretSHA256, Public: len(c.SecretSHA256) == 0, RedirectURIs: []string{fositeRedirectURI},
		GrantTypes: []string{grantCode, grantRefresh, grantExchange, grantAssertion},
	}
	if c.Subject != "" {
		d.GrantTypes = []string{grantCredentials}
	}
	return &registered{fosite.DefaultResponseModeClient{DefaultClient: d, ResponseModes: []fosite.ResponseModeType{fosite.ResponseModeQuery}}, c}, nil
}

// No client authenticates by assertion.
func (backend) ClientAssertionJWTValid(context.Context, string) error { return fosite.ErrJTIKnown }

func (backend) SetClientAssertionJWT(context.Context, string, time.Time) error {
	return fosite.ErrJTIKnown
}

func (backend) AccessTokenSignature(_ context.Context, token string) string { return token }

func (b backend) GenerateAccessToken(ctx context.Context, r fosite.Requester) (token, signature string, err error) {
	token, err = b.signAccessToken(ctx, &sessionOf(r.GetSession()).token)
	return token, token, err
}

func (b backend) GetAccessTokenSession(ctx context.Context, token string, given fosite.Session) (fosite.Requester, error) {
	c, err := b.Verify(ctx, token)
	if errors.Is(err, oidc.ErrInvalidToken) {
		return nil, fosite.ErrNotFound
	} else if err != nil {
		return nil, fault(err)
	}
	s := sessionOf(given)
	s.Claims, s.token = *c, *c
	return s.request(), nil
}

// An access token is a JWT with no record, and is checked as it is read.
func (backend) ValidateAccessToken(context.Context, fosite.Requester, string) error      { return nil }
func (backend) CreateAccessTokenSession(context.Context, string, fosite.Requester) error { return nil }
func (backend) DeleteAccessTokenSession(context.Context, string) error                   { return nil }

// fosite always revokes both kinds of token, and one call ends the session.
func (backend) RevokeAccessToken(context.Context, string) error { return nil }

func (b backend) RevokeRefreshToken(ctx context.Context, id string) error {
	return b.endSession(ctx, id)
}
