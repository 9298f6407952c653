package docserver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const subscribeRule = "TS 24.484 6.3.13.3"

// admit decides who a SUBSCRIBE is from and what it asks for. What that caller
// may see is left to the usages.
func (s *Server) admit(ctx context.Context, r *notify.Request) (notify.Grant, error) {
	headers := mcsip.ReadHeaders(exchange.Findings(ctx), r.Message)
	body, csk, err := s.readBody(ctx, r, headers)
	if err != nil {
		return notify.Grant{}, err
	}
	caller, err := s.subscriber(ctx, r, body, headers.Asserted)
	if err != nil {
		return notify.Grant{}, err
	}
	grant := notify.Grant{Caller: caller, Unlimited: caller.Trusted || IsServer(caller), Entries: body.Entries}
	if caller.ID == "" {
		grant.Origin = origin(headers)
	}
	if err := s.budgets.admitSubscribe(subscribeHolder(r, grant)); err != nil {
		return notify.Grant{}, err
	}
	grant.State, err = s.protectedState(csk, caller)
	if err != nil {
		return notify.Grant{}, err
	}
	if grant.Entries == nil && r.Current == nil && s.options.Direct != nil {
		err = s.XCAP.View(ctx, func(t *xcap.Txn) error {
			grant.Entries = s.options.Direct(t, caller, headers.AUID, instanceID(r.Message))
			return nil
		})
	}
	if err == nil && grant.Entries == nil && r.Current == nil && headers.AUID != "" {
		text := fmt.Sprintf("there is no resource list, and the auid %q in the Request-URI is not served here", headers.AUID)
		err = &notify.Error{Status: sip.StatusBadRequest, Rule: subscribeRule, Text: text}
	}
	if err == nil && s.switches(caller).Strict {
		err = firstFinding(ctx)
	}
	return grant, err
}

// origin tells apart the senders without a token, who come only from a trusted
// core. It is never a user's ID, whose budget a made-up From could then use up.
func origin(h mcsip.Headers) string {
	uri := h.From
	if len(h.Asserted) > 0 {
		uri = h.Asserted[0]
	}
	return fmt.Sprintf("<%.255s>", uri)
}

// subscribeHolder returns the name under which a SUBSCRIBE counts as a write.
func subscribeHolder(r *notify.Request, g notify.Grant) string {
	switch {
	case g.Caller.ID != "":
		return budgetHolder(g.Caller)
	case r.Current == nil:
		return g.Origin
	}
	return r.Current.ID // a refresh may come from any peer, and so name any origin
}

// subscriber identifies the sender. A refresh need not repeat the token: the
// dialog keeps the identity, and cannot pass to another.
func (s *Server) subscriber(ctx context.Context, r *notify.Request, body mcsip.Body, asserted []string) (xcap.Caller, error) {
	if r.Current != nil && body.Token == "" {
		return r.Current.Caller, s.checkRefresh(ctx, r.Current, body.Entries)
	}
	who, err := s.Guard.SIP(ctx, body.Token, asserted, r.Peer.Addr())
	if e, ok := errors.AsType[*auth.Error](err); ok && e.Status != http.StatusServiceUnavailable {
		return xcap.Caller{}, &notify.Error{Status: sip.StatusForbidden, Rule: e.Rule, Text: e.Text}
	} else if err != nil {
		return xcap.Caller{}, err
	}
	// Anonymous without an error: no token, but from a trusted core.
	if who.Anonymous() && body.Token == "" && s.options.Peer != nil {
		id := s.options.Peer(asserted, body)
		if id != "" {
			who = s.Guard.Asserted(ctx, id)
		}
	}
	c := s.identified(ctx, who)
	if r.Current != nil && r.Current.Caller.ID != "" && r.Current.Caller.ID != c.ID {
		text := "the subscription is that of " + r.Current.Caller.ID + ", but the token is for " + c.ID
		return xcap.Caller{}, &notify.Error{Status: sip.StatusForbidden, Rule: subscribeRule, Text: text}
	}
	if !who.Anonymous() {
		session, err := json.Marshal(who)
		if err != nil {
			return xcap.Caller{}, err
		}
		c.Session = string(session)
	}
	return c, nil
}

var instanceParameter = regexp.MustCompile(`(?i);\s*\+sip\.instance\s*=\s*"<?([^">]*)`)

// instanceID returns the UE's instance ID from Contact (RFC 5626 section 4.1), or "".
func instanceID(req *sip.Request) string {
	m := instanceParameter.FindStringSubmatch(strings.Join(notify.Header(req, "Contact"), ","))
	if m == nil {
		return ""
	}
	return strings.Clone(m[1])
}

// firstFinding returns the first deviation of the exchange as a refusal.
func firstFinding(ctx context.Context) error {
	e := exchange.From(ctx)
	if e == nil {
		return nil
	}
	for _, note := range e.Notes() {
		if note.Kind == admin.KindFinding {
			return &notify.Error{Status: sip.StatusBadRequest, Rule: note.Rule, Text: note.Text}
		}
	}
	return nil
}
