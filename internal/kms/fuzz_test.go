package kms

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/service/auth/authtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

const (
	postTo  = "POST " + kmsapi.BasePath
	asUser  = "\nAuthorization: Bearer $USER"
	asAdmin = "\nAuthorization: Bearer $ADMIN"

	bareRequest = `<KmsRequest xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0" Version="1.1.0"><UserUri>$ID</UserUri><KmsUri>kms.mcx.example</KmsUri>` +
		`<Time>2026-01-31T12:00:00Z</Time><ClientReqUrl>u</ClientReqUrl><KrrList><KmsRedirectResponse><ReceiverUri>r</ReceiverUri>` +
		`<ReceiverKmsList><KmsUri>k</KmsUri></ReceiverKmsList></KmsRedirectResponse></KrrList><ClientError><ErrorCode>1</ErrorCode></ClientError></KmsRequest>`
)

// requestSeeds holds a head and a body for each route and request. A word with a
// dollar sign stands for a value of the generated KMS.
var requestSeeds = [][2]string{
	{postTo + asUser, ""},
	{"POST /kms" + kmsapi.BasePath + asUser, ""},
	{"POST /kms" + kmsapi.BasePath + "/init" + asUser, bareRequest},
	{postTo + "/keyprov" + asUser, "$SIGNED"},
	{postTo + "/keyprov" + asUser + "\nVia: 1.1 proxy", bareRequest},
	{postTo + "/keyprov/$ID/EE00000000000000" + asUser, ""},
	{postTo + "/keyprov/sip:bob@mcx.example\nX-3GPP-Asserted-Identity: \"sip:bob@mcx.example\"", ""},
	{postTo + "/certcache/1" + asUser, ""},
	{postTo + "/cert/kms.mcx.example/EE00000000000000" + asUser, ""},
	{postTo + "/lookup/$ID" + asUser, ""},
	{postTo + "/redirect" + asUser, bareRequest},
	{"GET /admin/v1/domain" + asAdmin, ""},
	{"POST /admin/v1/domain/rotate" + asAdmin, string(must.Get(json.Marshal(rfcSecrets)))},
	{"GET /admin/v1/certificates" + asAdmin, ""},
	{"DELETE /admin/v1/certificates/kms.partner.example" + asAdmin, ""},
	{"GET /admin/v1/transport-keys" + asAdmin, ""},
	{"PUT /admin/v1/transport-keys/$ID?dry_run=false" + asAdmin, string(must.Get(json.Marshal(admin.TransportKeys{Transport: shared(trk), Integrity: new(shared(ink))})))},
	{"DELETE /admin/v1/transport-keys/$ID" + asAdmin, ""},
	{"POST /admin/v1/transport-keys/$ID/renew" + asAdmin, ""},
	{"POST /admin/v1/transport-keys/$ID/reveal" + asAdmin, ""},
	{"GET /admin/v1/audit?uri=$ID&limit=1&after=0" + asAdmin, ""},
}

// vary changes one setting for each bit.
func vary(c *config.Config, bits uint16) {
	for i, change := range []func(){
		func() { c.KMS.UIDForm = "hex" },
		func() { c.KMS.KeyPeriod = time.Second },
		func() { c.KMS.KeyPeriod, c.KMS.KeyOffset = 200*365*24*time.Hour, 199*365*24*time.Hour },
		func() { c.KMS.PastPeriods, c.KMS.FuturePeriods = 1<<31, 1<<31 },
		func() { c.KMS.MaxRequest = 4096 },
		func() { c.KMS.UserBytes = 1 },
		func() { c.KMS.UserWrites = 1 },
		func() {
			c.KMS.Clients = []config.KMSClient{{ID: "test", Envelope: dialect.EnvelopeAlways, UserID: "hex"}}
		},
		func() { c.Trust.HTTPPeers = []string{"192.0.2.0/24"} },
		func() { c.Trust.Scopes = config.ScopesWarn },
	} {
		if bits>>i&1 == 1 {
			change()
		}
	}
}

