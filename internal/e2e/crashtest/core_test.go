//go:build linux

package crashtest

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/store/postgres/pgtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap"
)

const (
	alice    = "sip:alice@mcx.example"
	password = "correct horse"
	// The load rekeys and enlarges the busy group, and leaves the quiet one alone.
	busy  = "sip:busy@mcx.example"
	quiet = "sip:quiet@mcx.example"

	contacts = "resource-lists/users/" + alice + "/index"

	population = `
users: [{login: alice, password: ` + password + `}, {login: bob}]
groups:
  - {id: "` + busy + `", members: [alice, bob]}
  - {id: "` + quiet + `", members: [alice]}
`
)

// A core is one or more replicas of all four services. Its own client sends each
// request to a replica picked at random.
type core struct {
	*client
	replicas []*replica
	database *pgtest.Server // nil on bbolt

	t      testing.TB
	folder *labdir.Folder
	token  string // alice's
}

// A replica is the four services on a loopback address of their own.
type replica struct {
	*client
	host      string
	processes map[admin.Service]*process
	down      atomic.Bool // taken out of the load balancer
}

// onBothStores runs test on bbolt and on PostgreSQL, with one replica.
func onBothStores(t *testing.T, test func(*testing.T, *core)) {
	t.Parallel()
	t.Run("bbolt", func(t *testing.T) { test(t, startCore(t, nil, 1)) })
	t.Run("PostgreSQL", func(t *testing.T) { test(t, startCore(t, pgtest.Start(t), 1)) })
}

// startCore starts all processes at once on empty stores, and provisions them.
func startCore(t testing.TB, database *pgtest.Server, replicas int) *core {
	url := ""
	if database != nil {
		url = database.NewDatabase()
	}
	c := newCore(t, database, url, replicas)
	c.start()
	c.provision()
	return c
}

// newCore prepares the folders, and starts nothing. url leads to database.
func newCore(t testing.TB, database *pgtest.Server, url string, replicas int) *core {
	if testing.Short() {
		t.Skip("starting and killing processes takes many seconds")
	}
	c := &core{t: t, database: database}
	plan := lab.Plan{Dir: t.TempDir(), Site: config.Site{Host: servicetest.Host()}, FreePorts: true, Configure: func(cfg *config.Config) {
		cfg.IdMS.Algorithm = "ES256"
		cfg.CMS.Subscriptions.NotifyInterval = 200 * time.Millisecond
		cfg.GMS.Subscriptions.NotifyInterval = 200 * time.Millisecond
	}}
	plan.Store = url
	cfg, err := lab.Init(t.Context(), plan)
	must.Succeed(t, err)
	c.folder, err = labdir.Of(cfg)
	must.Succeed(t, err)
	for range replicas {
		c.replicas = append(c.replicas, c.newReplica())
	}
	c.client = c.newClient(anyOf(c.replicas))
	for _, s := range admin.Services() {
		c.balance(cfg.Server(string(s)).Listen)
	}
	return c
}

func (c *core) provision() {
	t := c.t
	c.apply(population)
	minted, err := c.admin.MintToken(t.Context(), admin.TokenRequest{Login: "alice"})
	must.Succeed(t, err)
	c.token = minted.AccessToken
	_, err = c.cms.Put(t.Context(), contacts, "application/resource-lists+xml",
		[]byte(`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list name="all"/></resource-lists>`), xcap.Precondition{})
	must.Succeed(t, err)
}

func (c *core) newReplica() *replica {
	cfg := c.folder.Config
	r := &replica{host: servicetest.Host(), processes: map[admin.Service]*process{}}
	for _, s := range admin.Services() {
		prefix := "MCX_" + strings.ToUpper(string(s))
		env := []string{prefix + "_LISTEN=" + r.own(cfg.Server(string(s)).Listen)}
		sip := cfg.SIP(string(s))
		if sip != nil {
			env = append(env, prefix+"_SIP_LISTEN="+r.own(sip.Listen), prefix+"_SIP_ADDRESS="+r.own(sip.Address))
		}
		r.processes[s] = newProcess(c.t, cfg.Dir, s, env)
	}
	transport := c.folder.Transport.Clone()
	transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, r.own(address))
	}
	c.t.Cleanup(transport.CloseIdleConnections)
	r.client = c.newClient(transport)
	return r
}

// own returns the replica's counterpart of an advertised address.
func (r *replica) own(address string) string {
	return r.host + address[strings.LastIndexByte(address, ':'):]
}

