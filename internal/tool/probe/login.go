package probe

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/admin/password"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/oidc"
)

// What the figure of TS 103 564 7.4.1 sends.
const shortVerifier = 16

var release13Scopes = oidc.Scopes{
	"openid", "3gpp:mcptt:ptt_server", "3gpp:mcptt:key_management_server",
	"3gpp:mcptt:config_management_server", "3gpp:mcptt:group_management_server",
}

func (t *run) plugtestsLogin(ctx context.Context) (string, error) {
	user, err := t.withPassword()
	if err != nil {
		return "", err
	}
	if t.opts.Admin != nil && !takesShortVerifier(t.accounts.client) {
		return "", skip("no OAuth client has the plugtests dialect, without which the IdMS refuses a short verifier")
	}
	client, err := t.handsetClient(ctx)
	if err != nil {
		return "", err
	}
	client.CodeVerifier = func() string { return rand.Text()[:shortVerifier] }
	i := slices.IndexFunc(t.accounts.client.RedirectURIs, func(uri string) bool { return strings.HasPrefix(uri, "http://") })
	if i >= 0 {
		client.RedirectURI = t.accounts.client.RedirectURIs[i]
	}
	tokens, err := t.logIn(ctx, client, user, release13Scopes)
	if err == nil {
		err = checkTokens(tokens, release13Scopes)
	}
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("access, ID and refresh tokens for %s, by way of %s", tokens.Claims.IDs.MCPTT, client.RedirectURI), nil
}

func (t *run) currentLogin(ctx context.Context) (string, error) {
	user, err := t.withPassword()
	if err != nil {
		return "", err
	}
	client, err := t.handsetClient(ctx)
	if err != nil {
		return "", err
	}
	scopes := oidc.UserScopes(oidc.MCPTT)
	tokens, err := t.logIn(ctx, client, user, scopes)
	if err == nil {
		err = checkTokens(tokens, scopes)
	}
	if err != nil {
		return "", err
	}
	t.step("refresh")
	fresh, err := client.Refresh(ctx, tokens.RefreshToken, nil)
	if err != nil {
		return "", err
	}
	t.sessions[len(t.sessions)-1] = fresh.RefreshToken
	t.step("verify the access tokens")
	if t.idms.JWKSURI == "" {
		return "", skip(`login and refresh work, but the IdMS has no discovery document, and the endpoints give no "jwks_uri"`)
	}
	verifier := oidc.NewVerifier(oidc.VerifierConfig{Issuer: client.Issuer, JWKSURL: t.idms.JWKSURI, HTTPClient: client.HTTPClient, Now: t.clock.Now})
	for _, token := range []string{tokens.AccessToken, fresh.AccessToken} {
		claims, err := verifier.Verify(ctx, token)
		if err != nil {
			return "", err
		}
		if claims.IDs.MCPTT != tokens.Claims.IDs.MCPTT {
			return "", fmt.Errorf("the access token's mcptt_id is %q, but the ID token's is %q", claims.IDs.MCPTT, tokens.Claims.IDs.MCPTT)
		}
	}
	return "the access tokens of a login and its refresh verify under the IdMS's keys", nil
}

// checkTokens holds a login's result to TS 24.482 4.1 and TS 33.180 B.2.1.
func checkTokens(tokens *oidc.Token, asked oidc.Scopes) error {
	switch {
	case tokens.Claims == nil:
		return errors.New("the token response has no id_token")
	case tokens.RefreshToken == "":
		return errors.New("the token response has no refresh_token")
	case tokens.Claims.IDs.MCPTT == "":
		return errors.New("the ID token has no mcptt_id")
	}
	for _, scope := range asked {
		if scope != "openid" && !tokens.Scopes.Has(scope) {
			return fmt.Errorf("the scope %s was not granted", scope)
		}
	}
	return nil
}

// withPassword returns the handset's user, or else another who can log in.
func (t *run) withPassword() (*account, error) {
	handset, err := t.accounts.handset()
	if err != nil || t.opts.Admin == nil || t.opts.Password != "" && t.accounts.named {
		return handset, err
	}
	users := t.accounts.users
	if t.accounts.named {
		users = users[:1]
	}
	for _, p := range users[:min(len(users), rosterUsers)] {
		if p.secret != "" && password.Verify(p.hash, p.secret) {
			return p, nil
		}
	}
	return nil, skip("the present password of " + handset.name + " is not known: give --roster the file that was applied, or use --user with MCX_PASSWORD")
}

// oauthClient returns a client of the IdMS, which it finds as a handset does.
func (t *run) oauthClient(ctx context.Context, id, secret string) (*oidc.Client, error) {
	recorded := &http.Client{Transport: recordingTransport{&t.transcript, t.clock, true}}
	if t.idms == nil {
		t.step("find the IdMS")
		found, err := ue.LocateIdMS(ctx, recorded, t.at.IdMS, t.initialConfiguration)
		if err != nil {
			return nil, err
		}
		t.idms = found
	}
	client := ue.OAuthClient(t.idms)
	client.ID, client.Secret, client.HTTPClient, client.Now = id, secret, recorded, t.clock.Now
	return client, nil
}

