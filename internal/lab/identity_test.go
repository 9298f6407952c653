package lab_test

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

func quickKeys(c *config.Config) { c.IdMS.Algorithm = "ES256" }

func loginClient(l *labtest.Lab) *oidc.Client {
	return &oidc.Client{Issuer: l.Endpoints.IdMS.Issuer, ID: roster.DefaultClientID, RedirectURI: roster.DefaultRedirectURI, HTTPClient: l.HTTP()}
}

func succeeds[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// answers returns the statuses of the KMS, the CMS and the GMS to a token.
func answers(t *testing.T, l *labtest.Lab, token, user string) [3]int {
	t.Helper()
	req := succeeds(http.NewRequestWithContext(t.Context(), http.MethodPost, l.Endpoints.KMS.URL+"/keymanagement/identity/v1/keyprov", nil))
	req.Header.Set("Authorization", "Bearer "+token)
	keys := succeeds(l.HTTP().Do(req)) //nolint:bodyclose // closed below
	keys.Body.Close()
	_, profileErr := l.CMS(token).Get(t.Context(), mcdoc.MCPTT.ProfilePath(user, 0), xcap.Precondition{})
	_, groupErr := l.GMS(token).Get(t.Context(), mcdoc.GroupPath(fire), xcap.Precondition{})
	return [3]int{keys.StatusCode, status(t, profileErr), status(t, groupErr)}
}

func TestALostHandsetIsCutOffEverywhere(t *testing.T) {
	for name, withdraw := range map[string]func(l *labtest.Lab, token string) error{
		"disabled": func(l *labtest.Lab, _ string) error {
			l.Apply("users: [{login: alice, disabled: true}]")
			return nil
		},
		"revoked": func(l *labtest.Lab, token string) error {
			return l.Admin().Revoke(t.Context(), admin.Revocation{Token: token})
		},
	} {
		t.Run(name, func(t *testing.T) {
			l := labtest.Start(t, labtest.Options{Roster: smallRoster, Configure: quickKeys})
			token, e := l.Token("alice"), l.Endpoints
			if got := answers(t, l, token, alice); got != [3]int{200, 200, 200} {
				t.Fatalf("before: %v", got)
			}
			subscriber := succeeds(notify.NewSubscriber(notify.SubscriberConfig{Sockets: succeeds(notify.ListenFor(t.Context(), e.GMS.SIP))}))
			defer subscriber.Close()
			dialogs := []*notify.Dialog{
				succeeds(subscriber.Subscribe(t.Context(), mcsip.Request(e.CMS.SIP, e.CMS.PSI, alice, mcsip.Body{Token: token, Entries: []string{mcdoc.MCPTT.ProfilePath(alice, 0)}}))),
				succeeds(subscriber.Subscribe(t.Context(), mcsip.Request(e.GMS.SIP, e.GMS.PSI, alice, mcsip.Body{Token: token, Entries: []string{mcdoc.GroupPath(fire)}}))),
			}
			if err := withdraw(l, token); err != nil {
				t.Fatal(err)
			}
			soon, cancel := context.WithTimeout(t.Context(), 5*time.Second)
			defer cancel()
			for _, dialog := range dialogs {
				for ended := false; !ended; {
					ended = succeeds(dialog.Next(soon)).Terminated
				}
			}
			for got := [3]int{}; got != [3]int{401, 401, 401}; got = answers(t, l, token, alice) {
				if soon.Err() != nil {
					t.Fatalf("after 5 s: %v", got)
				}
			}
			if got := answers(t, l, l.Token("bob"), "sip:bob@mcx.example"); got != [3]int{200, 200, 200} {
				t.Errorf("another user: %v", got)
			}
		})
	}
}

func TestAUserOfOneLabVisitsAnother(t *testing.T) {
	const vera = "sip:vera@home.example"
	home := labtest.Start(t, labtest.Options{Domain: "home.example", Configure: quickKeys, Roster: `
users: [{login: vera, password: v-secret}, {login: walt}, {login: spy, id: "sip:alice@mcx.example"}]`})
	away := labtest.Start(t, labtest.Options{Roster: `
users: [{login: alice}, {login: liaison}]
groups: [{id: "sip:fire@mcx.example", members: [alice, liaison, "sip:vera@home.example"]}]`, Configure: func(c *config.Config) {
		quickKeys(c)
		c.CA = append(c.CA, home.Endpoints.CA)
		c.IdMS.Partners = []config.Partner{{
			Issuer: config.Issuer{URL: home.Endpoints.IdMS.Issuer, Domains: []string{"home.example"}},
			Users:  map[string]string{"sip:walt@home.example": "liaison"},
		}}
	}})
	home.Restart(func(c *config.Config) {
		c.IdMS.Partners = []config.Partner{{Issuer: config.Issuer{URL: away.Endpoints.IdMS.Issuer}}}
	})
	ctx := t.Context()
	securityToken := func(access string) string {
		return succeeds(loginClient(home).Exchange(ctx, access, away.Endpoints.IdMS.Issuer)).AccessToken
	}

	own := succeeds(loginClient(home).Login(ctx, "vera", "v-secret", nil)).AccessToken
	security := securityToken(own)
	for _, token := range []string{own, security} {
		if got := answers(t, away, token, alice); got != [3]int{401, 401, 401} {
			t.Errorf("a token of the other lab: %v", got)
		}
	}
	if got := answers(t, home, security, vera); got != [3]int{401, 401, 401} {
		t.Errorf("a security token at home: %v", got)
	}
	visit := succeeds(loginClient(away).Redeem(ctx, security, oidc.Scopes{oidc.Scope(oidc.MCPTT, oidc.GroupManagement)}))
	group := succeeds(away.GMS(visit.AccessToken).Get(ctx, mcdoc.GroupPath(fire), xcap.Precondition{}))
	if !strings.Contains(string(group.Body), vera) {
		t.Errorf("the group document: %s", group.Body)
	}
	if _, err := loginClient(away).Redeem(ctx, security, nil); err == nil || !strings.Contains(err.Error(), "used before") {
		t.Errorf("a replayed assertion: %v", err)
	}

	mapped := succeeds(loginClient(away).Redeem(ctx, securityToken(home.Token("walt")), nil))
	if got := answers(t, away, mapped.AccessToken, "sip:liaison@mcx.example"); got != [3]int{200, 200, 200} {
		t.Errorf("a mapped user: %v", got)
	}
	if _, err := loginClient(away).Redeem(ctx, securityToken(home.Token("spy")), nil); err == nil || !strings.Contains(err.Error(), "not admitted") {
		t.Errorf("a partner's user with one of our IDs: %v", err)
	}

	succeeds(loginClient(away).Refresh(ctx, visit.RefreshToken, nil))
	visit = succeeds(loginClient(away).Redeem(ctx, securityToken(own), nil))
	succeeds(away.Admin().PutAccounts(ctx, []admin.Account{{Login: "vera", MCPTTID: vera, Disabled: true}}, false))
	if _, err := loginClient(away).Refresh(ctx, visit.RefreshToken, nil); err == nil {
		t.Error("a visitor who is disabled here can still refresh")
	}
}

func TestServicesTrustAForeignProvider(t *testing.T) {
	foreign := labtest.Start(t, labtest.Options{Configure: quickKeys, Roster: `
users: [{login: a, id: "sip:alice@mcx.example"}, {login: b, id: "sip:bob@elsewhere.example"}]`})
	l := labtest.Start(t, labtest.Options{Roster: smallRoster, Configure: func(c *config.Config) {
		quickKeys(c)
		c.CA = append(c.CA, foreign.Endpoints.CA)
		c.Trust.Providers = []config.Provider{{Issuer: config.Issuer{URL: foreign.Endpoints.IdMS.Issuer, Domains: []string{"mcx.example"}}}}
	}})
	handset := l.Handset("alice")
	handset.Token = foreign.Token("a")
	fireKey(t, l.SwitchOn(handset))
	for _, token := range []string{foreign.Token("b"), foreign.Mint(admin.TokenRequest{Admin: true}), foreign.Mint(admin.TokenRequest{Server: "gms"})} {
		if got := answers(t, l, token, alice); got != [3]int{401, 401, 401} {
			t.Errorf("beyond what the provider may speak for: %v", got)
		}
	}
}
