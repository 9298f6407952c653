package provider_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/oidc/provider"
)

const elsewhere = "https://elsewhere.example"

// partners returns two providers, of which the second admits alice of the first.
func partners(t *testing.T) (home, away *idms) {
	away = newIdMS(t, func(awayConfig *provider.Config) {
		home = newIdMS(t, func(c *provider.Config) {
			c.Partners = []provider.Partner{{Issuer: awayConfig.Issuer}, {Issuer: elsewhere}}
		})
		awayConfig.RestrictedScopes = []string{"admin"}
		awayConfig.Partners = []provider.Partner{{
			Issuer: home.url, Verifier: oidc.NewVerifier(oidc.VerifierConfig{Issuer: home.url, Now: awayConfig.Now}),
			Admit: func(_ context.Context, c *oidc.Claims) (*provider.User, error) {
				if c.IDs.MCPTT != aliceID {
					return nil, provider.ErrNotFound
				}
				return &provider.User{Subject: "guest", IDs: c.IDs, Scopes: oidc.Scopes{"admin"}}, nil
			},
		}}
	})
	away.clients["mcptt_client"].Scopes = oidc.Scopes{"admin"}
	return home, away
}

func (p *idms) exchange(token, resource string) answer {
	return p.post("/idms/token", params{
		"grant_type": "urn:ietf:params:oauth:grant-type:token-exchange", "resource": resource,
		"subject_token": token, "subject_token_type": "urn:ietf:params:oauth:token-type:jwt",
	})
}

func (p *idms) securityToken(resource string) string {
	return p.want(p.exchange(p.login(nil).field("access_token"), resource), "").field("access_token")
}

func (p *idms) assert(assertion, scope string) answer {
	return p.post("/idms/token", params{
		"grant_type": "urn:ietf:params:oauth:grant-type:jwt-bearer", "assertion": assertion, "client_id": "mcptt_client", "scope": scope,
	})
}

func TestPartnerDomain(t *testing.T) {
	home, away := partners(t)
	exchanged := home.want(home.exchange(home.login(nil).field("access_token"), away.url), "")
	security := exchanged.field("access_token")
	if c := must.Get(oidc.ParseUnverified(security)); !slices.Equal(c.Audience, []string{"mcptt_client", away.url}) ||
		exchanged.field("expires_in") != "600" || exchanged.field("issued_token_type") != "urn:ietf:params:oauth:token-type:jwt" {
		t.Errorf("got %s with %+v", exchanged.body, c)
	}
	if home.valid(security) || away.valid(security) {
		t.Error("a security token passes as an access token")
	}
	tokens := away.want(away.assert(security, keyScope), "")
	if c := must.Get(away.Verify(t.Context(), tokens.field("access_token"))); c.IDs.MCPTT != aliceID || !c.Scopes.Has(keyScope) || c.Scopes.Has(pttScope) {
		t.Errorf("visitor: %+v", c)
	}
	id, err := oidc.NewVerifier(oidc.VerifierConfig{Issuer: away.url}).VerifyIDToken(t.Context(), tokens.field("id_token"), "mcptt_client")
	if err != nil || id.IDs.MCPTT != aliceID {
		t.Errorf("the visitor's ID token: %+v, %v", id, err)
	}
	away.want(away.assert(security, keyScope), "invalid_grant")
	away.want(away.assert(strings.Replace(security, ".", ".\n", 1), keyScope), "invalid_grant")
	away.want(away.exchange(tokens.field("access_token"), home.url), "invalid_request")
	away.want(away.assert(home.securityToken(away.url+"/idms/token"), ""), "")

	for _, want := range []string{"", "invalid_grant"} { // a visit does not grow longer by refreshing
		away.clock.Advance(7 * time.Hour)
		tokens = away.want(away.refresh(tokens, nil), want)
	}
}

func TestVisitorServedAsALocalUserCannotExchangeOnward(t *testing.T) {
	var home, away *idms
	away = newIdMS(t, func(awayConfig *provider.Config) {
		home = newIdMS(t, func(c *provider.Config) { c.Partners = []provider.Partner{{Issuer: awayConfig.Issuer}} })
		awayConfig.VisitLifetime = 20 * time.Minute
		awayConfig.Partners = []provider.Partner{{Issuer: elsewhere}, {
			Issuer: home.url, Verifier: oidc.NewVerifier(oidc.VerifierConfig{Issuer: home.url}),
			Admit: func(ctx context.Context, _ *oidc.Claims) (*provider.User, error) { return away.User(ctx, "alice") },
		}}
	})
	away.securityToken(elsewhere) // the local user herself may
	visit := away.want(away.assert(home.securityToken(away.url), ""), "")
	for _, tokens := range []answer{visit, away.want(away.refresh(visit, nil), "")} {
		refused := away.want(away.exchange(tokens.field("access_token"), elsewhere), "invalid_request")
		if !strings.Contains(refused.body, "visitor") {
			t.Errorf("got %s", refused.body)
		}
	}
	away.edit(func() { away.alice.Disabled = true })
	away.want(away.assert(home.securityToken(away.url), ""), "invalid_grant")
	away.edit(func() { away.alice.Disabled = false })

	away.clock.Advance(21 * time.Minute)
	if away.valid(visit.field("access_token")) {
		t.Error("the access token outlives the visit")
	}
}

func TestOnlyAUserWithALoginHereMayExchange(t *testing.T) {
	home, away := partners(t)
	guest := must.Get(home.Issue(t.Context(), &oidc.Claims{Subject: "guest", ClientID: "other", IDs: oidc.ServiceIDs{MCPTT: aliceID}, Scopes: oidc.Scopes{pttScope}}))
	home.want(home.exchange(guest, away.url), "invalid_request")
}

func TestRefusedExchangesAndAssertions(t *testing.T) {
	home, away := partners(t)
	tokens := home.login(nil)
	home.want(home.exchange(tokens.field("access_token"), elsewhere+".stranger.example"), "invalid_target")
	stranger := newIdMS(t, func(c *provider.Config) { c.Partners = []provider.Partner{{Issuer: away.url}} })
	forger := newIdMS(t, func(c *provider.Config) { c.Partners, c.Issuer = []provider.Partner{{Issuer: away.url}}, home.url })
	for _, assertion := range []string{
		tokens.field("access_token"), tokens.field("id_token"), home.securityToken(elsewhere),
		stranger.securityToken(away.url), forger.securityToken(away.url), "junk",
	} {
		away.want(away.assert(assertion, ""), "invalid_grant")
	}
	away.want(away.assert(home.securityToken(away.url), "admin"), "access_denied")

	late := home.securityToken(away.url)
	home.edit(func() { home.alice.IDs.MCPTT = "sip:other@mcx.example" })
	away.want(away.assert(home.securityToken(away.url), ""), "invalid_grant")
	away.clock.Advance(11 * time.Minute)
	away.want(away.assert(late, ""), "invalid_grant")
	home.edit(func() { home.alice.Disabled = true })
	home.want(home.exchange(tokens.field("access_token"), away.url), "invalid_request")
}
