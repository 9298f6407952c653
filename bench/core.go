package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/load"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

const (
	groupSize = 50
	// stepTimeout bounds the wait for one request or for a server to start.
	stepTimeout = time.Minute
)

// A core is the four services, each in a process, on the default settings.
type core struct {
	*labdir.Folder
	admin    *admin.Client
	services map[admin.Service]*process
	listed   []user // in the roster's order, in which neighbours share their groups
	users    []user // the same shuffled, so that a run through them jumps about in the store
}

type user struct {
	login, id, token string
	groups           []string
}

func (b *bench) startCore(ctx context.Context) (*core, error) {
	dir, err := os.MkdirTemp(b.dir, "core")
	if err != nil {
		return nil, err
	}
	cfg, err := lab.Init(ctx, lab.Plan{Dir: dir, FreePorts: true, Configure: b.configure})
	if err != nil {
		return nil, err
	}
	c := &core{services: map[admin.Service]*process{}}
	c.Folder, err = labdir.Of(cfg)
	if err != nil {
		return nil, err
	}
	c.admin = c.Admin()
	for _, s := range admin.Services() {
		c.services[s], err = b.startProcess(ctx, string(s), "--config", c.Path(labdir.ConfigFile))
		if err != nil {
			return nil, err
		}
		if err := c.await(ctx, c.admin.URL(s)+"/readyz"); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (b *bench) configure(cfg *config.Config) {
	cfg.Log.Level = "warn"
	cfg.IdMS.AccessLifetime = 24 * time.Hour // longer than any run
	for _, s := range admin.Services() {
		cfg.Server(string(s)).TLS.Off = b.Plain
	}
	cfg.MatchSchemes()
}

// await returns once a GET of url succeeds.
func (c *core) await(ctx context.Context, url string) error {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		resp, err := c.HTTP().Do(req)
		if err == nil {
			resp.Body.Close()
			if resp.StatusCode == http.StatusOK {
				return nil
			}
		}
	}
	return fmt.Errorf("waiting for %s: %w", url, ctx.Err())
}

// populate provisions n users as mcx load does, and gives each a token that the
// CMS has seen, as after a handset's first request.
func (b *bench) populate(ctx context.Context, c *core, n int) error {
	population := load.Population(n, groupSize, "")
	if _, err := roster.NewCore(c.admin).Apply(ctx, population, roster.Options{Progress: b.progress}); err != nil {
		return err
	}
	groups := map[string][]string{}
	for _, g := range population.Groups {
		for _, m := range g.Members {
			groups[m.User] = append(groups[m.User], c.uri(g.ID))
		}
	}
	c.listed = make([]user, n)
	err := b.forAll(ctx, "minting tokens", n, func(i int) (err error) {
		login := population.Users[i].Login
		u := user{login: login, id: c.uri(login), groups: groups[login]}
		c.listed[i], err = c.withNewToken(ctx, u)
		if err != nil {
			return err
		}
		return must.Err(c.cms(c.listed[i]).Get(ctx, u.profile(), always))
	})
	for _, i := range rand.New(rand.NewPCG(1, 2)).Perm(n) {
		c.users = append(c.users, c.listed[i])
	}
	return err
}

func (c *core) uri(name string) string { return "sip:" + name + "@" + c.Config.Domain }

func (c *core) withNewToken(ctx context.Context, u user) (user, error) {
	token, err := c.admin.MintToken(ctx, admin.TokenRequest{Login: u.login})
	u.token = token.AccessToken
	return u, err
}

// at returns one of the services as a target.
func (c *core) at(s admin.Service) target {
	return c.target(c.services[s], c.Config.Server(string(s)).Listen)
}

// sum adds up the four services' answers to a question.
func (c *core) sum(question string) (total int64, err error) {
	for _, p := range c.services {
		n, err := p.ask(question)
		if err != nil {
			return 0, err
		}
		total += n
	}
	return total, nil
}

func (c *core) CPU() (time.Duration, error) {
	cpu, err := c.sum(askCPU)
	return time.Duration(cpu), err
}

func (c *core) profile(dir string) error {
	for name, p := range c.services {
		if _, err := p.ask(askProfile + filepath.Join(dir, fmt.Sprintf("%s-%d", name, len(c.users)))); err != nil {
			return err
		}
	}
	return nil
}

// freeAddress returns a loopback address whose port was free a moment ago.
func freeAddress() (string, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return l.Addr().String(), l.Close()
}