func (t *run) handsetClient(ctx context.Context) (*oidc.Client, error) {
	client, err := t.oauthClient(ctx, t.accounts.client.ID, t.accounts.client.Secret)
	if err != nil {
		return nil, err
	}
	client.RedirectURI = roster.DefaultRedirectURI
	if len(t.accounts.client.RedirectURIs) > 0 {
		client.RedirectURI = t.accounts.client.RedirectURIs[0]
	}
	return client, nil
}

// logIn tries a wrong password only once in a run.
func (t *run) logIn(ctx context.Context, client *oidc.Client, user *account, scopes oidc.Scopes) (*oidc.Token, error) {
	t.step("log in as %s", user.name)
	if user.refusal != nil {
		return nil, user.refusal
	}
	tokens, err := client.Login(ctx, user.name, user.secret, scopes)
	if errors.Is(err, oidc.ErrWrongPassword) {
		user.refusal = err
	} else if err == nil {
		t.sessions = append(t.sessions, tokens.RefreshToken)
	}
	return tokens, err
}

// signOut ends the run's sessions, at an IdMS that offers revocation.
func (c *core) signOut(ctx context.Context) {
	if len(c.sessions) == 0 {
		return
	}
	client := &oidc.Client{Issuer: c.at.IdMS.Issuer, ID: c.accounts.client.ID, Secret: c.accounts.client.Secret, HTTPClient: &http.Client{Transport: c.clock}}
	cleanUp(ctx, func(ctx context.Context) {
		for _, token := range c.sessions {
			if client.Revoke(ctx, token) != nil {
				return // A session that stays behind lapses by itself.
			}
		}
	})
}

// authenticate gives p its token. In a lab it is minted, so that an account needs
// no secret, and a broken login fails only the cases that are about it.
func (t *run) authenticate(ctx context.Context, p *account) error {
	var err error
	switch {
	case p.token != "":
	case t.opts.Admin != nil:
		p.findProfile(ctx, t.opts.Admin)
		if err = t.borrowKey(ctx, p); err == nil {
			p.token, err = t.mint(ctx, p)
		}
	case p.isServer:
		p.token, err = t.serverToken(ctx, p)
	default:
		p.token, p.id, err = t.userToken(ctx, p)
	}
	return err
}

func (t *run) borrowKey(ctx context.Context, p *account) error {
	if p.keyedAs == "" {
		return nil
	}
	t.step("borrow the transport key of %s", p.name)
	keys, err := t.opts.Admin.RevealTransportKeys(ctx, p.keyedAs)
	if err == nil {
		p.security = roster.Security(keys)
	}
	return err
}

func (t *run) mint(ctx context.Context, p *account) (string, error) {
	t.step("mint a token for %s", p.name)
	request := admin.TokenRequest{Login: p.name, Scopes: oidc.UserScopes(oidc.MCPTT)}
	if p.isServer {
		request = admin.TokenRequest{Server: p.id}
	}
	token, err := t.opts.Admin.MintToken(ctx, request)
	return token.AccessToken, err
}

func (t *run) hasCredentials(server *account) bool {
	return t.opts.Admin != nil || server.clientID != "" && server.secret != ""
}

func (t *run) serverToken(ctx context.Context, p *account) (string, error) {
	if !t.hasCredentials(p) {
		return "", skip("the roster gives " + p.name + " no client_id and secret to get a token with")
	}
	client, err := t.oauthClient(ctx, p.clientID, p.secret)
	if err != nil {
		return "", err
	}
	t.step("get a token for %s", p.name)
	tokens, err := client.ClientCredentials(ctx, nil)
	if err != nil {
		return "", err
	}
	return tokens.AccessToken, nil
}

// userToken falls back on the scopes of Release 13 if the IdMS knows no later.
func (t *run) userToken(ctx context.Context, p *account) (token, id string, err error) {
	client, err := t.handsetClient(ctx)
	if err != nil {
		return "", "", err
	}
	tokens, err := t.logIn(ctx, client, p, oidc.UserScopes(oidc.MCPTT))
	if refusal, ok := errors.AsType[*oidc.Error](err); ok && refusal.Code == "invalid_scope" {
		tokens, err = t.logIn(ctx, client, p, release13Scopes)
	}
	if err != nil {
		return "", "", err
	}
	access, _ := oidc.ParseUnverified(tokens.AccessToken) // it may be opaque
	for _, claims := range []*oidc.Claims{tokens.Claims, access} {
		id = cmp.Or(id, cmp.Or(claims, new(oidc.Claims)).IDs.MCPTT)
	}
	if id == "" {
		return "", "", errors.New("neither the ID token nor the access token has an mcptt_id")
	}
	return tokens.AccessToken, id, nil
}

// bearer returns p's token as the protocol clients take it, or nil for none.
func (p *account) bearer() func(context.Context) (string, error) {
	if p.token == "" {
		return nil
	}
	return func(context.Context) (string, error) { return p.token, nil }
}