// FuzzHandlers sends any request, twice, to a KMS with generated settings and a
// generated user, who may have a transport key.
func FuzzHandlers(f *testing.F) {
	template := servicetest.New(f).Env("kms")
	idms := authtest.New(f, template)
	partner := must.Get(New(f.Context(), template)).opened.Load().cert
	partner.KMSURI = "kms.partner.example"
	imported := must.Get(json.Marshal(admin.CertificateImport{XML: string(partner.Marshal()), Domains: []string{"partner.example"}}))
	var heads []string
	for i, seed := range append(slices.Clone(requestSeeds), [2]string{"POST /admin/v1/certificates" + asAdmin, string(imported)}) {
		f.Add(uint16(i*53), uint8(i), uint8(i+2), alice, seed[0], seed[1])
		heads = append(heads, seed[0])
	}
	servicetest.RequireEveryRoute(f, servicetest.Router(&Service{}), heads)
	dialects, policies := append(dialect.Names(), dialect.Default), []string{"", admin.PolicySigned, admin.PolicyWrapped, admin.PolicyOptional}
	adminToken, sec := idms.Admin(), &kmsapi.Security{Transport: trk}

	f.Fuzz(func(t *testing.T, settings uint16, dialectNo, policyNo uint8, id, head, body string) {
		if mcid.Check(id) != nil {
			id = alice // the IdMS would not have accepted it
		}
		env := servicetest.FreshEnv(t, template)
		vary(env.Config, settings)
		router := servicetest.Router(must.Get(New(t.Context(), env)))
		claims := idms.UserClaims("user")
		claims.IDs.MCPTT, claims.Dialect = id, string(dialects[int(dialectNo)%len(dialects)])
		signed := kmsapi.Request{UserURI: id, KMSURI: env.Config.KMS.URI, Time: time.Now(), URL: kmsapi.BasePath + "/keyprov"}
		signedBody := must.Get(signed.Marshal(sec))
		expand := strings.NewReplacer("$USER", idms.Sign(claims), "$ADMIN", adminToken, "$ID", id, "$SIGNED", string(signedBody)).Replace
		send := func(head, body string) *httptest.ResponseRecorder {
			w, r := httptest.NewRecorder(), servicetest.RawRequest(t, expand(head), expand(body))
			if r == nil {
				t.Skip("not an HTTP request")
			}
			router.ServeHTTP(w, r)
			if w.Code >= http.StatusInternalServerError {
				t.Fatalf("got %d %s", w.Code, w.Body)
			}
			return w
		}
		policy := policies[int(policyNo)%len(policies)]
		if policy != "" { // the key of the user's other identity covers this one too
			keys := must.Get(json.Marshal(admin.TransportKeys{Transport: shared(trk), Policy: policy}))
			send("PUT /admin/v1/transport-keys/"+claims.IDs.MCData+asAdmin, string(keys))
		}
		for range 2 {
			w := send(head, body)
			if w.Header().Get("Content-Type") == "text/xml" {
				checkAnswer(t, w, claims.IDs.All(), policy)
			} else if w.Code < 300 && !strings.Contains(head, "$ADMIN") {
				t.Fatalf("got %d without the admin's token: %s", w.Code, w.Body)
			}
		}
	})
}

// checkAnswer requires a readable answer, with keys only for the user's own
// identities, and in clear only if the policy allows.
func checkAnswer(t *testing.T, w *httptest.ResponseRecorder, own []string, policy string) {
	answer, err := kmsapi.ParseResponse(w.Body.Bytes(), nil)
	if err != nil {
		answer, err = kmsapi.ParseResponse(w.Body.Bytes(), &kmsapi.Security{Transport: trk})
	}
	if err != nil || (answer.Error == nil) != (w.Code == http.StatusOK) {
		t.Fatalf("got %d, %v: %s", w.Code, err, w.Body)
	}
	for _, set := range answer.KeySets {
		if !slices.Contains(own, set.UserURI) {
			t.Fatalf("the user %q got the keys of %q", own, set.UserURI)
		}
		if inClear(w.Body.Bytes()) && (policy == admin.PolicySigned || policy == admin.PolicyWrapped) {
			t.Fatalf("keys in clear under the policy %s", policy)
		}
	}
}
