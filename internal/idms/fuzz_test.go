package idms

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/admin/password"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/oidc"
)

const (
	// The pair of RFC 7636 appendix B.
	pkceVerifier = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
	loginQuery   = "response_type=code&client_id=app&redirect_uri=$URI&scope=openid&state=s&acr_values=3gpp:acr:password" +
		"&code_challenge_method=S256&code_challenge=E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
	loginForm = "user=$LOGIN&password=correct+horse"
	codeForm  = "grant_type=authorization_code&code=$CODE&client_id=app&redirect_uri=$URI&code_verifier=" + pkceVerifier

	asForm  = "\nContent-Type: application/x-www-form-urlencoded"
	asAdmin = "\nAuthorization: Bearer $ADMIN"
	asKMS   = "\nAuthorization: Basic a21zOnNlY3JldA==" // kms:secret
)

// requestSeeds holds a head and a body for each route and grant type. A word
// with a dollar sign stands for a value of the generated IdMS.
var requestSeeds = [][2]string{
	{"GET /.well-known/openid-configuration", ""},
	{"GET /idms/jwks", ""},
	{"GET /idms/key.pem", ""},
	{"GET /idms/authorize?" + loginQuery, ""},
	{"POST /idms/authorize?" + loginQuery + asForm + "\nX-Forwarded-For: 198.51.100.1", loginForm},
	{"POST /idms/userauth?request=$REQUEST" + asForm, loginForm},
	{"POST /idms/token" + asForm, codeForm},
	{"POST /idms/token\nContent-Type: application/json", `{"grant_type":"refresh_token","refresh_token":"$REFRESH","scope":"openid"}`},
	{"POST /idms/token" + asForm, "grant_type=client_credentials&client_id=as&client_secret=secret"},
	{"POST /idms/token" + asForm, "grant_type=urn:ietf:params:oauth:grant-type:token-exchange&resource=$ISSUER&subject_token=$ACCESS" +
		"&subject_token_type=urn:ietf:params:oauth:token-type:jwt"},
	{"POST /idms/token" + asForm, "grant_type=urn:ietf:params:oauth:grant-type:jwt-bearer&client_id=app&assertion=$SECURITY"},
	{"GET /idms/userinfo\nAuthorization: Bearer $ACCESS", ""},
	{"POST /idms/revoke" + asForm, "client_id=app&token=$REFRESH"},
	{"POST /idms/introspect" + asForm + asKMS, "token=$ACCESS"},
	{"GET /idms/feed?after=1&wait=true" + asKMS, ""},
	{"POST /idms/feed" + asKMS, `[{"session":"s","subject":"u","ids":{"mcptt_id":"sip:a@b"}}]`},
	{"GET /admin/v1/accounts?search=a&after=&limit=1" + asAdmin, ""},
	{"GET /admin/v1/accounts/$LOGIN" + asAdmin, ""},
	{"POST /admin/v1/accounts" + asAdmin, `{"items":[{"login":"bob","mcptt_id":"sip:bob@mcx.example","disabled":true,"dialect":"mcop"}],"dry_run":false}`},
	{"POST /admin/v1/account-deletions" + asAdmin, `{"logins":["$LOGIN"]}`},
	{"GET /admin/v1/servers" + asAdmin, ""},
	{"POST /admin/v1/servers" + asAdmin, `{"items":[{"id":"sip:as@mcx.example","client_id":"c","secret":"s","identities":["as.mcx.example"]}]}`},
	{"DELETE /admin/v1/servers/sip:as@mcx.example" + asAdmin, ""},
	{"GET /admin/v1/clients" + asAdmin, ""},
	{"POST /admin/v1/clients" + asAdmin, `{"items":[{"id":"web","redirect_uris":["a:b"],"secret":"s","admin":true}]}`},
	{"DELETE /admin/v1/clients/app" + asAdmin, ""},
	{"GET /admin/v1/dialects" + asAdmin, ""},
	{"POST /admin/v1/tokens" + asAdmin, `{"login":"$LOGIN","scopes":["openid"]}`},
	{"POST /admin/v1/revocations" + asAdmin, `{"token":"$ACCESS"}`},
	{"GET /admin/v1/signing-keys" + asAdmin, ""},
	{"POST /admin/v1/signing-keys" + asAdmin, `{"algorithm":"ES256","drop_old":true}`},
}

