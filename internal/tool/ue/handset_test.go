package ue_test

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

const roster = `
users:
  - {login: alice, mcvideo_id: sip:alice.video@mcx.example}
  - {login: dora, services: [mcdata]}
groups:
  - {id: fire, members: [alice, dora]}
  - {id: cameras, services: [mcvideo], members: [alice]}
  - {id: open, encrypted: false, members: [alice]}
`

func TestAHandsetHoldsTheKeysOfItsServicesEncryptedGroups(t *testing.T) {
	l := labtest.Start(t, labtest.Options{Roster: roster})
	for _, c := range []struct {
		login   string
		service mcdoc.Service
		id      string
		keys    []string
	}{
		{"alice", "", "sip:alice@mcx.example", []string{"fire"}},
		{"alice", mcdoc.MCVideo, "sip:alice.video@mcx.example", []string{"fire", "cameras"}},
		{"dora", "", "sip:dora@mcx.example", []string{"fire"}},
	} {
		opts := l.Handset(c.login)
		opts.Service = c.service
		h := l.SwitchOn(opts)
		held := slices.DeleteFunc([]string{"fire", "cameras", "open"}, func(group string) bool {
			_, ok := h.GroupKey("sip:" + group + "@mcx.example")
			return !ok
		})
		if h.ID() != c.id || !slices.Equal(held, c.keys) {
			t.Errorf("%s on %q is %s and holds the keys of %v; want %s and %v", c.login, c.service, h.ID(), held, c.id, c.keys)
		}
	}
}

func TestASwitchOnStopsAtTheStepThatFails(t *testing.T) {
	l := labtest.Start(t, labtest.Options{Roster: roster})
	for step, spoil := range map[ue.Step]func(*ue.Options){
		ue.StepInitialConfig: func(o *ue.Options) { o.Endpoints.CMS.Root += "-elsewhere" },
		ue.StepLogin:         func(o *ue.Options) { o.Service = mcdoc.MCPTT },
		ue.StepIdentityKeys:  func(o *ue.Options) { o.Endpoints.KMS.URI = "kms.other.example" },
		ue.StepGroupKeys:     func(o *ue.Options) { o.Endpoints.GMS.Signer = "https://impostor.example/" },
	} {
		var lines []string
		opts := l.Handset("dora")
		opts.Report = func(e ue.Event) { lines = append(lines, e.String()) }
		spoil(&opts)
		h := ue.New(opts)
		stopped, ok := errors.AsType[*ue.StepError](h.SwitchOn(t.Context()))
		h.Close()
		if !ok || stopped.Step != step || len(lines) != step.Number() || !strings.Contains(lines[len(lines)-1], "FAIL") {
			t.Errorf("want a stop at %s, got:\n%s", step, strings.Join(lines, "\n"))
		}
	}
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

func TestLoginAtAnIdMSWithoutDiscovery(t *testing.T) {
	l := labtest.Start(t, labtest.Options{Roster: "users: [{login: ann, password: ann-password}]"})
	issuer := l.Endpoints.IdMS.Issuer
	explicit := endpoints.IdMS{Issuer: issuer, AuthorizationEndpoint: issuer + "/idms/authorize", TokenEndpoint: issuer + "/idms/token"}
	withKeys := explicit
	withKeys.JWKSURI = issuer + "/idms/jwks"
	for _, c := range []struct {
		at          endpoints.IdMS
		status      int
		body, words string
	}{
		{l.Endpoints.IdMS, 404, "", "not verified"},
		{l.Endpoints.IdMS, 401, `{"error":"unauthorized"}`, "not verified"},
		{l.Endpoints.IdMS, 200, "<html>a page for every path", "not verified"},
		{l.Endpoints.IdMS, 503, "", "FAIL"},
		{explicit, 500, "", "not verified"},
		{withKeys, 404, "", "with PKCE; MCPTT ID sip:ann@"},
	} {
		var line string
		opts := l.Handset("ann")
		opts.Endpoints.IdMS = c.at
		opts.Report = func(e ue.Event) { line = e.String() }
		opts.Transport = roundTripper(func(req *http.Request) (*http.Response, error) {
			if strings.Contains(req.URL.Path, ".well-known") {
				return &http.Response{StatusCode: c.status, Body: io.NopCloser(strings.NewReader(c.body))}, nil
			}
			return l.Transport.RoundTrip(req)
		})
		err := ue.New(opts).Take(t.Context(), ue.StepLogin)
		if (err != nil) != (c.words == "FAIL") || !strings.Contains(line, c.words) {
			t.Errorf("discovery answers %d: %s", c.status, line)
		}
	}
}
