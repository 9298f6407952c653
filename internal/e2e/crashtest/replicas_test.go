//go:build linux

package crashtest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/store/postgres/pgtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap"
)

func TestReplicasShareOneState(t *testing.T) {
	t.Parallel()
	c := startCore(t, pgtest.Start(t), 2)
	one, other := c.replicas[0], c.replicas[1]
	for _, step := range []struct {
		name string
		test func(t *testing.T, c *core, one, other *replica)
	}{
		{"first keys", agreeOnFirstKeys}, {"login", shareALogin}, {"code", redeemACodeOnce},
		{"NOTIFY", notifyAcross}, {"withdrawal", withdrawEverywhere}, {"rotation", rotateEverywhere},
	} {
		t.Log(step.name)
		step.test(t, c, one, other)
	}
}

func agreeOnFirstKeys(t *testing.T, c *core, one, other *replica) {
	if !samePublicKeys(c.switchOn(one), c.switchOn(other)) {
		t.Error("the replicas have different master keys")
	}
	certificates, err := one.admin.Certificates(t.Context())
	keys, keysErr := one.admin.SigningKeys(t.Context())
	otherKeys, otherErr := other.admin.SigningKeys(t.Context())
	must.Succeed(t, errors.Join(err, keysErr, otherErr))
	if len(certificates) != 1 || len(keys) != 1 || !reflect.DeepEqual(keys, otherKeys) {
		t.Errorf("there are %d master keys, and the signing keys are %v and %v", len(certificates), keys, otherKeys)
	}
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

// shareALogin gets the form from one replica, posts it to the other, and redeems
// the code at the first.
func shareALogin(t *testing.T, c *core, one, other *replica) {
	idms := c.newClient(roundTripper(func(req *http.Request) (*http.Response, error) {
		if req.Method == http.MethodPost && !strings.HasSuffix(req.URL.Path, "/token") {
			return other.http.Transport.RoundTrip(req)
		}
		return one.http.Transport.RoundTrip(req)
	})).idms
	first, err := idms.Login(t.Context(), "alice", password, nil)
	must.Succeed(t, err)
	second, err := other.idms.Refresh(t.Context(), first.RefreshToken, nil)
	must.Succeed(t, err)
	_, err = one.idms.Refresh(t.Context(), second.RefreshToken, nil)
	must.Succeed(t, err)
	_, err = other.idms.Refresh(t.Context(), first.RefreshToken, nil)
	if refusal, ok := errors.AsType[*oidc.Error](err); !ok || refusal.Code != "invalid_grant" {
		t.Errorf("a used refresh token gave %v", err)
	}
}

// redeemACodeOnce sends the token request to both replicas at once.
func redeemACodeOnce(t *testing.T, c *core, _, _ *replica) {
	statuses := make([]int, 6)
	idms := c.newClient(roundTripper(func(req *http.Request) (*http.Response, error) {
		if !strings.HasSuffix(req.URL.Path, "/token") {
			return c.http.Transport.RoundTrip(req)
		}
		var racing sync.WaitGroup
		for i := range statuses {
			again := req.Clone(req.Context())
			again.Body, _ = req.GetBody()
			racing.Go(func() {
				resp, err := c.replicas[i%2].http.Transport.RoundTrip(again)
				if err == nil {
					statuses[i] = resp.StatusCode
					resp.Body.Close()
				}
			})
		}
		racing.Wait()
		return nil, io.EOF
	})).idms
	_, err := idms.Login(t.Context(), "alice", password, nil)
	text := fmt.Sprint(statuses)
	if strings.Count(text, "200") != 1 || strings.Count(text, "400") != len(statuses)-1 {
		t.Errorf("one code gave %s (%v)", text, err)
	}
}

// notifyAcross has subscribers at both replicas, and writes at each in turn: also
// while neither listens to the database.
func notifyAcross(t *testing.T, c *core, one, other *replica) {
	a := newAudience(c)
	for i, r := range []*replica{one, other, one} {
		if i == 2 {
			c.database.SQL("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name LIKE 'mcxcore%'")
		}
		must.Succeed(t, r.contacts().write(t.Context(), i))
		must.Succeed(t, r.members().write(t.Context(), i))
		must.Succeed(t, must.Err(r.admin.Rekey(t.Context(), busy, admin.Rekey{})))
		a.awaitCurrent()
	}
}

func withdrawEverywhere(t *testing.T, c *core, one, _ *replica) {
	bob, err := one.admin.MintToken(t.Context(), admin.TokenRequest{Login: "bob"})
	must.Succeed(t, err)
	old, err := c.busyKey(t.Context())
	must.Succeed(t, err)
	c.apply("users: [{login: bob, disabled: true}]")
	for _, r := range c.replicas {
		for _, root := range []string{c.cms.Root, c.gms.Root} {
			server := xcap.Client{Root: root, HTTPClient: r.http, Token: func(context.Context) (string, error) { return bob.AccessToken, nil }}
			eventually(t, func() error {
				if _, err := server.Get(t.Context(), "xcap-caps/global/index", xcap.Precondition{}); statusOf(err) != http.StatusUnauthorized {
					return fmt.Errorf("%s answers a disabled user with %w", root, err)
				}
				return nil
			})
		}
	}
	eventually(t, func() error {
		id, err := c.busyKey(t.Context())
		if id == old {
			return errors.New("the disabled user's group has its old key")
		}
		return err
	})
}

// rotateEverywhere tells one replica of new keys. The other must not wait for its
// next poll, 30 s later, to stop signing with revoked ones.
func rotateEverywhere(t *testing.T, c *core, one, other *replica) {
	must.Succeed(t, must.Err(one.admin.RotateSigningKey(t.Context(), admin.KeyRotation{})))
	minted, err := other.admin.MintToken(t.Context(), admin.TokenRequest{Login: "alice"})
	must.Succeed(t, err)
	c.token = minted.AccessToken
	for _, r := range c.replicas {
		must.Succeed(t, r.admin.RefreshKeyring(t.Context(), admin.GMS))
	}
	must.Succeed(t, must.Err(one.admin.RotateMasterKey(t.Context(), admin.Rotation{})))
	must.Succeed(t, one.admin.RefreshKeyring(t.Context(), admin.GMS))
	start := time.Now()
	eventually(t, func() error { return must.Err(c.trySwitchOn(other)) })
	took := time.Since(start)
	if took > 20*time.Second {
		t.Errorf("the other replica signed with revoked keys for %v", took)
	}
}

func TestCrashOfAReplicaAndTheDatabase(t *testing.T) {
	t.Parallel()
	c := startCore(t, pgtest.Start(t), 2)
	rng, l := newRand(), newLoad(c)
	for round := range max(*rounds/2, 1) {
		victim := c.replicas[rng.IntN(2)]
		l.during(func() {
			sleepUpTo(rng, 100*time.Millisecond)
			for _, p := range victim.processes {
				p.kill()
			}
			victim.down.Store(true)
			l.awaitProgress()
			if round%2 == 0 {
				c.failStore(rng)
				l.awaitProgress()
			}
		})
		// The victim stays down, so its subscribers can only have been taken over.
		l.audit()
		l.refresh()
		c.start()
	}
	l.finish()
}