// A generated IdMS is called without a socket. It is its own partner, so that
// both halves of a token exchange can be reached.
type generated struct {
	t       *testing.T
	router  http.Handler
	service *Service
	values  []string // each placeholder, then its value
}

// vary changes one setting for each bit.
func vary(c *config.Config, bits uint16) {
	for i, change := range []func(){
		func() { c.IdMS.UserField = "j_username" },
		func() { c.IdMS.Audience, c.IdMS.ExtraScopes = []string{"a", "b"}, []string{"own"} },
		func() { c.IdMS.ExtraClaims = map[string]string{"site": `"north"`} },
		func() { c.IdMS.RefreshRetry = 0 },
		func() { c.IdMS.AccessLifetime, c.IdMS.VisitLifetime = time.Minute, time.Second },
		func() { c.IdMS.MaxRequest = 4096 },
		func() { c.IdMS.FrontEnds = []string{"192.0.2.0/24"} },
		func() { c.IdMS.UserWrites = 3 },
		func() { c.IdMS.Partners[0].Domains = nil },
		func() { c.IdMS.Partners[0].Users = map[string]string{aliceID: "alice"} },
	} {
		if bits>>i&1 == 1 {
			change()
		}
	}
}

func generate(t *testing.T, template *service.Env, settings uint16) *generated {
	env := servicetest.FreshEnv(t, template)
	c, g := &env.Config.IdMS, &generated{t: t}
	c.Algorithm = "ES256"
	c.ServiceClients = []config.ServiceClient{{ClientID: "kms", SecretSHA256: strings.TrimPrefix(password.HashSecret("secret"), "sha256:")}}
	c.Partners = []config.Partner{{Issuer: config.Issuer{URL: c.URL, JWKSURL: c.URL + "/idms/jwks", Domains: []string{env.Config.Domain}}}}
	vary(env.Config, settings)
	env.HTTP = &http.Client{Transport: g}
	g.service = must.Get(New(t.Context(), env))
	g.router = servicetest.Router(g.service)
	administrator := &oidc.Claims{Subject: "admin", Scopes: oidc.Scopes{admin.Scope}}
	g.values = []string{"$ISSUER", c.URL, "$ADMIN", must.Get(g.service.provider.Issue(t.Context(), administrator))}
	return g
}

// RoundTrip serves the IdMS's own request for its partner's keys.
func (g *generated) RoundTrip(*http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	_, err := w.Write(must.Get(g.service.provider.JWKS(context.Background())))
	return w.Result(), err
}

func (g *generated) expand(text string) string { return strings.NewReplacer(g.values...).Replace(text) }

// send fails on any answer that blames the server.
func (g *generated) send(head, body string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), servicetest.RawRequest(g.t, head, body)
	if r == nil {
		g.t.Skip("not an HTTP request")
	}
	if strings.Contains(r.URL.Path, "feed") && r.Method == http.MethodGet {
		ctx, cancel := context.WithCancel(r.Context())
		cancel() // so that the feed does not wait for news
		r = r.WithContext(ctx)
	}
	g.router.ServeHTTP(w, r)
	if w.Code >= http.StatusInternalServerError {
		g.t.Fatalf("%q with %q: got %d %s", head, body, w.Code, w.Body)
	}
	return w
}

// put reports whether the IdMS accepted the record.
func put[T any](g *generated, route string, record T) bool {
	body := must.Get(json.Marshal(admin.Batch[T]{Items: []T{record}}))
	return g.send(g.expand("POST /admin/v1/"+route+asAdmin), string(body)).Code == http.StatusOK
}

