//go:build linux

package main

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// The files of a fixture. All its secrets were made for it and protect nothing.
const (
	fixtureLab    = "lab.zip"
	fixtureBackup = "core.backup"
	fixtureFacts  = "facts.json"
)

const (
	fixtureUser = "sip:alice@mcx.example"
	// longTime outlasts the project, and fits SIP's Expires.
	longTime = 60 * 365 * 24 * time.Hour

	fixtureRoster = `users:
  - login: alice
    password: secret
    transport_key: {id: 1, key: 000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f}
  - {login: bob, services: [mcptt]}
  - {login: carol, services: [mcptt], disabled: true}
groups:
  - {id: "sip:fire@mcx.example", members: [alice, bob]}
  - {id: "sip:police@mcx.example", members: [alice, carol]}
servers:
  - {id: "sip:mcptt@mcx.example", client_id: mcptt-server, secret: the-secret-of-a-test-fixture}
`
)

// facts are what the fixture's lab told its clients.
type facts struct {
	Made         time.Time `json:"made"`
	AccessToken  string    `json:"access_token"`
	RefreshToken string    `json:"refresh_token"`
	RevokedToken string    `json:"revoked_token"`
	// Subscriber is where the dialogs lead, and Dialogs their last CSeq by Call-ID.
	Subscriber string            `json:"subscriber"`
	Dialogs    map[string]uint32 `json:"dialogs"`
	// State is what observe returned.
	State map[string]string `json:"state"`
}

// observe switches alice on, by her password and under her transport key, and
// returns her keys and all that the admin API lists.
func observe(s *shell, f *labdir.Folder) (map[string]string, *ue.Handset) {
	ctx, c := s.t.Context(), f.Admin()
	people, err := roster.Parse("roster", []byte(fixtureRoster))
	s.check(err)
	opts := ue.At(ctx, f).As(people.Users[0])
	opts.Timeout = time.Minute
	handset := ue.New(opts)
	defer handset.Close()
	s.check(handset.SwitchOn(ctx))
	keys := handset.KeySet()
	state := map[string]string{
		"RSK": hex.EncodeToString(keys.Receiver.Bytes()), "KPAK": hex.EncodeToString(keys.Domain.PubAuthKey.Bytes()),
	}
	groups, err := c.AllGroups(ctx, admin.GroupQuery{})
	s.check(err)
	for _, g := range groups {
		key, _ := handset.GroupKey(g.ID)
		state[g.ID] = fmt.Sprintf("%s of %d, constituents %v, GMK %s %x", g.Kind, g.Members, g.Constituents, key.ID, key.Secret)
	}
	for _, server := range []admin.Service{admin.CMS, admin.GMS} {
		page, err := c.Documents(ctx, server, admin.DocumentQuery{Bodies: true})
		s.check(err)
		for _, d := range page.Documents {
			state[d.Path] = fmt.Sprintf("ETag %s, SHA-256 %x", d.ETag, sha256.Sum256([]byte(d.Body)))
		}
	}
	accounts, err := c.AllAccounts(ctx)
	s.check(err)
	for _, a := range accounts {
		state[a.Login] = fmt.Sprintf("%v, disabled %t", a.IDs().All(), a.Disabled)
	}
	servers, err := c.Servers(ctx)
	s.check(err)
	for _, server := range servers {
		state[server.ID] = "client " + server.ClientID
	}
	certificates, err := c.Certificates(ctx)
	s.check(err)
	for _, cert := range certificates {
		state[cert.CertURI] = fmt.Sprintf("revoked %t", cert.Revoked)
	}
	return state, handset
}

func handsetClient(f *labdir.Folder) *oidc.Client {
	return &oidc.Client{
		AuthorizationEndpoint: f.Endpoints.IdMS.Issuer + "/idms/authorize", TokenEndpoint: f.Config.IdMS.TokenEndpoint(),
		ID: roster.DefaultClientID, RedirectURI: roster.DefaultRedirectURI, HTTPClient: f.HTTP(),
	}
}

// writeFixture works a lab with the real commands, and ends it with kill -9.
func writeFixture(t *testing.T) {
	s, dir := newShell(t), fixtureDir(store.Format)
	s.check(os.MkdirAll(dir, 0o755))
	for _, key := range []string{
		"IDMS_ACCESS_TOKEN_LIFETIME", "IDMS_REFRESH_TOKEN_LIFETIME", "CMS_SUBSCRIPTIONS_MAX_EXPIRES", "GMS_SUBSCRIPTIONS_MAX_EXPIRES",
	} {
		s.env = append(s.env, "MCX_"+key+"="+longTime.String())
	}
	kill := s.lab("--host", servicetest.Host(), "--base-port", "0", "--roster", s.file("roster.yaml", fixtureRoster))
	s.run("keys", "rotate")
	s.run("group", "rekey", "fire")
	s.run("group", "regroup", "incident", "fire", "police")
	s.run("doc", "put", mcdoc.MCPTT.ProfilePath(fixtureUser, 0)+"/~~/mcptt-user-profile/Name", s.file("name.xml", "<Name>Edited: Zoë</Name>"))
	known := facts{RevokedToken: s.run("token", "bob")}
	s.run("idms", "revoke", "bob")

	f := s.folder()
	tokens, err := handsetClient(f).Login(t.Context(), "alice", "secret", nil)
	s.check(err)
	known.Made, known.AccessToken, known.RefreshToken = time.Now().UTC().Truncate(time.Second), tokens.AccessToken, tokens.RefreshToken
	var handset *ue.Handset
	known.State, handset = observe(s, f)
	known.subscribe(s, f, handset)
	s.run("backup", filepath.Join(dir, fixtureBackup))
	kill()

	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	s.check(errors.Join(archive.AddFS(os.DirFS(s.dir)), archive.Close()))
	listed, err := json.MarshalIndent(known, "", "  ")
	s.check(err)
	s.check(os.WriteFile(filepath.Join(dir, fixtureLab), packed.Bytes(), labdir.Public))
	s.check(os.WriteFile(filepath.Join(dir, fixtureFacts), append(listed, '\n'), labdir.Public))
}

// subscribe leaves a plain dialog at the CMS and a protected one at the GMS.
func (known *facts) subscribe(s *shell, f *labdir.Folder, handset *ue.Handset) {
	ctx, cms, gms := s.t.Context(), f.Endpoints.CMS, f.Endpoints.GMS
	sockets, err := listenSIP(servicetest.Host() + ":0")
	s.check(err)
	subscriber, err := notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets})
	s.check(err)
	s.t.Cleanup(func() { subscriber.Close() })
	body := func(entry string) mcsip.Body { return mcsip.Body{Token: known.AccessToken, Entries: []string{entry}} }
	protected, _, err := mcsip.ProtectedRequest(gms.SIP, gms.PSI, fixtureUser, body(mcdoc.GKTPEntry("sip:fire@mcx.example")), handset.KeySet(), time.Now())
	s.check(err)
	known.Subscriber, known.Dialogs = sockets.TCP.Addr().String(), map[string]uint32{}
	for _, request := range []notify.SubscribeRequest{protected, mcsip.Request(cms.SIP, cms.PSI, fixtureUser, body(mcdoc.MCPTT.ProfilePath(fixtureUser, 0)))} {
		request.Expires = longTime
		dialog, err := subscriber.Subscribe(ctx, request)
		s.check(err)
		n, err := dialog.Next(ctx)
		s.check(err)
		known.Dialogs[n.Message.CallID().Value()] = n.Message.CSeq().SeqNo
	}
}

func fixtureDir(format int) string { return filepath.Join("testdata", "format"+strconv.Itoa(format)) }
