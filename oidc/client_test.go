package oidc_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc"
)

// vendor serves a login unlike ours: a redirect to the page, a cookie, a hidden
// field, other names and a 303. finish may replace its last answer.
func vendor(t *testing.T, finish func(w http.ResponseWriter, state string), idClaims claims) *oidc.Client {
	i := newIssuer()
	t.Cleanup(i.Close)
	i.HandleFunc("/auth", func(w http.ResponseWriter, r *http.Request) {
		http.SetCookie(w, &http.Cookie{Name: "state", Value: r.FormValue("state")})
		http.Redirect(w, r, "/pages/"+r.FormValue("realm"), http.StatusFound)
	})
	i.HandleFunc("/pages/mc", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `<form><input name=q></form><FORM action="post?a=1&amp;b=2"><input type=hidden name=csrf value=t><input name=j_user><input type=PASSWORD name=j_pass>`)
	})
	i.HandleFunc("/pages/post", func(w http.ResponseWriter, r *http.Request) {
		state, err := r.Cookie("state")
		switch {
		case err != nil || r.FormValue("b")+r.FormValue("csrf")+r.FormValue("j_user")+r.FormValue("j_pass") != "2talicesecret":
			w.WriteHeader(http.StatusUnauthorized)
		case finish != nil:
			finish(w, state.Value)
		default:
			redirect(w, "app:/cb?state="+state.Value+"&code=c")
		}
	})
	i.HandleFunc("/token", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"access_token":"a","token_type":"bearer","expires_in":"7199","id_token":%q}`, i.token(idClaims))
	})
	return &oidc.Client{Issuer: i.URL, ID: "c", RedirectURI: "app:/cb"}
}

func redirect(w http.ResponseWriter, location string) {
	w.Header().Set("Location", location)
	w.WriteHeader(http.StatusSeeOther)
}

func TestLoginAtAnotherVendor(t *testing.T) {
	c := vendor(t, nil, claims{"scope": nil, "aud": "c"})
	token := must.Get(c.Login(t.Context(), "alice", "secret", nil))
	if token.Claims.IDs.MCPTT != aliceID || time.Until(token.Expiry) < time.Hour || !token.Scopes.Has("openid") {
		t.Errorf("got %+v", token)
	}
	if _, err := c.Login(t.Context(), "alice", "wrong", nil); !errors.Is(err, oidc.ErrWrongPassword) {
		t.Errorf("wrong password: %v", err)
	}
	bare := oidc.Client{AuthorizationEndpoint: c.Issuer + "/auth?realm=mc", TokenEndpoint: c.Issuer + "/token", RedirectURI: c.RedirectURI}
	if token := must.Get(bare.Login(t.Context(), "alice", "secret", nil)); token.Claims.Subject != "alice" {
		t.Errorf("with endpoints alone: %+v", token)
	}
}

func TestLoginWithoutDiscovery(t *testing.T) {
	const named = "/realm" // an issuer at which nothing is served
	other := newIssuer()
	defer other.Close()
	idClaims := claims{"scope": nil, "aud": "c"}
	base := vendor(t, nil, idClaims).Issuer
	idClaims["iss"] = base + named
	for _, c := range []struct {
		issuer, keys string
		refusal      error
	}{
		{base + named, base + "/keys", nil},
		{"", base + "/keys", nil},
		{base + named, "", nil},
		{base + named, other.URL + "/keys", oidc.ErrInvalidToken},
		{"", other.URL + "/keys", oidc.ErrInvalidToken},
		{base + "/another", base + "/keys", oidc.ErrInvalidToken},
	} {
		client := oidc.Client{
			Issuer: c.issuer, JWKSURL: c.keys, ID: "c", RedirectURI: "app:/cb",
			AuthorizationEndpoint: base + "/auth?realm=mc", TokenEndpoint: base + "/token",
		}
		if _, err := client.Login(t.Context(), "alice", "secret", nil); !errors.Is(err, c.refusal) {
			t.Errorf("issuer %q with keys at %q: got %v, want %v", c.issuer, c.keys, err, c.refusal)
		}
	}
}

func TestFailedLoginsSayWhy(t *testing.T) {
	to := func(location string) *oidc.Client {
		return vendor(t, func(w http.ResponseWriter, state string) { redirect(w, strings.ReplaceAll(location, "STATE", state)) }, nil)
	}
	loop := newIssuer()
	defer loop.Close()
	loop.Handle("/auth", http.RedirectHandler("/auth", http.StatusFound))
	for want, c := range map[string]*oidc.Client{
		"state":            to("app:/cb?code=c&state=other"),
		"no code":          to("app:/cb?state=STATE"),
		"wrong user name":  to("app:/cb?error=access_denied"),
		"invalid_scope: x": to("app:/cb?error=invalid_scope&error_description=x"),
		"not https":        to("other://app/cb?code=c"),
		"more than 10":     {Issuer: loop.URL},
		"nonce":            vendor(t, nil, claims{"scope": nil, "aud": "c", "nonce": "old"}),
		"audience":         vendor(t, nil, claims{"scope": nil, "aud": "d"}),
		"403: Locked out": vendor(t, func(w http.ResponseWriter, _ string) {
			http.Error(w, `<p role="alert">Locked <b>out</b>`, http.StatusForbidden)
		}, nil),
	} {
		if _, err := c.Login(t.Context(), "alice", "secret", nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestTokenSource(t *testing.T) {
	i := newIssuer()
	defer i.Close()
	var issued atomic.Int64
	var down atomic.Bool
	i.HandleFunc("/token", func(w http.ResponseWriter, r *http.Request) {
		if _, secret, _ := r.BasicAuth(); down.Load() || secret != url.QueryEscape("s +") {
			http.Error(w, `{"error":"temporarily_unavailable"}`, http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintf(w, `{"access_token":"%s%d","expires_in":100}`, r.FormValue("refresh_token"), issued.Add(1))
	})
	now := time.Now()
	c := &oidc.Client{Issuer: i.URL, ID: "c", Secret: "s +", Now: func() time.Time { return now }}
	source := c.Source(nil)
	for _, step := range []struct {
		after        time.Duration
		down, expire bool
		want         string
	}{
		{0, false, false, "1"}, {89, false, false, "1"}, {2, true, false, "1"}, {0, false, false, "2"},
		{0, false, true, "3"}, {101, true, false, ""}, {0, false, false, "4"},
	} {
		now = now.Add(step.after * time.Second)
		down.Store(step.down)
		if step.expire {
			source.Expire()
		}
		if got, err := source.AccessToken(t.Context()); got != step.want || (err == nil) != (got != "") {
			t.Errorf("%+v: got %q, %v", step, got, err)
		}
	}
	user := c.Source(&oidc.Token{AccessToken: "old", RefreshToken: "r"})
	for _, want := range []string{"old", "r5", "r6"} {
		if got := must.Get(user.AccessToken(t.Context())); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		user.Expire()
	}
}
