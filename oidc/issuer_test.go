package oidc_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

const aliceID = "sip:alice@mcx.example"

// An issuer stands for another vendor's IdMS.
type issuer struct {
	*httptest.Server
	*http.ServeMux
	key     jose.JSONWebKey
	fetches atomic.Int64
}

func newKey(id string) jose.JSONWebKey {
	return jose.JSONWebKey{KeyID: id, Key: must.Get(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}
}

func keySet(keys ...jose.JSONWebKey) []byte {
	var set jose.JSONWebKeySet
	for _, k := range keys {
		set.Keys = append(set.Keys, k.Public())
	}
	return must.Get(json.Marshal(set))
}

func newIssuer() *issuer {
	i := &issuer{ServeMux: http.NewServeMux(), key: newKey("k1")}
	i.Server = httptest.NewServer(i.ServeMux)
	i.HandleFunc("/.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"issuer":"%[1]s","jwks_uri":"%[1]s/keys","authorization_endpoint":"%[1]s/auth?realm=mc","token_endpoint":"%[1]s/token"}`, i.URL)
	})
	i.HandleFunc("/keys", func(w http.ResponseWriter, _ *http.Request) {
		i.fetches.Add(1)
		_, _ = w.Write(keySet(i.key))
	})
	return i
}

// claims is a payload in which nil removes a default.
type claims map[string]any

func (i *issuer) token(changes claims) string { return i.signWith(jose.ES256, i.key, changes) }

func (i *issuer) signWith(algorithm jose.SignatureAlgorithm, key jose.JSONWebKey, changes claims) string {
	c := map[string]any{
		"iss": i.URL, "sub": "alice", "exp": time.Now().Add(time.Hour).Unix(), "client_id": "mcptt_client",
		"scope": "openid 3gpp:mc:ptt_service", "mcptt_id": aliceID,
	}
	maps.Copy(c, changes)
	maps.DeleteFunc(c, func(_ string, v any) bool { return v == nil })
	return must.Get(jwt.Signed(must.Get(jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: key}, nil))).Claims(c).Serialize())
}
