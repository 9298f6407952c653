package idms

import (
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/argon2"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/oidc"
)

const (
	alicePassword = "correct horse"
	aliceID       = "sip:alice@mcx.example"
	redirectURI   = "mcptt://organization_mcptt/cb"
)

// aliceHash has the least cost, as an imported hash may, to keep logins quick.
var aliceHash = sync.OnceValue(func() string {
	key := argon2.IDKey([]byte(alicePassword), []byte("somesalt"), 1, 8, 1, 32)
	return "$argon2id$v=19$m=8,t=1,p=1$c29tZXNhbHQ$" + base64.RawStdEncoding.EncodeToString(key)
})

func alice() admin.Account {
	return admin.Account{Login: "alice", Name: "Alice Example", MCPTTID: aliceID, MCDataID: aliceID, PasswordHash: aliceHash()}
}

// A rig is a running IdMS with the user alice and the client mcptt_client.
type rig struct {
	*servicetest.Core
	t       testing.TB
	service *Service
	stop    func()
	admin   *admin.Client
	handset *oidc.Client
}

// newRig signs with ES256 unless configure says otherwise, as its keys are quick to make.
func newRig(t testing.TB, configure ...func(*config.Config)) *rig {
	t.Helper()
	r := &rig{Core: servicetest.New(t), t: t}
	r.Config.IdMS.Algorithm = "ES256"
	for _, fn := range configure {
		fn(r.Config)
	}
	r.start()
	r.handset = r.client("mcptt_client", "")
	r.put(alice())
	must.Get(r.admin.PutOAuthClients(t.Context(), []admin.OAuthClient{{ID: "mcptt_client", RedirectURIs: []string{redirectURI}}}, false))
	return r
}

// start also makes a new admin client, which holds no connection to an earlier run.
func (r *rig) start() {
	r.service, r.stop = servicetest.Start(r.Core, "idms", New)
	r.admin = must.Get(labdir.Of(r.Config)).Admin()
}

func (r *rig) client(id, secret string) *oidc.Client {
	return &oidc.Client{Issuer: r.Config.IdMS.URL, ID: id, Secret: secret, RedirectURI: redirectURI, HTTPClient: r.HTTP, Now: r.Clock.Now}
}

func (r *rig) put(accounts ...admin.Account) []admin.PutResult {
	return must.Get(r.admin.PutAccounts(r.t.Context(), accounts, false))
}

func (r *rig) login() *oidc.Token {
	return must.Get(r.handset.Login(r.t.Context(), "alice", alicePassword, nil))
}

func (r *rig) mint(login string) string {
	return must.Get(r.admin.MintToken(r.t.Context(), admin.TokenRequest{Login: login})).AccessToken
}

// A watcher is the guard of another service, following the rig's IdMS.
type watcher struct {
	*auth.Guard
	t    testing.TB
	stop func()
}

func (r *rig) watch() *watcher {
	w := &watcher{Guard: must.Get(auth.New(r.t.Context(), r.Env("gms"))), t: r.t}
	w.runUntilCleanup()
	return w
}

func (w *watcher) runUntilCleanup() {
	ctx, cancel := context.WithCancel(w.t.Context())
	var running sync.WaitGroup
	running.Go(func() { _ = w.Run(ctx) })
	w.stop = func() { cancel(); running.Wait() }
	w.t.Cleanup(w.stop)
}

// eventually waits long enough for a busy machine.
func (w *watcher) eventually(what string, holds func() bool) {
	w.t.Helper()
	tick, limit := time.Tick(2*time.Millisecond), time.After(30*time.Second)
	for !holds() {
		select {
		case <-tick:
		case <-limit:
			w.t.Fatalf("not within 30 s: %s", what)
		}
	}
}

func (w *watcher) accepts(token string) *auth.Caller {
	w.t.Helper()
	c, err := w.Token(w.t.Context(), token)
	if err != nil {
		w.t.Fatalf("the guard refuses a good token: %v", err)
	}
	return c
}

func (w *watcher) soonRefuses(token string) {
	w.t.Helper()
	w.eventually("the guard answers 401", func() bool {
		_, err := w.Token(w.t.Context(), token)
		return err != nil && auth.Challenge(http.Header{}, err) == http.StatusUnauthorized
	})
}

func wantCode(t testing.TB, err error, code string) {
	t.Helper()
	if e, ok := errors.AsType[*oidc.Error](err); !ok || e.Code != code {
		t.Errorf("got %v, want %s", err, code)
	}
}

func wantStatus(t testing.TB, err error, status int) {
	t.Helper()
	if e, ok := errors.AsType[*admin.Error](err); !ok || e.Status != status {
		t.Errorf("got %v, want status %d", err, status)
	}
}
