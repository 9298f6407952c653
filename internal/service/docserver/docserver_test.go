package docserver

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/service/auth/authtest"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap"
)

const (
	aliceID    = "sip:alice@mcx.example"
	aliceList  = "resource-lists/users/" + aliceID + "/index"
	publicList = "resource-lists/global/public" // readable without credentials
	listsType  = "application/resource-lists+xml"
)

func list(content string) []byte {
	return []byte(`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>` + content + `</list></resource-lists>`)
}

// A rig is a CMS that serves only resource lists, under the default policy and a scope.
type rig struct {
	testing.TB
	*Server
	core *servicetest.Core
	idms *authtest.IdMS
}

func start(t testing.TB, configure ...func(*config.Config)) *rig {
	t.Helper()
	r := &rig{TB: t, core: servicetest.New(t)}
	r.core.Config.CMS.Subscriptions.NotifyInterval = 0
	for _, change := range configure {
		change(r.core.Config)
	}
	lists := xcap.ResourceLists()
	lists.Authorize = func(_ *xcap.Txn, req *xcap.Request, _ *xcap.Document) error {
		if req.Reads() && req.Key.String() == publicList {
			return nil
		}
		c := req.Caller
		if c.Trusted || c.Owns(req.Key.XUI) || IsServer(c) || c.ID == "" {
			return NeedScope(c, "mcptt")
		}
		return xcap.Forbidden("not yours")
	}
	lists.Post = func(_ http.ResponseWriter, hr *http.Request, req *xcap.Request, body []byte) error {
		return r.XCAP.Update(hr.Context(), func(t *xcap.Txn) error {
			_, err := t.PutDocument(req.Asked, body)
			return err
		})
	}
	r.Server, _ = servicetest.Start(r.core, "cms", func(ctx context.Context, env *service.Env) (*Server, error) {
		r.idms = authtest.New(t, env)
		return New(ctx, env, Options{
			Settings: env.Config.CMS.Documents, Usages: []*xcap.Usage{lists},
			Direct: func(_ *xcap.Txn, c xcap.Caller, auid, instance string) []string {
				return []string{auid + "/users/" + c.ID + "/" + instance}
			},
		})
	})
	return r
}

// client sends a token, if there is one, and pairs of header name and value.
func (r *rig) client(token string, headers ...string) *xcap.Client {
	c := &xcap.Client{Root: r.XCAP.Root(), HTTPClient: r.core.HTTP, Header: http.Header{}}
	if token != "" {
		c.Header.Set("Authorization", "Bearer "+token)
	}
	for pair := range slices.Chunk(headers, 2) {
		c.Header.Set(pair[0], pair[1])
	}
	return c
}

func (r *rig) put(path string, body []byte) (etag string) {
	r.Helper()
	resp, err := r.client(r.idms.Admin()).Put(r.Context(), path, listsType, body, xcap.Precondition{})
	if err != nil {
		r.Fatal(err)
	}
	return resp.ETag
}

func (r *rig) alice(change func(*oidc.Claims)) string {
	claims := r.idms.UserClaims("alice")
	change(&claims)
	return r.idms.Sign(claims)
}

// gets checks the status of a GET of Alice's list, and returns any refusal.
func (r *rig) gets(status int, c *xcap.Client) (refusal xcap.Error) {
	r.Helper()
	_, err := c.Get(r.Context(), aliceList, xcap.Precondition{})
	if e, ok := errors.AsType[*xcap.Error](err); ok {
		refusal = *e
	}
	if (status == http.StatusOK) != (err == nil) || err != nil && xcap.StatusOf(err) != status {
		r.Fatalf("GET with %.60v: %v, want %d", c.Header, err, status)
	}
	return refusal
}

func TestTokensDecideAccess(t *testing.T) {
	r := start(t)
	r.put(aliceList, list(""))
	r.gets(http.StatusOK, r.client(r.idms.User("alice")))
	r.gets(http.StatusOK, r.client(r.idms.Server("sip:mcptt@mcx.example")))
	r.gets(http.StatusForbidden, r.client(r.idms.User("bob")))
	r.gets(http.StatusForbidden, r.client(""))
	if e := r.gets(http.StatusUnauthorized, r.client("junk")); !strings.Contains(e.Challenge, "invalid_token") {
		t.Errorf("the challenge is %q", e.Challenge)
	}
	videoOnly := r.alice(func(c *oidc.Claims) { c.Scopes = oidc.UserScopes(oidc.MCVideo) })
	e := r.gets(http.StatusForbidden, r.client(videoOnly))
	if !strings.Contains(e.Challenge, "insufficient_scope") || !strings.Contains(e.Phrase, "ptt_config_management") {
		t.Errorf("%v, with the challenge %q", e, e.Challenge)
	}
}

