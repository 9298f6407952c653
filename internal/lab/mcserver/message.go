package mcserver

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// maxID bounds each identifier that a client chooses.
const maxID = 255

// The warning codes of TS 24.379 4.4, beside those of mcsip.
const (
	warnAuthorisation = 101
	warnIMessage      = 136
	warnUnknownUser   = 141
	warnAlias         = 201
)

// A message is a request with its body in clear.
type message struct {
	*sipserver.Request
	protection
	parts []mcsip.Part
	infos []mcsip.Body // one for each info part
	note  mcsip.NoteFunc
}

func (s *Server) read(ctx context.Context, r *sipserver.Request) (*message, error) {
	return s.readBody(ctx, r, r.Request)
}

// readBody reads the body of from, which is r or a request inside it.
func (s *Server) readBody(ctx context.Context, r *sipserver.Request, from *sip.Request) (*message, error) {
	sent, err := mcsip.PartsOf(from)
	if err != nil {
		return nil, err
	}
	m := &message{Request: r, note: exchange.Findings(ctx)}
	m.parts, m.protection, err = s.unprotect(ctx, r, sent)
	if err != nil {
		return nil, err
	}
	if m.protected {
		_, r.Clear = mcsip.Join(slices.DeleteFunc(slices.Clone(m.parts), isKeyOrSignature))
	}
	for _, part := range m.parts {
		if mcsip.InfoService(part) == "" {
			continue
		}
		info, err := mcsip.ReadInfo(m.note, part)
		if err == nil {
			err = checkInfo(info, clearInfo(sent, info.Service))
		}
		if err != nil {
			return nil, err
		}
		m.infos = append(m.infos, info)
	}
	return m, nil
}

func isKeyOrSignature(p mcsip.Part) bool {
	return p.Type == mcsip.MIKEYType || p.Type == mcsip.SignedType
}

// clearInfo returns what a service's info part does not encrypt.
func clearInfo(sent []mcsip.Part, service string) mcsip.Body {
	part, _ := mcsip.Find(sent, mcsip.InfoTypeOf(service))
	info, _ := mcsip.ReadInfo(func(_, _ string) {}, part) // the error is that some of it is encrypted
	return info
}

func checkInfo(info, inClear mcsip.Body) error {
	if max(len(info.ClientID), len(info.RequestURI)) > maxID {
		return sipserver.Refuse(sip.StatusBadRequest, "TS 24.379 F.1", "a client ID or request URI has more than %d bytes", maxID)
	}
	if info.Token != "" && info.ClientID != "" && (inClear.Token == "") != (inClear.ClientID == "") {
		return warn(sip.StatusForbidden, mcsip.WarnDecryption, "TS 24.379 7.3.2", "only one of the access token and the client ID is encrypted")
	}
	return nil
}

// warn is a refusal with one of the standard's warning codes.
func warn(status, code int, rule, format string, args ...any) *notify.Error {
	e := sipserver.Refuse(status, rule, format, args...)
	e.Warning = code
	return e
}

// info returns the first info part, or an empty one.
func (m *message) info() mcsip.Body {
	if len(m.infos) == 0 {
		return mcsip.Body{}
	}
	return m.infos[0]
}

// service returns the service that a request is for, or "" if nothing says. The
// body decides, since some clients address the bare domain.
func (m *message) service(ofPresence string) mcdoc.Service {
	named := mcdoc.Service(cmp.Or(m.info().Service, ofPresence, strings.ToLower(m.Incoming.Request.Recipient.User)))
	if slices.Contains(mcdoc.Services, named) {
		return named
	}
	return ""
}

// sender returns the client that a request without a token comes from. If the
// registration has several, the request's tag, user and client ID pick one.
// s.mu is held.
func (s *Server) sender(m *message, service mcdoc.Service, clientID string) (*client, error) {
	info, tag := m.info(), m.Header("SIP-If-Match")
	own := s.clientsOf(m.Request)
	if tag != "" && m.Incoming.Request.Method == sip.PUBLISH {
		own = slices.DeleteFunc(own, func(c *client) bool { return !slices.Contains(c.Tags[:], tag) })
		if len(own) == 0 {
			return nil, unknownTag()
		}
	}
	own = slices.DeleteFunc(own, func(c *client) bool { return c.Service != cmp.Or(service, c.Service) })
	if len(own) == 0 {
		return nil, notAuthorised(m, service)
	}
	own = prefer(own, func(c *client) bool { return c.User == cmp.Or(info.CallingUser, info.RequestURI) })
	own = prefer(own, func(c *client) bool { return c.ClientID == cmp.Or(info.ClientID, clientID) })
	return own[0], nil
}

// findSender is sender for a caller that does not hold s.mu.
func (s *Server) findSender(ctx context.Context, m *message, service mcdoc.Service, clientID string) (c *client, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c, err = s.sender(m, service, clientID); err == nil {
		exchange.Identify(ctx, c.User)
	}
	return c, err
}

// stillOn refuses a client that was logged off while s.mu was not held.
func (s *Server) stillOn(m *message, c *client) error {
	if s.clients[c.id] != c {
		return notAuthorised(m, c.Service)
	}
	return nil
}

// prefer keeps the clients that match, if any do.
func prefer(clients []*client, match func(*client) bool) []*client {
	if !slices.ContainsFunc(clients, match) {
		return clients
	}
	return slices.DeleteFunc(clients, func(c *client) bool { return !match(c) })
}

func notAuthorised(m *message, service mcdoc.Service) error {
	why := "it has sent no access token for " + cmp.Or(string(service), "any service") + " in a REGISTER or a poc-settings PUBLISH, or has been logged off"
	if m.SideFlow {
		why = "the request came by another connection than the registration and the access token"
	}
	return warn(sip.StatusNotFound, warnUnknownUser, "TS 24.379 7.3.4", "%s is not authorised: %s", m.Registration.IMPU, why)
}

func unknownTag() error {
	return sipserver.Refuse(412, "RFC 3903 6", "SIP-If-Match names no publication of this client; publish again without it")
}

// isOwn reports whether a request that names id is about the client's own user.
func (c *client) isOwn(id string) bool { return id == "" || mcid.Same(id, c.User) }

// published answers a PUBLISH.
func published(m *message, tag, lifetime string) *sip.Response {
	res := m.Reply(sip.StatusOK)
	sipnet.Add(res, "SIP-ETag", tag)
	sipnet.Add(res, "Expires", lifetime)
	return res
}

// checkPublish applies RFC 3903 6 to the tag of one of c's publications.
func checkPublish(m *message, c *client, kind publication) error {
	tag := m.Header("SIP-If-Match")
	if tag != "" && (c == nil || tag != c.Tags[kind]) {
		return unknownTag()
	}
	return nil
}

var errNeitherTagNorBody = sipserver.Refuse(sip.StatusBadRequest, "RFC 3903 6", "a PUBLISH needs a body or SIP-If-Match")
