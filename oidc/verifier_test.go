package oidc_test

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc"
)

func TestVerify(t *testing.T) {
	i := newIssuer()
	defer i.Close()
	v := oidc.NewVerifier(oidc.VerifierConfig{Issuer: i.URL})
	in := func(d time.Duration) int64 { return time.Now().Add(d).Unix() }
	good, b64 := strings.Split(i.token(nil), "."), base64.RawURLEncoding.EncodeToString
	publicPEM := pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: must.Get(x509.MarshalPKIXPublicKey(i.key.Public().Key))})
	for name, c := range map[string]struct{ token, refusal string }{
		"plain":            {i.token(nil), ""},
		"scope as a list":  {i.token(claims{"scope": []string{"3gpp:mcptt:ptt_server"}}), ""},
		"scp":              {i.token(claims{"scope": nil, "scp": []string{"3gpp:mc:ptt_service"}}), ""},
		"within the skew":  {i.token(claims{"exp": in(-5 * time.Second)}), ""},
		"no key ID":        {i.signWith(jose.ES256, jose.JSONWebKey{Key: i.key.Key}, nil), ""},
		"expired":          {i.token(claims{"exp": in(-40 * time.Second)}), "expired"},
		"never expiring":   {i.token(claims{"exp": nil}), "no exp"},
		"early":            {i.token(claims{"nbf": in(time.Hour)}), "not valid before"},
		"wrong issuer":     {i.token(claims{"iss": i.URL + "/"}), "issuer"},
		"ID token":         {i.token(claims{"scope": nil, "aud": "mcptt_client"}), "not an access token"},
		"alg none":         {b64([]byte(`{"alg":"none","kid":"k1"}`)) + "." + good[1] + ".", `"none"`},
		"alg HMAC":         {i.signWith(jose.HS256, jose.JSONWebKey{KeyID: "k1", Key: publicPEM}, nil), `"HS256"`},
		"alg swapped":      {b64([]byte(`{"alg":"RS256","kid":"k1"}`)) + "." + good[1] + "." + good[2], "signature"},
		"another key":      {i.signWith(jose.ES256, newKey("k1"), nil), "signature"},
		"another payload":  {good[0] + "." + strings.Split(i.token(claims{"sub": "bob"}), ".")[1] + "." + good[2], "signature"},
		"ID of a bad type": {i.token(claims{"mcptt_id": 7}), "cannot be read"},
		"huge":             {i.token(claims{"name": strings.Repeat("x", 20_000)}), "longer"},
		"opaque":           {"2YotnFZFEjr1zCsicMWpAA", "not a signed JWT"},
	} {
		for range 2 { // the second time from the cache
			got, err := v.Verify(t.Context(), c.token)
			if c.refusal == "" && (err != nil || got.IDs.Of(oidc.MCPTT) != aliceID || !got.Scopes.Allow(oidc.MCPTT, oidc.Calls)) ||
				c.refusal != "" && (!errors.Is(err, oidc.ErrInvalidToken) || !strings.Contains(err.Error(), c.refusal)) {
				t.Errorf("%s: got %+v, %v", name, got, err)
			}
		}
	}
	if n := i.fetches.Load(); n != 1 {
		t.Errorf("the keys were fetched %d times", n)
	}
}

func TestAudienceAndExpiryOfAKnownToken(t *testing.T) {
	i := newIssuer()
	defer i.Close()
	now := time.Now()
	v := oidc.NewVerifier(oidc.VerifierConfig{Issuer: i.URL, Audience: "mc", Now: func() time.Time { return now }})
	token := i.token(claims{"aud": []string{"other", "mc"}})
	must.Get(v.Verify(t.Context(), token))
	if _, err := v.Verify(t.Context(), i.token(claims{"aud": "other"})); err == nil {
		t.Error("another audience passes")
	}
	if _, err := v.VerifyIDToken(t.Context(), token, "mc"); err == nil {
		t.Error("an access token passes as an ID token")
	}
	now = now.Add(2 * time.Hour)
	if _, err := v.Verify(t.Context(), token); !errors.Is(err, oidc.ErrExpired) {
		t.Errorf("two hours on: %v", err)
	}
}