func TestCallersKeepTheirIdentitiesApart(t *testing.T) {
	ids := oidc.ServiceIDs{MCVideo: "sip:video@x", MCData: "sip:data@x"}
	user := GMS.caller(&auth.Caller{IDs: ids, Access: auth.AccessOf(oidc.UserScopes(oidc.MCData)), Dialect: dialect.MCOP})
	if ServiceID(user, "mcptt") != "" || ServiceID(user, "mcdata") != ids.MCData || !user.Owns(ids.MCData) || user.Owns("") {
		t.Errorf("wrong identities in %+v", user)
	}
	if !InScope(user, "") || Dialect(user) != dialect.MCOP || !strings.Contains(fmt.Sprint(NeedScope(user, "mcvideo")), "video_group_management") {
		t.Errorf("wrong scopes or dialect in %+v", user)
	}
	if c := CMS.caller(&auth.Caller{Subject: aliceID, Access: auth.FullAccess}); c.Owns(aliceID) || ServiceID(c, "mcptt") != "" {
		t.Errorf("the subject of %+v passes for a service ID", c)
	}
}

func TestIntendedIdentityProvesNothing_XDMCore_5_1_2(t *testing.T) {
	r := start(t)
	r.put(aliceList, list(""))
	const header = "X-3GPP-Intended-Identity"
	r.gets(http.StatusOK, r.client(r.idms.User("alice"), header, `"`+aliceID+`"`))
	r.gets(http.StatusForbidden, r.client(r.idms.User("alice"), header, `"sip:bob@mcx.example"`))
	r.gets(http.StatusForbidden, r.client("", header, `"`+aliceID+`"`))
}

func TestAssertedIdentityNeedsATrustedPeer_XDMCore_5_1_2(t *testing.T) {
	for peer, status := range map[string]int{"127.0.0.0/8": http.StatusOK, "192.0.2.1": http.StatusForbidden} {
		r := start(t, func(c *config.Config) { c.Trust.HTTPPeers = []string{peer} })
		r.put(aliceList, list(""))
		for _, header := range []string{"X-3GPP-Asserted-Identity", "X-XCAP-Asserted-Identity"} {
			r.gets(status, r.client("", header, aliceID))
			r.gets(status, r.client("", header, `"`+aliceID+`"`))
		}
	}
}

func TestDialects(t *testing.T) {
	r := start(t)
	r.put(aliceList, list(""))
	for name, want := range map[dialect.Name][2]int{dialect.Default: {0, 304}, dialect.MCOP: {0, 200}, dialect.Strict: {409, 304}} {
		c := r.client(r.alice(func(c *oidc.Claims) { c.Dialect = string(name) }))
		_, err := c.Put(t.Context(), aliceList+"/~~/resource-lists/list/@name", "", []byte("unquoted"), xcap.Precondition{})
		resp, getErr := c.Get(t.Context(), aliceList, xcap.Precondition{IfNoneMatch: "*"})
		if getErr != nil || xcap.StatusOf(err) != want[0] || resp.Status != want[1] {
			t.Errorf("dialect %q: PUT %v, GET %+v %v, want %v", name, err, resp, getErr, want)
		}
	}
}

// The router must neither clean nor decode a target, in either of its forms.
func TestTargetsReachTheEngineAsSent(t *testing.T) {
	r := start(t)
	const external = `<external anchor="https://h//a/../b"/>`
	r.put(aliceList, list(external))
	target := "/xcap/" + aliceList + `/~~/resource-lists/list/external[@anchor="https:%2F/h//a/../b"]`
	for _, form := range []string{target, "//elsewhere.example" + target} {
		req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, r.XCAP.Root(), nil)
		if err != nil {
			t.Fatal(err)
		}
		req.URL.Opaque, req.Header = form, r.client(r.idms.User("alice")).Header
		resp, err := r.core.HTTP.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		if body, _ := io.ReadAll(resp.Body); string(body) != external {
			t.Errorf("%s: %d %s", form, resp.StatusCode, body)
		}
		resp.Body.Close()
	}
}

func TestAdminPagesThroughDocuments(t *testing.T) {
	r := start(t)
	paths := []string{"resource-lists/global/index", "resource-lists/users/a/1", "resource-lists/users/a/2", "resource-lists/users/b%2Fc/1"}
	for _, path := range paths {
		r.put(path, list("<!--"+path+"-->"))
	}
	api := r.core.Admin(r.idms.Admin())
	for under, want := range map[string][]string{
		"": paths, "resource-lists": paths, "resource-lists/users/": paths[1:], "resource-lists/users/%61/": paths[1:3], "resource": nil,
	} {
		var got []string
		for q, more := (admin.DocumentQuery{Under: under, Limit: 2, Bodies: true}), true; more; more = q.After != "" {
			page, err := api.Documents(t.Context(), admin.CMS, q)
			if err != nil || len(page.Documents) > q.Limit {
				t.Fatal(page, err)
			}
			for _, d := range page.Documents {
				got = append(got, d.Path)
				if !strings.Contains(d.Body, d.Path) || d.Size != len(d.Body) {
					t.Errorf("wrong body in %+v", d)
				}
			}
			q.After = page.Next
		}
		if !slices.Equal(got, want) {
			t.Errorf("under %q: %q, want %q", under, got, want)
		}
	}
	for _, q := range []admin.DocumentQuery{{Limit: -1}, {After: "junk"}, {Under: "a/b/c"}} {
		if _, err := api.Documents(t.Context(), admin.CMS, q); err == nil {
			t.Errorf("%+v was accepted", q)
		}
	}
}
