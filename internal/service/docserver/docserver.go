// Package docserver is what the CMS and the GMS share: the XCAP engine and its
// notifier on a service's store and sockets, with callers identified as
// TS 24.482 annex A and TS 24.484 section 6.3.13 say. Each of the two adds only
// its application usages.
package docserver

import (
	"context"
	"math"
	"net/http"
	"time"

	"github.com/go-chi/chi/v5"
	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/service/docserver/substore"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/service/keyring"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// Kind says which scopes open a server's documents.
type Kind int

// The kinds of server.
const (
	CMS Kind = iota
	GMS
)

func (k Kind) resource() oidc.Resource {
	if k == GMS {
		return oidc.GroupManagement
	}
	return oidc.ConfigManagement
}

// Options is what differs between the CMS and the GMS.
type Options struct {
	Kind     Kind
	Settings config.Documents
	Usages   []*xcap.Usage
	// Direct gives the entries of a SUBSCRIBE that has no list, from its auid
	// parameter and the instance ID in its Contact; either may be empty. If
	// Direct or its result is nil, the SUBSCRIBE is refused.
	Direct func(t *xcap.Txn, c xcap.Caller, auid, instance string) []string
	// Peer recognizes another server of this kind among the identities that a
	// trusted SIP core asserts, and returns the identity that its SUBSCRIBE is
	// to be authorized as, or "".
	Peer func(asserted []string, body mcsip.Body) string
	// Track is [notify.Config.Track].
	Track func(s notify.Subscription, live bool)
}

// A Server is a complete [service.Service].
type Server struct {
	XCAP     *xcap.Server
	Notifier *notify.Notifier
	Guard    *auth.Guard
	// Keys holds the identity keys of the PSI and, at the GMS, of the signer.
	Keys *keyring.Ring

	// Interceptor may be set before Run.
	Interceptor Interceptor

	options  Options
	env      *service.Env
	vault    *service.Vault
	keeper   *substore.Keeper
	inClear  clearDiffs
	budgets  *budgets
	checkDue chan struct{} // signals that some callers' access may have ended
	// afterResuming has the dialogs checked once no more come from the store.
	afterResuming *time.Timer
}

// New builds the server on env. It answers SIP once Run is called.
func New(ctx context.Context, env *service.Env, o Options) (*Server, error) {
	s := &Server{options: o, env: env, vault: env.Vault, checkDue: make(chan struct{}, 1)}
	s.afterResuming = time.AfterFunc(lapseInterval, s.checkDialogsSoon)
	var err error
	s.Guard, err = auth.New(ctx, env)
	if err != nil {
		return nil, err
	}
	s.Keys, err = keyring.New(ctx, env, env.Config.ServiceIdentities(env.Name)...)
	if err != nil {
		return nil, err
	}
	limits := o.Settings.XCAP
	s.budgets = newBudgets(env.Name, limits, env.Clock.Now)
	usages := make([]*xcap.Usage, len(o.Usages))
	for i, u := range o.Usages {
		usages[i] = s.budgets.metered(*u)
	}
	s.XCAP, err = xcap.NewServer(xcap.Config{
		Root: o.Settings.XCAPRoot(), Store: engineStore{env.Store}, Usages: usages, Now: env.Clock.Now,
		Authenticate: s.authenticate, Finding: s.noteFinding, Refused: noteRefusal, ListsOthers: IsServer,
		MaxDocumentSize: limits.MaxDocumentBytes, MaxDepth: limits.MaxDepth,
		CacheSize: limits.CacheBytes, BodyTimeout: limits.StallTimeout,
	})
	if err != nil {
		return nil, err
	}
	s.keeper = substore.New(env.Store, env.Config.Store != "", env.Log)
	s.Notifier, err = notify.NewNotifier(s.notifierConfig(env))
	if err != nil {
		return nil, err
	}
	s.Guard.OnChange(func(auth.Change) { s.checkDialogsSoon() })
	s.registerMetrics(env.Metrics)
	return s, nil
}

// Routes serves XCAP below /xcap. The engine reads the rest of the target itself.
func (s *Server) Routes(r chi.Router) {
	r.Handle("/xcap", s.XCAP)
	r.Handle("/xcap/*", service.Coalesce(s.XCAP))
}

// AdminOnly lets through only requests with a token of the admin scope.
func (s *Server) AdminOnly(next http.Handler) http.Handler { return s.Guard.AdminOnly(next) }

// Ready returns nil once tokens can be checked.
func (s *Server) Ready() error { return s.Guard.Ready() }

// Run serves SIP and follows the IdMS and the KMS until ctx ends.
func (s *Server) Run(ctx context.Context) error {
	defer s.afterResuming.Stop()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return s.Guard.Run(ctx) })
	group.Go(func() error { return s.Keys.Run(ctx) })
	group.Go(func() error { return s.keeper.Run(ctx, s.Notifier) })
	group.Go(func() error {
		s.endLapsedDialogs(ctx)
		return nil
	})
	group.Go(func() error {
		s.env.Clock.Every(ctx, lapseInterval, s.checkDialogsSoon)
		return nil
	})
	return group.Wait()
}

// Tree returns the root of a document as the engine has parsed it. It is absent
// for a nil document, and if the store has failed, in which case the transaction fails too.
func Tree(d *xcap.Document) xmldoc.Element {
	if d == nil {
		return xmldoc.Element{}
	}
	tree, _ := xcap.Derived(d, xmldoc.Limits{Depth: math.MaxInt, Size: math.MaxInt}.Parse)
	return tree.Root()
}

func (s *Server) noteFinding(ctx context.Context, c xcap.Caller, rule, text string) (refuse bool) {
	exchange.Finding(ctx, rule, text)
	return s.switches(c).Strict
}

func noteRefusal(ctx context.Context, c xcap.Caller, err *xcap.Error) {
	if c.Trusted && err.Status == http.StatusNotFound {
		return // provisioning asks for what may not exist yet
	}
	exchange.Refusal(ctx, err.Rule, err.Error())
}
