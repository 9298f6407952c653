package provider_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"html"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/mcxcore/mcxcore/internal/service/clock"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/oidc/provider"
)

const (
	redirectURI = "mcptt://organization_mcptt/cb"
	aliceID     = "sip:alice@mcx.example"
	// The pair of RFC 7636 appendix B.
	verifier  = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
	challenge = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
	pttScope  = "3gpp:mc:ptt_service"
	keyScope  = "3gpp:mc:ptt_key_management_service"
)

// An idms is a provider on loopback with the user alice, who has only MCPTT.
type idms struct {
	*provider.Provider
	t     testing.TB
	url   string
	clock clock.Clock

	mu      sync.Mutex
	alice   provider.User
	clients map[string]*provider.Client
	reports []provider.Report
	// These fail every look-up of a user, and of a client.
	failure, clientFailure error
}

func newIdMS(t testing.TB, configure ...func(*provider.Config)) *idms {
	secret := sha256.Sum256([]byte("secret"))
	p := &idms{t: t, alice: provider.User{Subject: "u1", Login: "alice", IDs: oidc.ServiceIDs{MCPTT: aliceID}}}
	p.clients = map[string]*provider.Client{
		"mcptt_client": {ID: "mcptt_client", RedirectURIs: []string{redirectURI, "http://3gpp.mcptt/cb?own=1", "http://127.0.0.1/cb"}},
		"other":        {ID: "other", RedirectURIs: []string{redirectURI}},
		"web":          {ID: "web", RedirectURIs: []string{redirectURI}, SecretSHA256: secret[:]},
		"server":       {ID: "server", SecretSHA256: secret[:], Subject: "sip:as@mcx.example", Scopes: oidc.Scopes{keyScope}},
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { p.ServeHTTP(w, r) }))
	t.Cleanup(server.Close)
	p.url = server.URL
	keys := []provider.Key{{ID: "k1", Signer: must.Get(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}}
	config := provider.Config{
		Issuer: p.url, Directory: p, Now: p.clock.Now,
		Keys:   func(context.Context) ([]provider.Key, error) { return keys, nil },
		Report: func(_ context.Context, r provider.Report) { p.edit(func() { p.reports = append(p.reports, r) }) },
	}
	for _, fn := range configure {
		fn(&config)
	}
	p.Provider = must.Get(provider.New(config))
	return p
}

func (p *idms) edit(fn func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	fn()
}

func (p *idms) Client(_ context.Context, id string) (*provider.Client, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if c, ok := p.clients[id]; ok {
		return new(*c), p.clientFailure
	}
	return nil, provider.ErrNotFound
}

func (p *idms) User(context.Context, string) (*provider.User, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return new(p.alice), p.failure
}

func (p *idms) Authenticate(r *http.Request, login, password string) (*provider.User, error) {
	if login != "alice" || password != "pass; word" {
		return nil, oidc.ErrWrongPassword
	}
	return p.User(r.Context(), login)
}

// findings returns those reported since the last call.
func (p *idms) findings() (texts []string) {
	p.edit(func() {
		for _, r := range p.reports {
			for _, n := range r.Findings {
				texts = append(texts, n.Text)
			}
		}
		p.reports = nil
	})
	return texts
}

// params is a form in which an empty value removes a default.
type params map[string]string

func (p params) with(changes params) params {
	all := maps.Clone(p)
	maps.Copy(all, changes)
	return all
}

func (p params) encode() string {
	values := url.Values{}
	for name, value := range p {
		if value != "" {
			values.Set(name, value)
		}
	}
	return values.Encode()
}

type answer struct {
	status int
	header http.Header
	body   string
}

func (a answer) field(name string) string {
	var members map[string]json.RawMessage
	_ = json.Unmarshal([]byte(a.body), &members) // a page has no members
	return strings.Trim(string(members[name]), `"`)
}

func (a answer) redirected(name string) string {
	return must.Get(url.Parse(a.header.Get("Location"))).Query().Get(name)
}

func (p *idms) send(method, target, body string, header ...string) answer {
	req := must.Get(http.NewRequestWithContext(p.t.Context(), method, p.url+target, strings.NewReader(body)))
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	resp := must.Get(http.DefaultTransport.RoundTrip(req)) //nolint:bodyclose // closed below
	defer resp.Body.Close()
	return answer{resp.StatusCode, resp.Header, string(must.Get(io.ReadAll(resp.Body)))}
}

func (p *idms) post(path string, form params) answer {
	return p.send(http.MethodPost, path, form.encode())
}

var (
	conforming = params{
		"response_type": "code", "client_id": "mcptt_client", "scope": "openid " + pttScope + " " + keyScope, "redirect_uri": redirectURI,
		"state": "abc123", "acr_values": "3gpp:acr:password", "code_challenge": challenge, "code_challenge_method": "S256",
	}
	credentials = params{"user": "alice", "password": "pass; word"}
	actionOf    = regexp.MustCompile(`action="([^"]*)"`)
)

func (p *idms) open(changes params) answer {
	return p.send(http.MethodGet, "/idms/authorize?"+conforming.with(changes).encode(), "")
}

// submit posts a page's form, or returns an answer that has none.
func (p *idms) submit(page answer, form params) answer {
	if action := actionOf.FindStringSubmatch(page.body); action != nil {
		return p.post(html.UnescapeString(action[1]), form)
	}
	return page
}

func (p *idms) code(changes params) string {
	return p.submit(p.open(changes), credentials).redirected("code")
}

func redemption(code string) params {
	return params{"grant_type": "authorization_code", "code": code, "client_id": "mcptt_client", "redirect_uri": redirectURI, "code_verifier": verifier}
}

func (p *idms) redeem(code string, changes params) answer {
	return p.post("/idms/token", redemption(code).with(changes))
}

func (p *idms) login(changes params) answer { return p.want(p.redeem(p.code(changes), nil), "") }

func (p *idms) refresh(tokens answer, changes params) answer {
	return p.post("/idms/token", params{"grant_type": "refresh_token", "refresh_token": tokens.field("refresh_token"), "client_id": "mcptt_client"}.with(changes))
}

// want fails unless a is that OAuth error or, for "", a success.
func (p *idms) want(a answer, code string) answer {
	p.t.Helper()
	if a.field("error") != code || (a.status == http.StatusOK) != (code == "") {
		p.t.Errorf("got %d %s, want %q", a.status, a.body, code)
	}
	return a
}

func (p *idms) valid(token string) bool {
	_, err := p.Verify(p.t.Context(), token)
	return err == nil
}
