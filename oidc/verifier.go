package oidc

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	// clockSkew is the most that TS 33.179 B.1.1 allows.
	clockSkew        = 30 * time.Second
	defaultCacheSize = 1 << 17
	scopeListsKept   = 64
)

// algorithms leaves out "none" and HMAC, with which a public key would sign.
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512,
}

// VerifierConfig configures a [Verifier]. Only Issuer is required.
type VerifierConfig struct {
	// Issuer is the IdMS's URL, exactly as in the iss claim.
	Issuer string
	// Audience, if set, must be in an access token's aud claim. TS 33.180 does
	// not require that claim, so by default it is not looked at.
	Audience string
	// JWKSURL is where the keys are. Default: as discovery at Issuer says.
	JWKSURL string
	// Keys, if set, supplies the keys instead, as a JWK set or as PEM.
	Keys func(context.Context) ([]byte, error)
	// ClaimNames renames claims. Default: the names of TS 33.180 B.2.
	ClaimNames ClaimNames
	// CacheSize is how many verified tokens are remembered. Default 131,072.
	CacheSize int
	// HTTPClient fetches the keys. Default [http.DefaultClient].
	HTTPClient *http.Client
	// Now is the clock for expiry. Default [time.Now].
	Now func() time.Time
}

// A Verifier checks the tokens of one issuer. It fetches the keys on first
// use, when a token names an unknown one, and in the background every five
// minutes; while the issuer is down it carries on with those it has. A token
// seen before costs one hash and one look-up.
//
// A Verifier does not learn of revocation. It is safe for concurrent use.
type Verifier struct {
	config VerifierConfig
	ring   keyRing
	cache  *lru.Cache[[sha256.Size]byte, verified]
	// scopeLists lets cached tokens share their scopes, which are half their size.
	scopeLists *lru.Cache[string, Scopes]
	lastRS256  atomic.Pointer[knownHeader]
}

type verified struct {
	claims *Claims
	key    *key
}

// NewVerifier returns a Verifier. It does not contact the issuer.
func NewVerifier(config VerifierConfig) *Verifier {
	if config.Now == nil {
		config.Now = time.Now
	}
	if config.CacheSize <= 0 {
		config.CacheSize = defaultCacheSize
	}
	v := &Verifier{config: config}
	v.cache, _ = lru.New[[sha256.Size]byte, verified](config.CacheSize) // fails only for sizes below 1
	v.scopeLists, _ = lru.New[string, Scopes](scopeListsKept)
	v.ring.source = config.Keys
	if config.Keys == nil {
		v.ring.source = v.download
	}
	return v
}

// SetKeys replaces the issuer's keys with a JWK set or PEM that the caller
// has fetched. Tokens of a key that is left out fail from then on.
func (v *Verifier) SetKeys(keys []byte) error { return v.ring.set(keys) }

// Verify checks an access token's signature, issuer and time, and refuses ID
// and security tokens. The caller checks the scope. The claims are shared
// between calls and must not be changed.
//
// The error wraps [ErrInvalidToken] or [ErrUnavailable] and never quotes the token.
func (v *Verifier) Verify(ctx context.Context, accessToken string) (*Claims, error) {
	c, err := v.verify(ctx, accessToken)
	switch {
	case err != nil:
		return nil, err
	case len(c.Scopes) == 0: // TS 33.180 B.2.2.2
		return nil, invalid("it has no scope claim, so it is an ID or security token and not an access token")
	case v.config.Audience != "" && !slices.Contains(c.Audience, v.config.Audience):
		return nil, invalid("its audience %q lacks %q", c.Audience, v.config.Audience)
	}
	return c, nil
}

// VerifyIDToken checks an ID token as [Verifier.Verify] does an access token;
// audience is the client ID, and the caller checks the nonce. A security token
// (TS 33.180 B.8) has the same form, with the partner IdMS as its audience.
func (v *Verifier) VerifyIDToken(ctx context.Context, idToken, audience string) (*Claims, error) {
	c, err := v.verify(ctx, idToken)
	switch {
	case err != nil:
		return nil, err
	case len(c.Scopes) > 0:
		return nil, invalid("it has a scope claim, so it is an access token")
	case c.Subject == "":
		return nil, invalid("it has no sub claim")
	case !slices.Contains(c.Audience, audience):
		return nil, invalid("its audience %q lacks %q", c.Audience, audience)
	}
	return c, nil
}

