package provider

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/cryptosigner"
	"github.com/ory/fosite"

	"github.com/mcxcore/mcxcore/oidc"
)

// A Key signs tokens: with RS256 if it is an RSA key, with ES256 if P-256.
type Key struct {
	ID     string // the kid header; no two keys share one
	Signer crypto.Signer
}

func (k Key) algorithm() jose.SignatureAlgorithm {
	if _, ok := k.Signer.Public().(*ecdsa.PublicKey); ok {
		return jose.ES256
	}
	return jose.RS256
}

func (p *Provider) keys(ctx context.Context) ([]Key, error) {
	keys, err := p.config.Keys(ctx)
	if err == nil && len(keys) == 0 {
		err = errors.New("there is no signing key")
	}
	return keys, err
}

// JWKS returns the public keys as a JWK set.
func (p *Provider) JWKS(ctx context.Context) ([]byte, error) {
	keys, err := p.keys(ctx)
	if err != nil {
		return nil, err
	}
	return marshalKeys(keys)
}

func marshalKeys(keys []Key) ([]byte, error) {
	var set jose.JSONWebKeySet
	for _, k := range keys {
		set.Keys = append(set.Keys, jose.JSONWebKey{Key: k.Signer.Public(), KeyID: k.ID, Algorithm: string(k.algorithm()), Use: "sig"})
	}
	return json.Marshal(set)
}

// syncKeys tells the verifier at once of a key that has come or gone.
func (p *Provider) syncKeys(ctx context.Context) error {
	p.keysMu.Lock()
	defer p.keysMu.Unlock()
	keys, err := p.keys(ctx)
	if err != nil || slices.EqualFunc(keys, p.keyIDs, func(k Key, id string) bool { return k.ID == id }) {
		return err
	}
	set, err := marshalKeys(keys)
	if err != nil {
		return err
	}
	if err := p.verifier.SetKeys(set); err != nil {
		return err
	}
	p.keyIDs = nil
	for _, k := range keys {
		p.keyIDs = append(p.keyIDs, k.ID)
	}
	return nil
}

func (p *Provider) serveJWKS(w http.ResponseWriter, r *http.Request, _ *notes) error {
	set, err := p.JWKS(r.Context())
	if err == nil {
		writeJSON(w, http.StatusOK, json.RawMessage(set))
	}
	return err
}

func (p *Provider) servePEM(w http.ResponseWriter, r *http.Request, _ *notes) error {
	keys, err := p.keys(r.Context())
	if err != nil {
		return err
	}
	der, err := x509.MarshalPKIXPublicKey(keys[0].Signer.Public())
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/x-pem-file")
	_ = pem.Encode(w, &pem.Block{Type: "PUBLIC KEY", Bytes: der}) // fails only if the client has gone
	return nil
}

// checkExtraClaims refuses a name that oidc.Claims would read.
func checkExtraClaims(extra map[string]string) error {
	const reserved = "iss sub aud iat nbf exp jti sid client_id azp scope scp mcptt_id mcvideo_id mcdata_id " +
		"preferred_username name nonce acr auth_time mc_identities dialect mc_generation active token_type"
	for name := range extra {
		if slices.ContainsFunc(strings.Fields(reserved), func(r string) bool { return strings.EqualFold(r, name) }) {
			return fmt.Errorf("the extra claim %q is one that the provider sets itself", name)
		}
	}
	return nil
}

// merge returns one JSON object with the members of the claims and of more.
func merge[T any](c *oidc.Claims, more T) (json.RawMessage, error) {
	first, err := json.Marshal(c)
	if err != nil {
		return nil, err
	}
	second, err := json.Marshal(more)
	if err != nil || second[0] != '{' || len(second) == len("{}") {
		return first, err
	}
	return slices.Concat(first[:len(first)-1], []byte(","), second[1:]), nil
}

// sign is the one place where claims become a token. It adds those that every
// token has.
func (p *Provider) sign(ctx context.Context, c *oidc.Claims) (string, error) {
	c.Issuer, c.IssuedAt, c.ID = p.config.Issuer, p.config.Now(), rand.Text()
	if c.Expiry.IsZero() {
		c.Expiry = c.IssuedAt.Add(p.config.AccessLifetime)
	}
	keys, err := p.keys(ctx)
	if err != nil {
		return "", fault(err)
	}
	payload, err := merge(c, p.config.ExtraClaims)
	if err != nil {
		return "", fault(err)
	}
	token, err := keys[0].sign(payload)
	return token, fault(err)
}

func (k Key) sign(payload []byte) (string, error) {
	// The type is not at+jwt, which the JWT libraries of older handsets refuse.
	options := new(jose.SignerOptions).WithType("JWT").WithHeader("kid", k.ID)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: k.algorithm(), Key: cryptosigner.Opaque(k.Signer)}, options)
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

func (p *Provider) signAccessToken(ctx context.Context, c *oidc.Claims) (string, error) {
	c.Audience = p.config.Audience
	if len(c.Audience) == 0 {
		c.Audience = []string{c.ClientID}
	}
	return p.sign(ctx, c)
}

// addIDToken follows TS 33.180 B.2.1. The lack of a scope claim is what keeps
// it from passing as an access token.
func (p *Provider) addIDToken(ctx context.Context, s *session, w fosite.AccessResponder) error {
	c := &oidc.Claims{
		Subject: s.token.Subject, Audience: []string{s.token.ClientID}, Session: s.token.Session,
		IDs: s.token.IDs, Login: s.token.Login, Name: s.token.Name,
		Nonce: s.Claims.Nonce, ACR: s.Claims.ACR, AuthTime: s.Claims.AuthTime,
	}
	token, err := p.sign(ctx, c)
	w.SetExtra("id_token", token)
	return err
}
