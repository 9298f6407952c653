package docserver

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap"
)

// The roles of an xcap.Caller, besides the name of each service whose scope for
// this server it holds. They are stored with subscriptions.
const (
	roleUser    = "user"
	roleServer  = "server"
	roleGMS     = "at-gms" // the scopes meant are those of group management
	roleDialect = "dialect:"
)

var services = oidc.Services()

// caller translates for the usages. A user whose service IDs differ gets all
// three as aliases, in the order of services.
func (k Kind) caller(who *auth.Caller) xcap.Caller {
	c := xcap.Caller{ID: who.Name(), Trusted: who.Admin, Roles: make([]string, 0, 6)}
	switch ids := who.IDs; {
	case ids != oidc.ServiceIDs{}:
		c.Roles = append(c.Roles, roleUser)
		if ids.MCPTT != ids.MCVideo || ids.MCPTT != ids.MCData {
			c.Aliases = []string{ids.MCPTT, ids.MCVideo, ids.MCData}
		}
	case who.Server != "":
		c.Roles = append(c.Roles, roleServer)
	case !who.Anonymous():
		c.ID = "subject:" + c.ID // a login or subject must never pass for a service ID
	}
	for _, s := range services {
		if who.Can(k.resource(), s) {
			c.Roles = append(c.Roles, string(s))
		}
	}
	if k == GMS {
		c.Roles = append(c.Roles, roleGMS)
	}
	if who.Dialect != dialect.Default {
		c.Roles = append(c.Roles, roleDialect+string(who.Dialect))
	}
	return c
}

// InScope reports whether the caller has this server's scope for a service
// (mcptt, mcvideo or mcdata), or for any if service is empty.
func InScope(c xcap.Caller, service string) bool {
	return slices.ContainsFunc(services, func(s oidc.Service) bool {
		return (service == "" || service == string(s)) && c.Has(string(s))
	})
}

// NeedScope is [InScope] as a refusal.
func NeedScope(c xcap.Caller, service string) error {
	if InScope(c, service) {
		return nil
	}
	kind, wanted := CMS, services
	if c.Has(roleGMS) {
		kind = GMS
	}
	if service != "" {
		wanted = []oidc.Service{oidc.Service(service)}
	}
	who := auth.Caller{Subject: c.ID} // holds no scope, so the guard words the refusal
	return refusal(who.Require(context.Background(), kind.resource(), wanted...))
}

// ServiceID returns a user's ID in a service, or "" if the caller has none.
func ServiceID(c xcap.Caller, service string) string {
	i := slices.Index(services, oidc.Service(service))
	switch {
	case i < 0 || !c.Has(roleUser):
		return ""
	case len(c.Aliases) == len(services):
		return c.Aliases[i]
	}
	return c.ID
}

// Dialect returns the caller's dialect.
func Dialect(c xcap.Caller) dialect.Name {
	for _, role := range c.Roles {
		if name, ok := strings.CutPrefix(role, roleDialect); ok {
			return dialect.Name(name)
		}
	}
	return dialect.Default
}

// IsServer reports whether the caller is on the authorized MC server list
// (TS 24.484 section 6.2.3).
func IsServer(c xcap.Caller) bool { return c.Has(roleServer) }

// refusal words an error of the guard for the engine.
func refusal(err error) error {
	e, ok := errors.AsType[*auth.Error](err)
	if !ok {
		return err
	}
	h := http.Header{}
	return &xcap.Error{Status: auth.Challenge(h, e), Phrase: e.Text, Rule: e.Rule, Challenge: h.Get("WWW-Authenticate")}
}

// authenticate lets a request without credentials through as anonymous, since
// a handset reads some documents before it can log in.
func (s *Server) authenticate(r *http.Request) (xcap.Caller, error) {
	who, err := s.Guard.Request(r)
	if err != nil && !errors.Is(err, auth.ErrNoCredentials) {
		return xcap.Caller{}, refusal(err)
	}
	c := s.identified(r.Context(), who)
	if r.Method == http.MethodGet && who.Dialect.Documents().AlwaysSendDocument {
		r.Header.Del("If-None-Match")
	}
	return c, checkIntendedIdentity(r, c)
}

func (s *Server) identified(ctx context.Context, who *auth.Caller) xcap.Caller {
	if who.Lax {
		_ = who.Require(ctx, s.options.Kind.resource()) // only for its finding: lax checks never refuse
	}
	return s.options.Kind.caller(who)
}

// checkIntendedIdentity refuses a sender who claims to be somebody else. The
// claim itself proves nothing.
func checkIntendedIdentity(r *http.Request, c xcap.Caller) error {
	const rule = "OMA XDM Core 5.1.2"
	claims := r.Header["X-3gpp-Intended-Identity"]
	if claims == nil || c.ID == "" || c.Trusted {
		return nil
	}
	if id := strings.Trim(claims[0], `"<> `); !c.Owns(id) {
		return &xcap.Error{Status: http.StatusForbidden, Rule: rule, Phrase: "X-3GPP-Intended-Identity is " + id + ", but the sender is " + c.ID}
	}
	return nil
}