func (v *Verifier) verify(ctx context.Context, token string) (*Claims, error) {
	v.ring.refreshIfStale()
	var buffer [2048]byte // keeps the copy off the heap
	sum := sha256.Sum256(append(buffer[:0], token...))
	entry, ok := v.cache.Get(sum)
	if !ok || entry.key.dropped.Load() {
		var err error
		entry, err = v.open(ctx, token)
		if err != nil {
			return nil, err
		}
		// Base64 ignores line breaks, so with them one token could fill the cache.
		if !strings.ContainsAny(token, "\r\n") {
			v.forgetExpired()
			v.cache.Add(sum, entry)
		}
	}
	c, now := entry.claims, v.config.Now()
	switch {
	case now.Add(-clockSkew).After(c.Expiry):
		return nil, fmt.Errorf("%w at %s", ErrExpired, c.Expiry.UTC().Format(time.RFC3339))
	case now.Add(clockSkew).Before(c.NotBefore):
		return nil, invalid("it is not valid before %s", c.NotBefore.UTC().Format(time.RFC3339))
	}
	return c, nil
}

// forgetExpired drops up to two expired tokens for each one that is added, so the
// cache follows the number of live tokens instead of filling up.
func (v *Verifier) forgetExpired() {
	for range 2 {
		sum, oldest, ok := v.cache.GetOldest()
		if !ok || v.config.Now().Before(oldest.claims.Expiry) {
			return
		}
		v.cache.Remove(sum)
	}
}

// open makes the checks whose result does not change with time.
func (v *Verifier) open(ctx context.Context, token string) (verified, error) {
	c, err := parseClaims(token, v.config.ClaimNames)
	switch {
	case err != nil:
		return verified{}, err
	case c.Issuer != v.config.Issuer:
		return verified{}, invalid("its issuer is %q, not %q", c.Issuer, v.config.Issuer)
	case c.Expiry.IsZero():
		return verified{}, invalid("it has no exp claim")
	}
	k, err := v.signer(ctx, token)
	if err != nil {
		return verified{}, err
	}
	c.Issuer, c.Scopes, c.KeyID = v.config.Issuer, slices.Clip(c.Scopes), k.id
	if shared, ok, _ := v.scopeLists.PeekOrAdd(c.Scopes.String(), c.Scopes); ok {
		c.Scopes = shared
	}
	return verified{c, k}, nil
}

// signer returns the issuer's key that signed token.
func (v *Verifier) signer(ctx context.Context, token string) (*key, error) {
	known := v.lastRS256.Load().signer(token)
	if known != nil {
		return known, nil
	}
	signed, err := jose.ParseSignedCompact(token, algorithms)
	if alg, ok := errors.AsType[*jose.ErrUnexpectedSignatureAlgorithm](err); ok {
		return nil, invalid("its algorithm is %q, and only RSA and ECDSA signatures are accepted", alg.Got)
	} else if err != nil {
		return nil, invalid("its header or signature cannot be read")
	}
	id := signed.Signatures[0].Header.KeyID
	keys := v.ring.matching(id)
	if len(keys) == 0 {
		if err := v.ring.refresh(ctx); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
		}
		keys = v.ring.matching(id)
	}
	if len(keys) == 0 {
		return nil, invalid("the issuer has no key %q", id)
	}
	for _, k := range keys {
		if _, err := signed.Verify(k.public); err == nil {
			v.rememberHeader(token, signed.Signatures[0].Header, k)
			return k, nil
		}
	}
	return nil, invalid("its signature does not verify")
}

func (v *Verifier) download(ctx context.Context) ([]byte, error) {
	url := v.config.JWKSURL
	if url == "" {
		m, err := discover(ctx, v.config.HTTPClient, v.config.Issuer)
		if err != nil {
			return nil, err
		}
		url = m.JWKSURI
	}
	return get(ctx, v.config.HTTPClient, url)
}
