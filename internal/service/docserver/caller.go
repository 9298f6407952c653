package docserver

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap"
)

var services = oidc.Services()

// A role is what kind of party a caller is.
type role uint8

const (
	otherRole  role = iota // anonymous, or an administrator with no service ID
	userRole               // has a service ID
	serverRole             // is on the authorized MC server list
)

// rights is what the usages need to know of a caller beyond its identities. It
// travels in xcap.Caller.Details, and follows from the auth.Caller that is stored
// in xcap.Caller.Session.
type rights struct {
	role     role
	resource oidc.Resource // what this server's scopes open
	access   auth.Access
	dialect  dialect.Name
}

func rightsOf(c xcap.Caller) rights {
	r, _ := c.Details.(rights) // the zero value has no scope
	return r
}

// caller translates for the usages. A user whose service IDs differ gets all
// three as aliases, in the order of services.
func (k Kind) caller(who *auth.Caller) xcap.Caller {
	c := xcap.Caller{ID: who.Name(), Trusted: who.Admin}
	r := rights{resource: k.resource(), access: who.Access, dialect: who.Dialect}
	if who.Lax || who.Admin {
		r.access = auth.FullAccess
	}
	ids := who.IDs
	switch {
	case ids != oidc.ServiceIDs{}:
		r.role = userRole
		if ids.MCPTT != ids.MCVideo || ids.MCPTT != ids.MCData {
			c.Aliases = []string{ids.MCPTT, ids.MCVideo, ids.MCData}
		}
	case who.Server != "":
		r.role = serverRole
	case !who.Anonymous():
		c.ID = "subject:" + c.ID // a login or subject must never pass for a service ID
	}
	c.Details = r
	return c
}

// storedCaller returns who opened a subscription. With an error, it is the
// anonymous caller.
func (s *Server) storedCaller(c xcap.Caller) (*auth.Caller, error) {
	anonymous := &auth.Caller{Dialect: s.env.Config.Dialect}
	if c.Session == "" {
		return anonymous, nil
	}
	who := new(auth.Caller)
	if err := json.Unmarshal([]byte(c.Session), who); err != nil {
		return anonymous, err
	}
	return who, nil
}

// restoreCaller completes the caller of a subscription that comes from the store.
func (s *Server) restoreCaller(stored xcap.Caller) xcap.Caller {
	who, _ := s.storedCaller(stored) // track ends a subscription that is damaged
	c := s.options.Kind.caller(who)
	c.Session = stored.Session
	s.afterResuming.Reset(time.Second)
	return c
}

// scopeHolder returns a caller with the scopes of c, and the services to test.
func scopeHolder(c xcap.Caller, service string) (who auth.Caller, wanted []oidc.Service) {
	if service != "" {
		wanted = []oidc.Service{oidc.Service(service)}
	}
	return auth.Caller{Subject: c.ID, Access: rightsOf(c).access}, wanted
}

// InScope reports whether the caller has this server's scope for a service
// (mcptt, mcvideo or mcdata), or for any if service is empty.
func InScope(c xcap.Caller, service string) bool {
	who, wanted := scopeHolder(c, service)
	return who.Can(rightsOf(c).resource, wanted...)
}

// NeedScope is [InScope] as a refusal.
func NeedScope(c xcap.Caller, service string) error {
	if InScope(c, service) {
		return nil
	}
	who, wanted := scopeHolder(c, service)
	return refusal(who.Require(context.Background(), rightsOf(c).resource, wanted...))
}

// ServiceID returns a user's ID in a service, or "" if the caller has none.
func ServiceID(c xcap.Caller, service string) string {
	i := slices.Index(services, oidc.Service(service))
	switch {
	case i < 0 || rightsOf(c).role != userRole:
		return ""
	case len(c.Aliases) == len(services):
		return c.Aliases[i]
	}
	return c.ID
}

// Dialect returns the caller's dialect.
func Dialect(c xcap.Caller) dialect.Name { return rightsOf(c).dialect }

func (s *Server) switches(c xcap.Caller) dialect.Switches {
	return s.env.Config.Dialects.Of(Dialect(c))
}

// IsServer reports whether the caller is on the authorized MC server list
// (TS 24.484 section 6.2.3).
func IsServer(c xcap.Caller) bool { return rightsOf(c).role == serverRole }

// refusal converts an error of the guard into one of the engine.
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
	if r.Method == http.MethodGet && s.switches(c).AlwaysSendDocument {
		r.Header.Del("If-None-Match")
	}
	if err := checkIntendedIdentity(r, c); err != nil {
		return c, err
	}
	return c, s.budgets.admitWrite(r, c)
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
	id := strings.Trim(claims[0], `"<> `)
	if !c.Owns(id) {
		return &xcap.Error{Status: http.StatusForbidden, Rule: rule, Phrase: "X-3GPP-Intended-Identity is " + id + ", but the sender is " + c.ID}
	}
	return nil
}