func TestKeysAreFollowed(t *testing.T) {
	i := newIssuer()
	i.Close()
	synctest.Test(t, func(t *testing.T) {
		var published atomic.Pointer[[]byte]
		v := oidc.NewVerifier(oidc.VerifierConfig{Issuer: i.URL, Keys: func(context.Context) ([]byte, error) {
			i.fetches.Add(1)
			if keys := published.Load(); keys != nil {
				return *keys, nil
			}
			return nil, errors.New("down")
		}})
		expect := func(when, token string, want error) {
			if _, err := v.Verify(t.Context(), token); !errors.Is(err, want) {
				t.Errorf("%s: got %v, want %v", when, err, want)
			}
		}
		next := newKey("k2")
		first, second := i.token(nil), i.signWith(jose.ES256, next, nil)
		expect("before the issuer is up", first, oidc.ErrUnavailable)
		published.Store(new(keySet(i.key)))
		expect("right after", first, nil)
		published.Store(new(keySet(next, i.key)))
		expect("right after a rotation", second, nil)

		before := i.fetches.Load()
		var flood sync.WaitGroup
		for range 50 {
			flood.Go(func() {
				expect("a made-up key", i.signWith(jose.ES256, newKey(rand.Text()), nil), oidc.ErrInvalidToken)
			})
		}
		flood.Wait()
		if i.fetches.Load() != before+1 {
			t.Errorf("50 made-up keys caused %d fetches", i.fetches.Load()-before)
		}

		for _, step := range []struct {
			keys *[]byte
			want error
		}{{nil, nil}, {new(keySet(next)), oidc.ErrInvalidToken}} {
			published.Store(step.keys)
			time.Sleep(6 * time.Minute)
			expect("with stale keys", second, nil)
			synctest.Wait()
			expect("an outage, and then a dropped key", first, step.want)
		}
	})
}

func TestUnfitKeys(t *testing.T) {
	weak := jose.JSONWebKey{Key: must.Get(rsa.GenerateKey(rand.Reader, 1024))}
	forEncryption := newKey("enc")
	forEncryption.Use = "enc"
	for _, keys := range []string{"", "{", string(keySet(weak)), string(keySet(forEncryption)), `{"keys":[{"kty":"oct","k":"c2VjcmV0"},{"kty":"new"}]}`} {
		if oidc.NewVerifier(oidc.VerifierConfig{}).SetKeys([]byte(keys)) == nil {
			t.Errorf("accepted %q", keys)
		}
	}
}

func FuzzVerify(f *testing.F) {
	i := newIssuer()
	i.Close()
	good := i.token(nil)
	f.Add(good, keySet(i.key))
	f.Add("e30.eyJhdWQiOlsiYSJdLCJzY3AiOiJiIGMiLCJleHAiOjEuNX0.", []byte("-----BEGIN PUBLIC KEY-----\nAA==\n-----END PUBLIC KEY-----"))
	f.Fuzz(func(t *testing.T, token string, keys []byte) {
		v := oidc.NewVerifier(oidc.VerifierConfig{Issuer: i.URL})
		_ = v.SetKeys(keys) // it must only not panic
		if err := v.SetKeys(keySet(jose.JSONWebKey{Key: i.key.Key})); err != nil {
			t.Fatal(err)
		}
		if c, err := v.Verify(t.Context(), token); err == nil && !reflect.DeepEqual(c, must.Get(oidc.ParseUnverified(good))) {
			t.Errorf("accepted %+v", c)
		}
		if c, err := oidc.ParseUnverified(token); err == nil {
			var again oidc.Claims
			if err := json.Unmarshal(must.Get(json.Marshal(c)), &again); err != nil || again.IDs != c.IDs || again.Scopes.String() != c.Scopes.String() {
				t.Errorf("%+v came back as %+v, %v", c, again, err)
			}
		}
	})
}

func BenchmarkVerify(b *testing.B) {
	i := newIssuer()
	defer i.Close()
	i.key = jose.JSONWebKey{Key: must.Get(rsa.GenerateKey(rand.Reader, 2048))}
	all := claims{"scope": oidc.UserScopes()}
	tokens := []string{i.signWith(jose.RS256, i.key, all), i.signWith(jose.RS256, i.key, nil)}
	for name, cacheSize := range map[string]int{"new": 1, "known": 2} {
		b.Run(name, func(b *testing.B) {
			v := oidc.NewVerifier(oidc.VerifierConfig{Issuer: i.URL, CacheSize: cacheSize})
			for n := 0; b.Loop(); n++ {
				must.Get(v.Verify(b.Context(), tokens[n%2]))
			}
		})
	}
}
