package lab_test

import (
	"bytes"
	"encoding/base64"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// An upload is one way in which a client may send its CSK to the GMS.
type upload struct {
	to         string // default: the GMS's PSI
	key        mikey.Key
	options    mikey.BuildOptions
	clearToken bool
	base64     bool
	unsigned   bool
}

func (c *protectedClient) request(u upload) notify.SubscribeRequest {
	gms := c.Endpoints.GMS
	if u.to == "" {
		u.to = gms.PSI
	}
	if u.key.ID == 0 {
		u.key = mikey.GenerateKey(mikey.CSK)
	}
	body := c.body
	body.MIKEY = must.Get(mikey.Build(u.key, c.keys, mikey.Party{URI: u.to}, u.options))
	if u.base64 {
		body.MIKEY = []byte(base64.StdEncoding.EncodeToString(body.MIKEY) + "\r\n")
	}
	csk := &mcsip.CSK{ID: u.key.ID, Secret: u.key.Secret, User: c.keys.URI}
	parts := body.Parts()
	if u.clearToken { // signed, but with nothing marked as to be encrypted
		parts[0].Body = bytes.ReplaceAll(parts[0].Body, []byte(` type="Normal"`), nil)
	}
	parts = must.Get(csk.Protect(parts))
	if u.unsigned {
		parts = slices.DeleteFunc(parts, func(p mcsip.Part) bool { return p.Type == mcsip.SignedType })
	}
	request := mcsip.Request(gms.SIP, gms.PSI, "sip:+4412345@ims.example", mcsip.Body{})
	request.ContentType, request.Body = mcsip.Join(parts)
	request.Decode = csk.Decode
	return request
}

func (c *protectedClient) upload(u upload) (*notify.Dialog, error) {
	request := c.request(u)
	return c.subscriber.Subscribe(c.t.Context(), request)
}

func withParameters(p mikey.KeyParameters) mikey.BuildOptions {
	return mikey.BuildOptions{Parameters: &p}
}

func TestACSKIsTakenInEveryLegalForm(t *testing.T) {
	c := newProtectedClient(t)
	c.Apply(`servers: [{id: "sip:as@mcx.example", identities: [security.mcx.example]}]`)
	hidden := mikey.BuildOptions{HideIdentities: true}
	for name, u := range map[string]upload{
		"to the domain":                  {to: "mcx.example"},
		"to an MC server's PSI":          {to: "sip:mcptt@mcx.example"},
		"to a server of the roster":      {to: "sip:as@mcx.example"},
		"to a server's bare FQDN":        {to: "security.mcx.example"},
		"hidden, with a token in clear":  {to: "security.mcx.example", options: hidden, clearToken: true},
		"in undeclared base64":           {base64: true},
		"unsigned, with integrity off":   {unsigned: true},
		"with an expiry to come":         {options: withParameters(mikey.KeyParameters{Expiry: time.Now().Add(time.Hour)})},
		"with the status that Alea sets": {options: withParameters(mikey.KeyParameters{Revoked: true, Expiry: time.Unix(math.MaxUint32, 0)})},
	} {
		dialog, err := c.upload(u)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		c.await(dialog, hasKey)
	}
	for words, u := range map[string]upload{
		`the responder is "sip:bob@mcx.example"`: {to: "sip:bob@mcx.example"},
		"expired at":                             {options: withParameters(mikey.KeyParameters{Expiry: time.Now().Add(-time.Hour)})},
		"is revoked":                             {options: withParameters(mikey.KeyParameters{Revoked: true})},
	} {
		_, err := c.upload(u)
		wantForbidden(t, err, words)
	}
}

func TestSignaturesAreRequiredWithSignallingProtection(t *testing.T) {
	c := newProtectedClient(t)
	c.Restart(func(c *config.Config) { c.SignallingProtection = true })
	_, err := c.upload(upload{unsigned: true})
	wantForbidden(t, err, "signalling_protection")
}

func TestAClientThatHasSignedCannotStopWithANewCSK(t *testing.T) {
	c := newProtectedClient(t)
	dialog := must.Get(c.upload(upload{}))
	again := c.request(upload{unsigned: true})
	wantForbidden(t, dialog.Refresh(t.Context(), again.ContentType, again.Body), "integrity protection check failed")
}

func (c *protectedClient) awaitEnd(dialog *notify.Dialog) {
	c.t.Helper()
	n := c.await(dialog, func(notify.Diff) bool { return true })
	if n.Reason != notify.Deactivated || len(n.Message.Body()) > 0 {
		c.t.Fatalf("got %s, want the end of the dialog", n.Message)
	}
}

func TestRevokingACSKEndsItsDialogs(t *testing.T) {
	c := newProtectedClient(t)
	key := mikey.GenerateKey(mikey.CSK)
	revoked, other := must.Get(c.upload(upload{key: key})), must.Get(c.upload(upload{}))
	c.await(revoked, hasKey)
	_, err := c.upload(upload{key: key, options: withParameters(mikey.KeyParameters{Revoked: true})})
	wantForbidden(t, err, "is revoked")
	c.awaitEnd(revoked)
	c.check(other.Refresh(t.Context(), "", nil))
}

func TestNothingIsSentUnderAnExpiredCSK(t *testing.T) {
	c := newProtectedClient(t)
	dialog := must.Get(c.upload(upload{options: withParameters(mikey.KeyParameters{Expiry: time.Now().Add(10 * time.Minute)})}))
	c.await(dialog, hasKey)
	must.Get(c.Admin().MoveClock(t.Context(), admin.ClockMove{By: 11 * 60}))
	wantForbidden(t, dialog.Refresh(t.Context(), "", nil), "expired at")
	c.Apply(`groups: [{id: "` + protectedGroup + `", members: [alice]}]`)
	c.awaitEnd(dialog)
}

func TestNobodyRevokesAnotherUsersCSK(t *testing.T) {
	c := newProtectedClient(t)
	key := mikey.GenerateKey(mikey.CSK)
	dialog := must.Get(c.upload(upload{key: key}))
	c.keys = c.keysOf("bob")
	revocation := c.request(upload{key: key, options: withParameters(mikey.KeyParameters{Revoked: true})})
	wantForbidden(t, dialog.Refresh(t.Context(), revocation.ContentType, revocation.Body), "is revoked")
	c.check(dialog.Refresh(t.Context(), "", nil))
}