// balance is the TCP load balancer through which the services reach each other.
func (c *core) balance(address string) {
	var ln net.Listener
	eventually(c.t, func() (err error) { // a child may hold the port between fork and exec
		ln, err = net.Listen("tcp", address)
		return err
	})
	c.t.Cleanup(func() { ln.Close() })
	go func() {
		for front, err := ln.Accept(); err == nil; front, err = ln.Accept() {
			go c.relay(front, address)
		}
	}()
}

func (c *core) relay(front net.Conn, address string) {
	defer front.Close()
	for _, i := range rand.Perm(len(c.replicas)) {
		back, err := net.Dial("tcp", c.replicas[i].own(address))
		if err == nil {
			go func() {
				defer back.Close()
				_, _ = io.Copy(back, front)
			}()
			_, _ = io.Copy(front, back)
			return
		}
	}
}

type anyOf []*replica

// RoundTrip passes over a replica that is down, as a load balancer does.
func (all anyOf) RoundTrip(req *http.Request) (*http.Response, error) {
	i := rand.N(len(all))
	if all[i].down.Load() {
		i = (i + 1) % len(all)
	}
	return all[i].http.Transport.RoundTrip(req)
}

func (c *core) processes() (all []*process) {
	for _, r := range c.replicas {
		for _, s := range admin.Services() {
			all = append(all, r.processes[s])
		}
	}
	return all
}

// start starts whatever is down, and waits until all is ready.
func (c *core) start() {
	c.t.Helper()
	for _, p := range c.processes() {
		p.start()
	}
	c.probes("/readyz").await(c.t)
	for _, r := range c.replicas {
		r.down.Store(false)
	}
}

// probes are a GET of path at every process.
func (c *core) probes(path string) requests {
	all := requests{}
	for i, r := range c.replicas {
		for _, s := range admin.Services() {
			all[fmt.Sprintf("%s of %s %d", path, s, i)] = func(ctx context.Context) error { return r.get(ctx, r.admin.URL(s)+path) }
		}
	}
	return all
}

func (c *core) apply(text string) {
	c.t.Helper()
	r, err := roster.Parse("roster", []byte(text))
	must.Succeed(c.t, err)
	_, err = roster.NewCore(c.admin).Apply(c.t.Context(), r, roster.Options{})
	must.Succeed(c.t, err)
}

// switchOn takes every step of alice's handset at one replica.
func (c *core) switchOn(r *replica) *ue.Handset {
	c.t.Helper()
	handset, err := c.trySwitchOn(r)
	must.Succeed(c.t, err)
	return handset
}

func (c *core) trySwitchOn(r *replica) (*ue.Handset, error) {
	e := c.folder.Endpoints
	e.CMS.SIP, e.GMS.SIP = r.own(e.CMS.SIP), r.own(e.GMS.SIP)
	handset := ue.New(ue.Options{Endpoints: e, Transport: r.http.Transport, Login: "alice", Token: c.token, Timeout: labtest.Patience})
	defer handset.Close()
	return handset, handset.SwitchOn(c.t.Context())
}

// A client speaks every HTTP protocol of the core over one transport.
type client struct {
	http     *http.Client
	admin    *admin.Client
	idms     *oidc.Client // a handset's
	cms, gms *xcap.Client // the administrator's
}

func (c *core) newClient(transport http.RoundTripper) *client {
	e := c.folder.Endpoints
	plain, privileged := &http.Client{Transport: transport}, admin.NewClient(e, transport, c.folder.AdminToken)
	return &client{
		http: plain, admin: privileged,
		idms: &oidc.Client{Issuer: e.IdMS.Issuer, ID: roster.DefaultClientID, RedirectURI: roster.DefaultRedirectURI, HTTPClient: plain},
		cms:  &xcap.Client{Root: e.CMS.Root, HTTPClient: privileged.HTTP},
		gms:  &xcap.Client{Root: e.GMS.Root, HTTPClient: privileged.HTTP},
	}
}

// get returns any status but 200 as an *admin.Error.
func (c *client) get(ctx context.Context, url string) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body)
	if resp.StatusCode != http.StatusOK {
		return admin.Errorf(resp.StatusCode, "%s: %s", url, body)
	}
	return nil
}

func user(n int) string { return fmt.Sprintf("sip:u%d@mcx.example", n) }

// missing returns the numbers whose user the text does not name.
func missing(numbers []int, text string) []int {
	return slices.DeleteFunc(slices.Clone(numbers), func(n int) bool { return strings.Contains(text, user(n)) })
}
