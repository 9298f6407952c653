package fault

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/cryptosigner"

	"github.com/mcxcore/mcxcore/oidc"
)

var stateParameter = regexp.MustCompile(`([?&]state=)[^&]*`)

// spoilState changes the state in an authentication response that has a code.
func (in *httpInjector) spoilState(ctx context.Context, t target, header http.Header) {
	location := header.Get("Location")
	if stateParameter.MatchString(location) && strings.Contains(location, "code=") && in.strike(ctx, WrongState, t) != nil {
		header.Set("Location", stateParameter.ReplaceAllString(location, "${1}"+rand.Text()))
	}
}

// A claimFault replaces one claim of a token that has it.
type claimFault struct {
	kind, claim string
	value       json.RawMessage
}

// spoilTokens changes the tokens in a token response.
func (in *httpInjector) spoilTokens(ctx context.Context, t target, body []byte) []byte {
	var issued struct {
		Access string `json:"access_token"`
		ID     string `json:"id_token"`
	}
	if json.Unmarshal(body, &issued) != nil {
		return body
	}
	// An hour is beyond any allowance for clock skew.
	past := fmt.Appendf(nil, "%d", in.clock.Now().Add(-time.Hour).Unix())
	access, _ := in.spoilToken(ctx, t, issued.Access, MissignedToken, claimFault{ExpiredToken, "exp", past})
	id, kind := in.spoilToken(ctx, t, issued.ID, MissignedIDToken,
		claimFault{ExpiredIDToken, "exp", past},
		claimFault{WrongIssuer, "iss", []byte(`"https://other.invalid"`)},
		claimFault{WrongAudience, "aud", []byte(`"another_client"`)},
		claimFault{WrongNonce, "nonce", []byte(`"` + rand.Text() + `"`)})
	claims, err := oidc.ParseUnverified(access)
	if err == nil && kind != "" {
		in.seen.spoiledLogins.Add(claims.ID, kind)
	}
	body = bytes.Replace(body, []byte(issued.Access), []byte(access), 1)
	return bytes.Replace(body, []byte(issued.ID), []byte(id), 1)
}

// spoilToken returns a token with the faults that are due, and the last one's kind.
func (in *httpInjector) spoilToken(ctx context.Context, t target, token, missigned string, faults ...claimFault) (spoiled, kind string) {
	if token == "" {
		return "", ""
	}
	for _, f := range faults {
		if !in.due(f.kind, t) {
			continue
		}
		changed, err := in.replaceClaim(ctx, token, f.claim, f.value)
		if err == nil && in.strike(ctx, f.kind, t) != nil {
			token, kind = changed, f.kind
		}
	}
	if in.strike(ctx, missigned, t) != nil {
		token, kind = string(altered([]byte(token), len(token)-insideSignature)), missigned
	}
	return token, kind
}

// replaceClaim signs a token again with one claim changed. It fails if the token
// lacks the claim.
func (in *httpInjector) replaceClaim(ctx context.Context, token, name string, value json.RawMessage) (string, error) {
	_, rest, _ := strings.Cut(token, ".")
	encoded, _, _ := strings.Cut(rest, ".")
	payload, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil {
		return "", err
	}
	var claims map[string]json.RawMessage
	if err := json.Unmarshal(payload, &claims); err != nil {
		return "", err
	}
	if claims[name] == nil {
		return "", fmt.Errorf("the token has no %s", name)
	}
	claims[name] = value
	payload, err = json.Marshal(claims)
	if err != nil {
		return "", err
	}
	return in.sign(ctx, payload)
}

func (in *httpInjector) sign(ctx context.Context, payload []byte) (string, error) {
	key, err := in.idms.SigningKey(ctx)
	if err != nil {
		return "", err
	}
	algorithm := jose.ES256
	if _, ok := key.Signer.Public().(*rsa.PublicKey); ok {
		algorithm = jose.RS256
	}
	options := new(jose.SignerOptions).WithType("JWT").WithHeader("kid", key.ID)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: cryptosigner.Opaque(key.Signer)}, options)
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}
