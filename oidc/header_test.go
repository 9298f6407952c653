package oidc_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc"
)

func TestAHeaderSeenBeforeStillNeedsAValidSignatureAndKey(t *testing.T) {
	const issuer = "https://idms.mcx.example"
	own, other := must.Get(rsa.GenerateKey(rand.Reader, 2048)), must.Get(rsa.GenerateKey(rand.Reader, 2048))
	sign := func(key *rsa.PrivateKey, subject string) string {
		claims := oidc.Claims{Issuer: issuer, Subject: subject, Scopes: oidc.Scopes{"openid"}, Expiry: time.Now().Add(time.Hour)}
		signer := must.Get(jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: key}, nil))
		return must.Get(must.Get(signer.Sign(must.Get(json.Marshal(claims)))).CompactSerialize())
	}
	v := oidc.NewVerifier(oidc.VerifierConfig{Issuer: issuer})
	trust := func(key *rsa.PrivateKey) {
		block := &pem.Block{Type: "PUBLIC KEY", Bytes: must.Get(x509.MarshalPKIXPublicKey(&key.PublicKey))}
		if err := v.SetKeys(pem.EncodeToMemory(block)); err != nil {
			t.Fatal(err)
		}
	}
	check := func(name, token string, valid bool) {
		if _, err := v.Verify(t.Context(), token); (err == nil) != valid {
			t.Errorf("%s: %v", name, err)
		}
	}
	trust(own)
	first, second := sign(own, "alice"), sign(own, "bob")
	check("the first token", first, true)
	check("another token's signature", second[:strings.LastIndex(second, ".")]+first[strings.LastIndex(first, "."):], false)
	check("no signature", second[:strings.LastIndex(second, ".")+1], false)
	check("another key", sign(other, "bob"), false)
	check("the second token", second, true)
	trust(other)
	check("a key that was dropped", sign(own, "carol"), false)
}