// keep makes a member of a JSON answer the value of a placeholder.
func (g *generated) keep(placeholder, member string, w *httptest.ResponseRecorder) string {
	var members map[string]any
	_ = json.Unmarshal(w.Body.Bytes(), &members) // a refusal leaves the value empty
	value, _ := members[member].(string)
	g.values = append(g.values, placeholder, value)
	return value
}

// logIn requires that an accepted user can log in through an accepted client,
// and keeps the tokens and an unused code.
func (g *generated) logIn(login, uri string) {
	g.values = append(g.values, "$LOGIN", url.QueryEscape(login), "$URI", url.QueryEscape(uri))
	g.values = append(g.values, "$REQUEST", base64.RawURLEncoding.EncodeToString([]byte(g.expand(loginQuery))))
	code := func() string {
		location := g.send(g.expand("POST /idms/authorize?"+loginQuery+asForm), g.expand(loginForm)).Header().Get("Location")
		added, ok := strings.CutPrefix(location, uri)
		code := must.Get(url.ParseQuery(strings.TrimLeft(added, "?&"))).Get("code")
		if !ok || code == "" {
			g.t.Fatalf("%q at %q: redirected to %q", login, uri, location)
		}
		return code
	}
	tokens := g.send("POST /idms/token"+asForm, g.expand(strings.Replace(codeForm, "$CODE", code(), 1)))
	if g.keep("$ACCESS", "access_token", tokens) == "" || g.keep("$REFRESH", "refresh_token", tokens) == "" {
		g.t.Fatalf("%q at %q: no tokens in %s", login, uri, tokens.Body)
	}
	g.values = append(g.values, "$CODE", code())
	exchange := requestSeeds[slices.IndexFunc(requestSeeds, func(s [2]string) bool { return strings.Contains(s[1], "token-exchange") })]
	g.keep("$SECURITY", "access_token", g.send(exchange[0], g.expand(exchange[1])))
}

// FuzzHandlers sends any request, twice, to an IdMS with generated settings and
// a generated user, client and server.
func FuzzHandlers(f *testing.F) {
	template := servicetest.New(f).Env("idms")
	var heads []string
	for i, seed := range requestSeeds {
		f.Add(uint16(i*37), uint8(i), "alice", aliceID, "MCPTT://Org/cb", "sip:more@mcx.example", seed[0], seed[1])
		heads = append(heads, seed[0])
	}
	servicetest.RequireEveryRoute(f, servicetest.Router(&Service{}), heads)
	dialects := append(dialect.Names(), dialect.Default)

	f.Fuzz(func(t *testing.T, settings uint16, dialectNo uint8, login, id, uri, identity, head, body string) {
		g, name := generate(t, template, settings), string(dialects[int(dialectNo)%len(dialects)])
		account := admin.Account{Login: login, Name: login, MCPTTID: id, PasswordHash: aliceHash()}
		client := admin.OAuthClient{ID: "app", RedirectURIs: []string{uri}, Dialect: name}
		put(g, "servers", admin.Server{ID: "sip:as@mcx.example", ClientID: "as", Secret: "secret", Identities: []string{identity}, Dialect: name})
		if account.Validate() == nil && client.Validate() == nil && put(g, "accounts", account) && put(g, "clients", client) {
			g.logIn(login, uri)
		}
		for range 2 {
			w := g.send(g.expand(head), g.expand(body))
			location, isAdminRoute := w.Header().Get("Location"), strings.Contains(strings.Split(head, "?")[0], " "+admin.Prefix)
			switch {
			case location != "" && !strings.HasPrefix(location, uri) && !strings.HasPrefix(strings.ToLower(uri), "http://") && !strings.HasPrefix(location, "/"):
				t.Fatalf("redirected to %q, though only %q is registered", location, uri)
			case isAdminRoute && w.Code < 300 && !strings.Contains(head, "$ADMIN"):
				t.Fatalf("an admin route answered %d without the admin's token", w.Code)
			case !isAdminRoute && bytes.Contains(w.Body.Bytes(), []byte("argon2id")) && !strings.Contains(head+body+login, "argon2id"):
				t.Fatalf("a password hash is in %s", w.Body)
			}
		}
	})
}
