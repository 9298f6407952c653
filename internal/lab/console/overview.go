package console

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/tool/docedit"
)

type overviewPage struct {
	Services []serviceState
	Period   *keyPeriod
	Handset  []setting
	SIP      []setting // nil without an IMS
	CA       *authority
}

type serviceState struct {
	Name, Role, URL string
	Problem         string // empty if it is ready
	Figure, Link    string
}

type keyPeriod struct {
	admin.KeyDomain
	Now             time.Time
	Moved           bool
	Elapsed, Length int64 // seconds
}

// A setting is one thing to type into a handset.
type setting struct{ Name, Value string }

var roles = map[admin.Service]string{
	admin.IdMS: "Identity management", admin.KMS: "Key management", admin.CMS: "Configuration", admin.GMS: "Group management",
	admin.IMS: "With the MC server",
}

func (v *visit) showOverview() error {
	ctx, cancel := context.WithTimeout(v.ctx, checkTimeout)
	defer cancel()
	services := admin.Services()
	if v.core.HasIMS() {
		services = append(services, admin.IMS)
	}
	page := overviewPage{Services: make([]serviceState, len(services)), SIP: v.sipSettings(), CA: v.authority()}
	var asking sync.WaitGroup
	for i, s := range services {
		asking.Go(func() { page.Services[i] = v.serviceState(ctx, s) })
	}
	asking.Go(func() { page.Period = v.keyPeriod(ctx) })
	clients, _ := v.admin.OAuthClients(ctx) // the IdMS's tile says what is wrong
	page.Handset = v.handsetSettings(v.folder.Endpoints, clients)
	asking.Wait()
	return render(v, "overview", page, nil)
}

func (v *visit) serviceState(ctx context.Context, s admin.Service) serviceState {
	state := serviceState{Name: label(s), Role: roles[s], URL: v.admin.URL(s)}
	err := v.ready(ctx, state.URL)
	if err == nil {
		state.Figure, state.Link, err = v.figure(ctx, s)
	}
	if err != nil {
		state.Problem = strings.Join(explain(err), " ")
	}
	return state
}

func (c *Console) ready(ctx context.Context, base string) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, base+"/readyz", nil)
	if err != nil {
		return err
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	why, err := io.ReadAll(io.LimitReader(resp.Body, 500))
	if resp.StatusCode != http.StatusOK {
		return errors.New(cmp.Or(strings.TrimSpace(string(why)), resp.Status))
	}
	return err
}

// figure returns the count that a service's tile shows, and the page that it links to.
func (v *visit) figure(ctx context.Context, s admin.Service) (text, to string, err error) {
	switch s {
	case admin.IdMS:
		page, err := v.admin.Accounts(ctx, admin.AccountQuery{Limit: 1})
		return count(page.Total, "user"), "/users", err
	case admin.KMS:
		certificates, err := v.admin.Certificates(ctx)
		return count(len(certificates), "certificate"), "", err
	case admin.IMS:
		page, err := v.admin.Handsets(ctx, admin.HandsetQuery{Limit: 1})
		return count(page.Total, "registration"), "/handsets", err
	default:
		page, err := v.admin.Subscriptions(ctx, s, admin.SubscriptionQuery{Limit: 1})
		return count(page.Total, "subscription"), link("/subscriptions", "service", string(s)), err
	}
}

func (v *visit) keyPeriod(ctx context.Context) *keyPeriod {
	domain, err := v.admin.KeyDomain(ctx)
	if err != nil {
		return nil
	}
	now := v.process.Clock.Now()
	return &keyPeriod{
		KeyDomain: domain, Now: now, Moved: v.process.Clock.Offset() != 0,
		Elapsed: now.Unix() - domain.PeriodStart.Unix(), Length: domain.PeriodEnd.Unix() - domain.PeriodStart.Unix(),
	}
}

func (c *Console) handsetSettings(e endpoints.Endpoints, clients []admin.OAuthClient) []setting {
	idms := c.process.Config.IdMS
	settings := []setting{
		{"Domain", e.Domain},
		{"Initial configuration", c.settingsLink()},
		{"IdMS authorization", idms.AuthorizationEndpoint()}, {"IdMS token", idms.TokenEndpoint()},
	}
	for _, client := range clients {
		if !client.Admin {
			settings = append(settings, setting{"Client ID", client.ID})
			for _, uri := range client.RedirectURIs {
				settings = append(settings, setting{"Redirect URI", uri})
			}
		}
	}
	return append(settings,
		setting{"KMS", e.KMS.URL}, setting{"KMS URI", e.KMS.URI},
		setting{"CMS XCAP root", e.CMS.Root}, setting{"CMS identity", e.CMS.PSI}, setting{"CMS SIP address", e.CMS.SIP},
		setting{"GMS XCAP root", e.GMS.Root}, setting{"GMS identity", e.GMS.PSI}, setting{"GMS SIP address", e.GMS.SIP},
		setting{"HTTP proxy", e.Proxy})
}

func (c *Console) sipSettings() []setting {
	e := c.folder.Endpoints
	if e.IMS.SIP == "" {
		return nil
	}
	settings := []setting{{"SIP server (P-CSCF)", e.IMS.SIP}}
	_, tlsPort, _ := net.SplitHostPort(c.process.Config.IMS.SIP.TLSListen) // it is empty without TLS
	if tlsPort != "" {
		settings = append(settings, setting{"Its port for TLS", tlsPort})
	}
	settings = append(settings, setting{"Home domain", "ims." + e.Domain})
	for _, s := range mcdoc.Services {
		settings = append(settings, setting{label(s) + " server", mcid.ServerPSI(string(s), e.Domain)})
	}
	protection := "off"
	if e.SignallingProtection {
		protection = "on"
	}
	return append(settings, setting{"Signalling protection", protection})
}

type subscriptionsPage struct {
	admin.SubscriptionPage
	Service, User string
	Pager         pager
}

func (v *visit) listSubscriptions() error {
	page, service := subscriptionsPage{Service: string(admin.CMS), User: v.field("user")}, admin.CMS
	if v.field("service") == string(admin.GMS) {
		page.Service, service = string(admin.GMS), admin.GMS
	}
	var err error
	page.SubscriptionPage, err = v.admin.Subscriptions(v.ctx, service,
		admin.SubscriptionQuery{User: v.serviceIDs(page.User)[0], After: v.after(), Limit: pageSize})
	page.Pager = v.pager(page.Next)
	return render(v, "subscriptions", page, err)
}

// serviceIDs returns the names of a user who is given by login or ID, the main
// service ID first. It returns at least one.
func (v *visit) serviceIDs(user string) []string {
	if user != "" {
		names, err := v.admin.Names(v.ctx, user)
		if err == nil {
			return names
		}
	}
	return []string{docedit.FullID(v.admin, user)}
}
