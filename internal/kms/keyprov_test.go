package kms

import (
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

const (
	schema = "kms-data/xsd/all.xsd"
	month  = 30 * 24 * time.Hour
)

// validate checks every answer that post has received against TS 33.180 D.3.5.1.
func (f *fixture) validate(t *testing.T) {
	t.Run("xmllint", func(t *testing.T) {
		for _, body := range f.sent {
			outside.ValidXML(t, schema, body)
		}
	})
}

func ntp(t time.Time) string { return fmt.Sprintf("%016X", mikey.NTP(t)) }

func TestIssuedKeysCarryAMessage(t *testing.T) {
	for _, form := range []string{"raw", "hex", "base64"} {
		f := start(t, func(k *config.KMS) { k.UIDForm, k.KeyOffset = form, time.Hour })
		from := must.Get(f.client(f.idms.User("alice")).KeySet(t.Context(), "", time.Time{}))
		to := must.Get(f.client(f.idms.User("bob")).KeySet(t.Context(), bob, time.Time{}))
		if got := string(to.Domain.UIDForm); from.URI != alice || got != strings.TrimPrefix(form, "raw") || to.Domain.KeyOffset != 3600 {
			t.Errorf("%s: keys of %s in domain %+v", form, from.URI, to.Domain)
		}
		key := mikey.GenerateKey(mikey.PCK)
		message := must.Get(mikey.Parse(must.Get(mikey.Build(key, from, mikey.Party{URI: bob}, mikey.BuildOptions{}))))
		if opened, err := message.Open(to, mikey.Party{URI: alice}); err != nil || opened.Secret != key.Secret {
			t.Errorf("%s: %v", form, err)
		}
		f.post(f.idms.User("bob"), "/init", nil).ok(t, nil)
		f.validate(t)
	}
}

func TestAccessControl(t *testing.T) {
	f := start(t)
	with := func(change func(*oidc.Claims)) string {
		claims := f.idms.UserClaims("alice")
		change(&claims)
		return f.idms.Sign(claims)
	}
	const video, signer = "sip:alice-video@mcx.example", "https://gms.mcx.example/xcap/org.3gpp.MCPTT-GKTP/"
	user := f.idms.User("alice")
	server := f.idms.Server("sip:gms@mcx.example", signer)
	noScope := with(func(c *oidc.Claims) { c.Scopes = oidc.Scopes{oidc.Scope(oidc.MCPTT, oidc.Calls)} })
	videoOnly := with(func(c *oidc.Claims) { c.IDs.MCVideo, c.Scopes = video, oidc.UserScopes(oidc.MCVideo) })
	expired := with(func(c *oidc.Claims) { c.Expiry = time.Now().Add(-time.Hour) })
	asBob := must.Get((&kmsapi.Request{UserURI: bob}).Marshal(nil))

	f.post("", "/init", nil).refused(t, http.StatusForbidden, "")
	f.post("", "/keyprov/"+alice, nil).refused(t, http.StatusForbidden, "")
	f.post(noScope, "/init", nil).refused(t, http.StatusForbidden, "scope")
	f.post(user, "/keyprov/"+bob, nil).refused(t, http.StatusForbidden, "the token is that of "+alice)
	f.post(user, "/keyprov", asBob).refused(t, http.StatusForbidden, bob)
	f.post(user, "/keyprov/"+url.PathEscape(signer), nil).refused(t, http.StatusForbidden, signer)
	f.post(user, "/keyprov/sip%253Aalice%2540mcx.example", nil).refused(t, http.StatusForbidden, "")
	f.post(server, "/keyprov/"+alice, nil).refused(t, http.StatusForbidden, alice)
	f.post(f.idms.Admin(), "/keyprov/"+alice, nil).refused(t, http.StatusForbidden, "")
	f.post(videoOnly, "/keyprov/"+alice, nil).refused(t, http.StatusForbidden, "scope")
	for _, token := range []string{expired, user + "x", "nonsense"} {
		a := f.post(token, "/keyprov", nil)
		a.refused(t, http.StatusUnauthorized, "")
		if !strings.Contains(a.header.Get("WWW-Authenticate"), "invalid_token") {
			t.Errorf("challenge %q", a.header.Get("WWW-Authenticate"))
		}
	}
	_, err := f.Admin(user).KeyDomain(t.Context())
	wantStatus(t, err, http.StatusForbidden)

	for _, c := range []struct{ token, path, want string }{
		{videoOnly, "/keyprov", video},
		{server, "/keyprov", "sip:gms@mcx.example"},
		{server, "/keyprov/" + url.PathEscape(signer), signer},
		{server, "/keyprov/" + signer + "/" + ntp(time.Now()), signer},
	} {
		if got := f.post(c.token, c.path, nil).ok(t, nil).KeySets[0].UserURI; got != c.want {
			t.Errorf("%s gave the keys of %s, want %s", c.path, got, c.want)
		}
	}
	f.validate(t)
}

func TestURLsAsRealClientsWriteThem(t *testing.T) {
	f := start(t)
	claims := f.idms.UserClaims("alice")
	const id = "sip:+4412@mcx.example"
	claims.IDs = oidc.ServiceIDs{MCPTT: id}
	token, now := f.idms.Sign(claims), ntp(time.Now())
	for _, path := range []string{
		"/keyprov/", "/keyprov/" + id, "/keyprov/" + id + "/", "/keyprov/sip%3A%2B4412%40mcx.example",
		"/keyprov/+4412@mcx.example", "/keyprov//" + now, "/keyprov/" + id + "/" + strings.ToLower(now) + "/",
	} {
		a := f.post(token, path, nil)
		resp := a.ok(t, nil)
		if len(resp.KeySets) != 1 || resp.KeySets[0].UserURI != id || resp.URL != f.url(path) || resp.Envelope {
			t.Errorf("%s: %s", path, a.body)
		}
		if a.header.Get("Content-Type") != "text/xml" || a.header.Get("Content-Length") == "" {
			t.Errorf("%s: header %v", path, a.header)
		}
	}
	f.send(http.MethodPost, token, "/kms"+kmsapi.BasePath+"/init", nil).ok(t, nil)
	f.send(http.MethodGet, token, kmsapi.BasePath+"/init", nil).refused(t, http.StatusMethodNotAllowed, "POST")
	f.post(token, "/keys", nil).refused(t, http.StatusNotFound, "init, keyprov")
	f.post(token, "/keyprov/"+id+"/tomorrow", nil).refused(t, http.StatusBadRequest, "16 hex digits")
	f.validate(t)
}

func TestBodiesAsRealClientsWriteThem(t *testing.T) {
	f := start(t, func(k *config.KMS) {
		k.Clients = []config.KMSClient{{ID: "bare", Envelope: dialect.EnvelopeNever, UserID: "hex"}}
	})
	body := []byte(`<k:KmsRequest xmlns:k="urn:3gpp:ns:mcsecKMSInterface:1.0" Version="1.0.0"><k:KmsUri>https://kms</k:KmsUri><k:Extra/>` +
		`<k:UserUri>` + alice + `</k:UserUri><k:Time>2001-01-01T10:00:00</k:Time><k:ClientReqUrl>https://kms/keyprov</k:ClientReqUrl></k:KmsRequest>`)

	a := f.post(f.token(""), "/keyprov", body)
	if resp := a.ok(t, nil); resp.URL != "https://kms/keyprov" || len(resp.KeySets[0].UserID) != 44 || !bytes.Contains(a.body, []byte(`"><KmsResponse `)) {
		t.Errorf("want the URL echoed, a UserID in base64 and an envelope with nothing before its child: %s", a.body)
	}
	claims := f.idms.UserClaims("alice")
	claims.ClientID = "bare"
	if resp := f.post(f.idms.Sign(claims), "/keyprov", body).ok(t, nil); resp.Envelope || len(resp.KeySets[0].UserID) != 64 {
		t.Errorf("the client's settings were not applied: %+v", resp)
	}

	f.post(f.token(dialect.Strict), "/keyprov", body).refused(t, http.StatusBadRequest, "strict dialect")
	correct := f.client(f.token(dialect.Strict))
	correct.UserURI, correct.Envelope = alice, true
	must.Get(correct.KeySet(t.Context(), alice, time.Now()))

	f.post(f.token(""), "/init", []byte("<KmsRequest>")).refused(t, http.StatusBadRequest, "line 1")
	f.post(f.token(""), "/init", []byte(`<!DOCTYPE a [<!ENTITY b "c">]><KmsRequest/>`)).refused(t, http.StatusBadRequest, "DOCTYPE")
	f.post(f.token(""), "/init", bytes.Repeat([]byte(" "), 65<<10)).refused(t, http.StatusRequestEntityTooLarge, "kms.max_request")
	f.validate(t)
}

func TestPeriodsFollowPolicyAndTheClock(t *testing.T) {
	f := start(t, func(k *config.KMS) { k.PastPeriods, k.FuturePeriods = 2, 1 })
	token, now := f.idms.User("alice"), time.Now()
	current := uint64(now.Unix()+2208988800) / 2592000
	for offset := -2; offset <= 1; offset++ {
		at := now.Add(time.Duration(offset) * month)
		set := f.post(token, "/keyprov/"+alice+"/"+ntp(at), nil).ok(t, nil).KeySets[0]
		if set.Period != current+uint64(offset) || at.Before(set.ValidFrom) || set.ValidTo.Sub(set.ValidFrom) != month {
			t.Errorf("offset %d: period %d from %s to %s", offset, set.Period, set.ValidFrom, set.ValidTo)
		}
	}
	f.post(token, "/keyprov/"+alice+"/"+ntp(now.Add(2*month)), nil).refused(t, http.StatusForbidden, "kms.future_periods allows 1")
	f.post(token, "/keyprov/"+alice+"/"+ntp(now.Add(-3*month)), nil).refused(t, http.StatusForbidden, "kms.past_periods allows 2")
	f.post(token, "/keyprov/"+alice+"/D6B4323200000000", nil).refused(t, http.StatusForbidden, "2014-02-23T08:39:14Z")

	f.Clock.Advance(month)
	if keys := must.Get(f.client(f.idms.User("alice")).KeySet(t.Context(), "", time.Time{})); keys.Period != current+1 {
		t.Errorf("a month on, the period is %d, want %d", keys.Period, current+1)
	}
}

func TestAnAssertedIdentityGetsNoKeys(t *testing.T) {
	f := start(t)
	f.Config.Trust.HTTPPeers = []string{"127.0.0.0/8"}
	f.restart()
	for path, want := range map[string]int{"/init": http.StatusOK, "/keyprov": http.StatusForbidden} {
		req := must.Get(http.NewRequestWithContext(t.Context(), http.MethodPost, f.url(path), nil))
		req.Header.Set("X-3GPP-Asserted-Identity", `"`+alice+`"`)
		resp, err := f.HTTP.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		resp.Body.Close()
		if resp.StatusCode != want {
			t.Errorf("%s: status %d, want %d", path, resp.StatusCode, want)
		}
	}
}

func FuzzParseTarget(f *testing.F) {
	for _, seed := range []string{"init", "keyprov/sip%3Aa%40b/D6B4323200000000", "keyprov//D6B4323200000000/", "cert/%zz", "certcache/7?x"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = parseTarget(kmsapi.BasePath + "/" + text) // must not panic
		got, err := parseTarget(kmsapi.BasePath + "/keyprov/" + url.PathEscape(text) + "/D6B4323200000000")
		if err != nil || got.subject != text || got.at.Year() != 2014 {
			t.Errorf("an encoded identity %q came out as %+v, %v", text, got, err)
		}
	})
}
