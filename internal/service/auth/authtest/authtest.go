// Package authtest stands in for the IdMS in the tests of the other services.
// It signs whatever it is asked to, and serves the feed and client credentials.
package authtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc"
)

// An IdMS serves until the test ends. Its changes reach a running guard
// shortly after the call; wait for them with OnChange.
type IdMS struct {
	t      testing.TB
	env    *service.Env
	server *httptest.Server

	mu      sync.Mutex
	key     jose.JSONWebKey
	ended   map[string]bool // sessions
	serial  int64
	notices map[string]auth.Notice
	changed chan struct{}
}

// New starts an IdMS and points env's settings, and so all services that share
// them, at it. Call it before auth.New.
func New(t testing.TB, env *service.Env) *IdMS {
	t.Helper()
	p := &IdMS{
		t: t, env: env, key: newKey(), ended: map[string]bool{},
		serial: 1, notices: map[string]auth.Notice{}, changed: make(chan struct{}),
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+auth.FeedPath, p.serveFeed)
	mux.HandleFunc("POST "+auth.FeedPath, p.serveSessions)
	mux.HandleFunc("/idms/token", p.serveToken)
	p.server = httptest.NewServer(mux)
	t.Cleanup(p.Stop)
	env.Config.IdMS.URL = p.server.URL
	return p
}

func newKey() jose.JSONWebKey {
	return jose.JSONWebKey{Key: must.Get(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), KeyID: rand.Text()}
}

func (p *IdMS) signingKey() jose.JSONWebKey {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.key
}

// DropKey replaces the signing key, and stops publishing the old one at once.
func (p *IdMS) DropKey() {
	p.mu.Lock()
	p.key = newKey()
	p.mu.Unlock()
	p.publish()
}

// EndSession lets a token's session run out, which the feed does not announce.
// Until then every session is said to last another 30 days.
func (p *IdMS) EndSession(token string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ended[must.Get(oidc.ParseUnverified(token)).Session] = true
}

func (p *IdMS) serveSessions(w http.ResponseWriter, r *http.Request) {
	var logins []auth.Login
	if err := json.NewDecoder(r.Body).Decode(&logins); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	ends := make([]time.Time, len(logins))
	for i, login := range logins {
		if !p.ended[login.Session] {
			ends[i] = p.env.Clock.Now().Add(30 * 24 * time.Hour)
		}
	}
	_ = json.NewEncoder(w).Encode(ends) // fails only if the guard has gone
}

// Stop takes the IdMS down. It can still sign.
func (p *IdMS) Stop() {
	p.server.CloseClientConnections()
	p.server.Close()
}

// Keys returns the JWK set.
func (p *IdMS) Keys() []byte {
	return keySet(p.signingKey())
}

func keySet(key jose.JSONWebKey) []byte {
	return must.Get(json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{key.Public()}}))
}

// UserClaims returns the claims of a user with all scopes, whose ID for every
// service, and subject, is sip:LOGIN@DOMAIN.
func (p *IdMS) UserClaims(login string) oidc.Claims {
	id := "sip:" + login + "@" + p.env.Config.Domain
	c := p.claims(id, oidc.UserScopes())
	c.Login, c.IDs = login, oidc.ServiceIDs{MCPTT: id, MCVideo: id, MCData: id}
	return c
}

func (p *IdMS) claims(subject string, scopes oidc.Scopes) oidc.Claims {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.env.Clock.Now()
	return oidc.Claims{
		Issuer: p.server.URL, Subject: subject, IssuedAt: now, Expiry: now.Add(time.Hour),
		Session: rand.Text(), ClientID: "test", Scopes: scopes,
		Generation: p.notices[auth.Notice{Kind: auth.KindSubject, Name: subject}.ID()].Serial,
	}
}

// Sign returns a token with exactly these claims.
func (p *IdMS) Sign(c oidc.Claims) string {
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: p.signingKey()}, nil)
	if err != nil {
		p.t.Error(err)
		return ""
	}
	token, err := jwt.Signed(signer).Claims(c).Serialize()
	if err != nil {
		p.t.Error(err)
	}
	return token
}

// User returns a token with the claims of UserClaims.
func (p *IdMS) User(login string) string { return p.Sign(p.UserClaims(login)) }

// Server returns an MC server's token.
func (p *IdMS) Server(psi string, identities ...string) string {
	c := p.claims(psi, oidc.UserScopes()[1:])
	c.Identities = identities
	return p.Sign(c)
}

// Admin returns a token with the admin scope.
func (p *IdMS) Admin() string { return p.Sign(p.claims("admin", oidc.Scopes{admin.Scope})) }

// Disable disables the user with that service ID and revokes their tokens.
func (p *IdMS) Disable(id string) {
	p.publish(auth.Notice{Kind: auth.KindSubject, Name: id}, auth.Notice{Kind: auth.KindDisabled, Name: id})
}

// Enable lets the user have new tokens.
func (p *IdMS) Enable(id string) {
	p.publish(auth.Notice{Kind: auth.KindDisabled, Name: id, Lifted: true})
}

// Revoke revokes one token.
func (p *IdMS) Revoke(token string) {
	c, err := oidc.ParseUnverified(token)
	if err != nil {
		p.t.Fatal(err)
	}
	p.publish(auth.Notice{Kind: auth.KindSession, Name: c.Session, Expires: c.Expiry.Add(time.Hour)})
}

// ListServer adds an MC server, and the further identities that it holds keys for.
func (p *IdMS) ListServer(psi string, identities ...string) {
	notices := []auth.Notice{{Kind: auth.KindServer, Name: psi}}
	for _, id := range identities {
		notices = append(notices, auth.Notice{Kind: auth.KindIdentity, Name: id})
	}
	p.publish(notices...)
}

// UnlistServer takes an MC server off the list.
func (p *IdMS) UnlistServer(psi string) {
	p.publish(auth.Notice{Kind: auth.KindServer, Name: psi, Lifted: true})
}

func (p *IdMS) publish(notices ...auth.Notice) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.serial++
	for _, n := range notices {
		n.Serial = p.serial
		p.notices[n.ID()] = n
	}
	close(p.changed)
	p.changed = make(chan struct{})
}

func (p *IdMS) feed(after int64) (auth.Feed, <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	feed := auth.Feed{Serial: p.serial, Complete: after == 0, Keys: keySet(p.key)}
	for _, n := range p.notices {
		if n.Serial > after {
			feed.Notices = append(feed.Notices, n)
		}
	}
	return feed, p.changed
}

func (p *IdMS) serveFeed(w http.ResponseWriter, r *http.Request) {
	after, _ := strconv.ParseInt(r.FormValue("after"), 10, 64) // absent means 0
	feed, changed := p.feed(after)
	if feed.Serial == after && r.FormValue("wait") != "" {
		select {
		case <-changed:
		case <-time.After(auth.FeedWait):
		case <-r.Context().Done():
		}
		feed, _ = p.feed(after)
	}
	_ = json.NewEncoder(w).Encode(feed) // fails only if the guard has gone
}

func (p *IdMS) serveToken(w http.ResponseWriter, r *http.Request) {
	ids := p.env.Config.ServiceIdentities(r.FormValue("client_id"))
	if len(ids) == 0 {
		http.Error(w, `{"error":"invalid_client"}`, http.StatusUnauthorized)
		return
	}
	_, _ = w.Write([]byte(`{"expires_in":3600,"access_token":"` + p.Server(ids[0], ids[1:]...) + `"}`))
}
