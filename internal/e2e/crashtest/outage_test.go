//go:build linux

package crashtest

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/docedit"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/xcap"
)

type requests map[string]func(context.Context) error

func (c *core) aliceToken(context.Context) (string, error) { return c.token, nil }

func (c *core) kms() *kmsapi.Client {
	e := c.folder.Endpoints.KMS
	return &kmsapi.Client{URL: e.URL, KMSURI: e.URI, UserURI: alice, HTTPClient: c.http, Token: c.aliceToken}
}

// writes are the requests that need a commit, in every protocol.
func (l *load) writes() requests {
	all := requests{
		"keyprov": func(ctx context.Context) error { return must.Err(l.kms().KeySet(ctx, alice, time.Time{})) },
		"GMOP": func(ctx context.Context) error {
			return must.Err(docedit.Regroup(ctx, l.admin, mcdoc.TemporaryGroup{ID: "incident", Constituents: []string{busy, quiet}}))
		},
	}
	for _, w := range l.writers {
		all[w.name] = func(ctx context.Context) error {
			w.next++
			err := w.write(ctx, w.next)
			if err == nil {
				w.acknowledged = append(w.acknowledged, w.next)
			}
			return err
		}
	}
	for i, topic := range topics {
		all["SUBSCRIBE to "+topic] = func(ctx context.Context) error { return l.subscribe(ctx, l.replicas[0], topic, "udp") }
		all["refresh of "+topic] = func(ctx context.Context) error { return l.listeners[2*i].Refresh(ctx, "", nil) }
	}
	return all
}

// reads are the requests that need the store but no commit.
func (l *load) reads() requests {
	issuer := l.folder.Endpoints.IdMS.Issuer
	all := requests{
		"JWKS":               func(ctx context.Context) error { return l.get(ctx, issuer+"/idms/jwks") },
		"client credentials": func(ctx context.Context) error { return must.Err(l.folder.AdminToken(ctx)) },
		"KMS init":           func(ctx context.Context) error { return must.Err(l.kms().Init(ctx)) },
		"GET before login": func(ctx context.Context) error {
			return l.get(ctx, l.cms.Root+"/"+mcdoc.UEInitConfigPath("urn:uuid:00000000-0000-8000-8000-000000000000"))
		},
		"GET of a collection": func(ctx context.Context) error {
			return must.Err(l.cms.Get(ctx, "org.openmobilealliance.xcap-directory/users/"+alice+"/directory.xml", xcap.Precondition{}))
		},
	}
	for _, topic := range topics {
		all["GET of "+topic] = func(ctx context.Context) error { return must.Err(l.current(ctx, topic)) }
	}
	return all
}

// expect makes each request, and wants that status; 200 stands for any success.
func (all requests) expect(t *testing.T, status int) {
	t.Helper()
	for name, request := range all {
		err := request(t.Context())
		if status == http.StatusOK && err != nil || status != http.StatusOK && statusOf(err) != status {
			t.Errorf("%s: want %d, got %d: %v", name, status, statusOf(err), err)
		}
	}
}

// await repeats each request until it succeeds.
func (all requests) await(t testing.TB) {
	t.Helper()
	for _, request := range all {
		eventually(t, func() error { return request(t.Context()) })
	}
}

// On bbolt the disk fills up, and reads go on. On PostgreSQL the database goes away.
func TestOutageGives503AndPasses(t *testing.T) {
	onBothStores(t, func(t *testing.T, c *core) {
		l := newLoad(c)
		l.during(func() {})
		l.audit()
		refused, served := l.writes(), l.reads()
		served.expect(t, http.StatusOK)
		before := c.documents()
		if c.database == nil {
			for _, p := range c.processes() {
				p.limitFiles(0)
			}
			served.expect(t, http.StatusOK)
		} else {
			c.database.Crash()
			maps.Copy(refused, served)
		}
		refused.expect(t, http.StatusServiceUnavailable)
		c.probes("/readyz").expect(t, http.StatusServiceUnavailable)
		c.probes("/healthz").expect(t, http.StatusOK)

		if c.database != nil {
			c.database.Resume()
		}
		for _, p := range c.processes() {
			p.limitFiles(unix.RLIM_INFINITY)
		}
		c.probes("/readyz").await(t)
		after := c.documents()
		if after != before {
			t.Errorf("refused requests changed the documents from\n%s\nto\n%s", before, after)
		}
		served.expect(t, http.StatusOK)
		l.during(func() {})
		l.audit()
		must.Succeed(t, refused["GMOP"](t.Context()))
		l.finish()
	})
}

// documents lists the CMS's and the GMS's, with their ETags.
func (c *core) documents() (listing string) {
	c.t.Helper()
	for _, s := range []admin.Service{admin.CMS, admin.GMS} {
		page, err := c.admin.Documents(c.t.Context(), s, admin.DocumentQuery{})
		must.Succeed(c.t, err)
		listing += fmt.Sprintln(page.Documents)
	}
	return listing
}

func TestNewerFormatIsRefusedByName(t *testing.T) {
	onBothStores(t, func(t *testing.T, c *core) {
		for _, p := range c.processes() {
			p.kill()
			cfg, err := config.Load(p.dir + "/mcx.yaml")
			must.Succeed(t, err)
			s, err := service.OpenStore(t.Context(), cfg, string(p.service))
			must.Succeed(t, err)
			must.Succeed(t, s.Update(t.Context(), func(tx store.Tx) error {
				tx.Put("!format", []byte(strconv.Itoa(store.Format+1)))
				return nil
			}))
			must.Succeed(t, s.Close())

			p.log.Reset()
			p.start()
			name := string(p.service) + "/" + service.StoreFile
			if c.database != nil {
				name = "mcx_" + string(p.service)
			}
			status, log := p.wait(), p.log.String()
			if status != 1 || !strings.Contains(log, name) || !strings.Contains(log, fmt.Sprint("has format ", store.Format+1)) {
				t.Errorf("the %s exited with status %d, and said %q", p.service, status, log)
			}
		}
	})
}
