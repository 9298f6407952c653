package auth_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"go.yaml.in/yaml/v3"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc"
)

const (
	keyScope = "3gpp:mc:ptt_key_management_service"
	machine  = "5f0c1e52-7c0b-4a8e-9d55-0d6f3a1b2c4d"
)

type claims map[string]any

// A vendor is a general-purpose OpenID provider. Its token endpoint answers with
// the parameters that it was sent.
type vendor struct {
	url string
	key jose.JSONWebKey
}

// trustVendor starts one, and adds it to the providers with further settings in YAML.
func (f *fixture) trustVendor(settings string) *vendor {
	v := &vendor{key: jose.JSONWebKey{KeyID: "v", Key: must.Get(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}}
	mux := http.NewServeMux()
	mux.HandleFunc("/.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"issuer":"%[1]s","jwks_uri":"%[1]s/keys","token_endpoint":"%[1]s/token"}`, v.url)
	})
	mux.HandleFunc("/keys", func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{v.key.Public()}})
	})
	mux.HandleFunc("/token", func(w http.ResponseWriter, r *http.Request) {
		id, _, _ := r.BasicAuth()
		fmt.Fprintf(w, `{"access_token":"%s|%s|%s"}`, id, r.FormValue("scope"), r.FormValue("audience"))
	})
	server := httptest.NewServer(mux)
	f.t.Cleanup(server.Close)
	v.url = server.URL
	p := config.Provider{Issuer: config.Issuer{URL: v.url, Domains: []string{"mcx.example"}}}
	must.Succeed(f.t, yaml.Unmarshal([]byte(settings), &p))
	f.env.Config.Trust.Providers = append(f.env.Config.Trust.Providers, p)
	return v
}

func (v *vendor) token(c claims) string {
	all := map[string]any{"iss": v.url, "sub": "someone", "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(all, c)
	return must.Get(jwt.Signed(must.Get(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: v.key}, nil))).Claims(all).Serialize())
}

func (v *vendor) user(id string) string { return v.token(claims{"scope": keyScope, "mcptt_id": id}) }

func TestMachineTokensOfGeneralPurposeProviders(t *testing.T) {
	f := prepare(t)
	v := f.trustVendor("subjects: {" + machine + ": [" + server + ", mcptt.mcx.example], other: sip:as@mcx.example}")
	f.start()
	for name, c := range map[string]claims{
		"Keycloak": {"sub": machine, "scope": "profile " + keyScope, "azp": "as", "preferred_username": "service-account-as"},
		"Entra":    {"sub": machine, "roles": []string{keyScope}},
	} {
		got := f.caller(v.token(c))
		if got.Server != server || !got.Is("mcptt.mcx.example") || !got.Can(oidc.KeyManagement, oidc.MCPTT) || got.Can(oidc.GroupManagement) {
			t.Errorf("%s: %+v", name, got)
		}
	}
	if got := f.caller(v.token(claims{"sub": "other", "scope": keyScope})); got.Server != "sip:as@mcx.example" {
		t.Errorf("a subject with one identity: %+v", got)
	}
	if got := f.caller(v.token(claims{"scope": keyScope, "mcptt_id": []string{alice}})); got.IDs.MCPTT != alice {
		t.Errorf("an array for the ID: %+v", got)
	}
	for name, c := range map[string]claims{
		"a user's ID token with roles": {"roles": []string{keyScope}, "mcptt_id": alice},
		"an unlisted subject":          {"sub": "stranger", "scope": keyScope},
		"neither scope nor roles":      {"sub": machine},
	} {
		if got, err := f.Token(t.Context(), v.token(c)); status(err) != http.StatusUnauthorized {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestOwnTokensFromAGeneralPurposeProvider(t *testing.T) {
	f := prepare(t)
	f.trustVendor("own_tokens: {client_ids: {cms: " + machine + "}, scope: api://mc/.default, audience: mc}")
	f.env.Config.Trust.OwnIdMS = false
	if got, want := must.Get(f.start().OwnToken(t.Context())), machine+"|api://mc/.default|mc"; got != want {
		t.Errorf("the service sent %q, want %q", got, want)
	}
}

func TestForeignUserNeverHasAServersIdentity(t *testing.T) {
	f := prepare(t)
	v := f.trustVendor("subjects: {" + machine + ": [sip:a@mcx.example, sip:b@mcx.example]}")
	f.trustVendor("servers: [sip:c@mcx.example]")
	f.idp.ListServer(server, "sip:further@mcx.example")
	f.Guard = must.Get(auth.New(t.Context(), f.env)) // it has not heard from the IdMS yet
	for _, id := range []string{
		"sip:further@mcx.example", server, "sip:a@mcx.example", "sip:b@mcx.example", "sip:c@MCX.example", f.env.Config.GMS.PSI, f.env.Config.Domain,
	} {
		if got, err := f.Token(t.Context(), v.user(id)); status(err) != http.StatusUnauthorized {
			t.Errorf("%s: got %+v, %v", id, got, err)
		}
	}

	// An ID that becomes a server's is taken from a user who was admitted with it.
	admitted := f.start().caller(v.user(alice))
	f.idp.ListServer(server, alice)
	for !f.Withdrawn(admitted) {
		f.change()
	}
}

func TestForeignTokenWaitsForTheFirstContactWithOurIdMS(t *testing.T) {
	f := prepare(t)
	v := f.trustVendor("")
	f.idp.Stop()
	if got, err := f.start().Token(t.Context(), v.user(alice)); status(err) != http.StatusServiceUnavailable {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestForeignCallersLapse(t *testing.T) {
	f := prepare(t)
	v := f.trustVendor("{subjects: {" + machine + ": " + server + "}, admins: [root]}")
	f.start()
	callers := []*auth.Caller{
		f.caller(v.token(claims{"sub": "root", "scope": "mcxcore:admin"})), f.caller(v.user(alice)), f.caller(v.token(claims{"sub": machine, "scope": keyScope})),
	}
	want := func(when string, lapsed ...bool) {
		t.Helper()
		if got := f.Lapsed(t.Context(), callers...); !slices.Equal(got, lapsed) {
			t.Errorf("%s: the administrator, user and server have lapsed: %v", when, got)
		}
	}
	want("at once", false, false, false)
	trusted := f.env.Config.Trust.Providers
	for _, providers := range [][]config.Provider{nil, {{Issuer: config.Issuer{URL: v.url}}}} {
		f.env.Config.Trust.Providers = providers
		f.Guard = must.Get(auth.New(t.Context(), f.env))
		want("taken out of the settings", true, true, true)
	}
	f.env.Config.Trust.Providers = trusted
	f.Guard = must.Get(auth.New(t.Context(), f.env))
	f.env.Clock.Advance(29 * 24 * time.Hour)
	want("after 29 days", true, false, false)
	f.env.Clock.Advance(2 * 24 * time.Hour)
	want("after 31 days", true, true, false)
}

func TestAChangeOfKeysIsAnnounced(t *testing.T) {
	f := prepare(t).start()
	f.change()
	administrator := f.caller(f.idp.Admin())
	f.idp.DropKey()
	f.change()
	if !f.Lapsed(t.Context(), administrator)[0] {
		t.Error("an administrator outlives the key")
	}
}
