package idms

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

// authorize posts alice's credentials with an authentication request, and
// returns the status and the Location header.
func (r *rig) authorize(clientID, redirectURI string) (status int, location string) {
	form := url.Values{
		"response_type": {"code"}, "client_id": {clientID}, "redirect_uri": {redirectURI}, "scope": {"openid"}, "state": {"s"},
		"code_challenge": {strings.Repeat("A", 43)}, "code_challenge_method": {"S256"}, "user": {"alice"}, "password": {alicePassword},
	}
	req := must.Get(http.NewRequestWithContext(r.t.Context(), http.MethodPost, r.Config.IdMS.AuthorizationEndpoint(), strings.NewReader(form.Encode())))
	resp, err := r.HTTP.Transport.RoundTrip(req)
	must.Succeed(r.t, err)
	defer resp.Body.Close()
	return resp.StatusCode, resp.Header.Get("Location")
}

func redirectURIs() *rapid.Generator[string] {
	part := func(t *rapid.T, label string, choices ...string) string {
		return rapid.OneOf(rapid.SampledFrom(choices), rapid.SampledFrom(choices), rapid.StringN(0, 4, -1)).Draw(t, label)
	}
	return rapid.Custom(func(t *rapid.T) string {
		return rapid.SampledFrom([]string{"MCPTT", "mcptt", "http", "HTTPS", "com.example.App", "urn", "a+b-c"}).Draw(t, "scheme") + ":" +
			part(t, "authority", "", "//", "//Org", "//org_mcptt", "//U:p@Host:1", "//127.0.0.1:80", "//localhost", "//[::1]", "//h:", "//bücher", "ietf:oob") +
			part(t, "path", "", "/", "/cb", "/a b", "/%7Ecb", "/a%2fb", "/ü", "/a/../b", "//cb", `/"<>|{}`, "/cb ", "/"+strings.Repeat("|", 1900)) +
			part(t, "query", "", "?", "?a=1", "?a=1&", "?b=2&a=1", "?a;b", "?a=%zz", "?a=b+c d", "??", "?code=1&state=2&error=3")
	})
}

func TestEveryAcceptedRedirectURIComesBackAsRegistered(t *testing.T) {
	r := newRig(t)
	check := func(t interface{ Fatalf(string, ...any) }, uri string) {
		must.Get(r.admin.PutOAuthClients(r.t.Context(), []admin.OAuthClient{{ID: "app", RedirectURIs: []string{uri}}}, false))
		status, location := r.authorize("app", uri)
		added, kept := strings.CutPrefix(location, uri)
		if status != http.StatusFound || !kept || !strings.HasPrefix(strings.TrimLeft(added, "?&"), "code=") || !strings.HasSuffix(added, "&state=s") {
			t.Fatalf("%q: got %d to %q", uri, status, location)
		}
		handset := r.client("app", "")
		handset.RedirectURI = uri
		if _, err := handset.Login(r.t.Context(), "alice", alicePassword, nil); err != nil {
			t.Fatalf("%q: %v", uri, err)
		}
	}
	check(t, "MCPTT://Org/cb")
	accepted := func(uri string) bool {
		return admin.OAuthClient{ID: "app", RedirectURIs: []string{uri}}.Validate() == nil
	}
	rapid.Check(t, func(t *rapid.T) { check(t, redirectURIs().Filter(accepted).Draw(t, "uri")) })
}

// RFC 8252 7.3.
func TestOnlyThePortOfALoopbackRedirectMayDiffer(t *testing.T) {
	r := newRig(t)
	registered := []string{"http://127.0.0.1/cb", "http://localhost:80/cb?a=1", "http://[::1]:1", "https://127.0.0.1:8447/tls", "app://127.0.0.1/own", "http://host.example/cb"}
	must.Get(r.admin.PutOAuthClients(t.Context(), []admin.OAuthClient{{ID: "app", RedirectURIs: registered}}, false))
	for uri, accepted := range map[string]bool{
		"http://127.0.0.1:5555/cb": true, "http://localhost:5555/cb?a=1": true, "http://localhost/cb?a=1": true, "http://[::1]:5555": true, "http://[::1]": true,

		"http://127.0.0.1:5555/tls": false, "https://127.0.0.1:5555/tls": false, "https://127.0.0.1/cb": false, "http://127.0.0.1:5555/own": false,
		"http://localhost:5555/cb": false, "http://127.0.0.2:5555/cb": false, "http://host.example:5555/cb": false, "http://127.0.0.1:5555/%63b": false,
		"http://u@127.0.0.1:5555/cb": false, "http://127.0.0.1:1@host.example/cb": false, "http://127.0.0.1:5555/cb#x": false,
		"http://127.0.0.1:65536/cb": false, "http://127.0.0.1:+1/cb": false, "http://127.0.0.1:/cb": false, "http://[::1]:5555/": false,
	} {
		status, location := r.authorize("app", uri)
		if accepted != (status == http.StatusFound) || accepted != strings.HasPrefix(location, uri) {
			t.Errorf("%s: got %d to %q", uri, status, location)
		}
	}
	plain := must.Get(url.Parse(r.Config.ConsoleRedirectURI()))
	plain.Scheme, plain.Host = "http", plain.Hostname()+":5555"
	if status, location := r.authorize(config.ConsoleClientID, plain.String()); status != http.StatusBadRequest {
		t.Errorf("the console's client at %s: got %d to %q", plain, status, location)
	}
}
