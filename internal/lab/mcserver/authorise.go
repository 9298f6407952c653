package mcserver

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/oidc"
)

const (
	authorisationRule = "TS 24.379 7.3.2"
	// These bound the tables where no document sets a limit.
	maxClientsPerUser         = 256
	maxClientsPerRegistration = 32
)

// tooManyClients gives each service's warning code for its limit.
var tooManyClients = map[mcdoc.Service]int{mcdoc.MCPTT: 164, mcdoc.MCVideo: 166, mcdoc.MCData: 228}

// A grant is an access token that has been accepted for one service.
type grant struct {
	user     name
	clientID string
	caller   *auth.Caller
}

// Register authorises the services whose tokens a handset's REGISTER carries,
// all or none, and completes res. That REGISTER is r itself, or lies inside a
// third-party one. One with no token leaves the authorisations as they are.
func (s *Server) Register(ctx context.Context, r *sipserver.Request, register *sip.Request, res *sip.Response) error {
	m, err := s.readBody(ctx, r, register)
	if err != nil {
		return err
	}
	var grants []grant
	for _, info := range m.infos {
		if info.Token == "" || slices.ContainsFunc(grants, func(g grant) bool { return string(g.user.service) == info.Service }) {
			continue
		}
		g, err := s.checkToken(ctx, m, info, mcsip.Settings{})
		if err != nil {
			return err
		}
		grants = append(grants, g)
	}
	return s.update(ctx, r, func(ch *change) error {
		for _, g := range grants {
			if err := s.checkLimits(m, g, mcsip.Settings{}); err != nil {
				return err
			}
		}
		var bound []*client
		for _, g := range grants {
			bound = append(bound, s.bind(ch, m, g, mcsip.Settings{}))
		}
		s.addMultipleDevices(res, m, bound...)
		return nil
	})
}

// checkToken also brings the documents that the authorisation depends on up to date.
func (s *Server) checkToken(ctx context.Context, m *message, info mcsip.Body, settings mcsip.Settings) (grant, error) {
	service := oidc.Service(info.Service)
	caller, err := s.guard.Token(ctx, info.Token)
	if err == nil {
		err = caller.Require(ctx, oidc.Calls, service)
	}
	if refused, ok := errors.AsType[*auth.Error](err); ok && refused.Status != http.StatusServiceUnavailable {
		return grant{}, warn(sip.StatusForbidden, warnAuthorisation, refused.Rule, "%s", refused.Text)
	}
	if err != nil {
		return grant{}, err
	}
	g := grant{user: name{mcdoc.Service(service), caller.IDs.Of(service)}, clientID: cmp.Or(info.ClientID, m.Registration.IMPU), caller: caller}
	if g.user.id == "" {
		return grant{}, warn(sip.StatusForbidden, warnAuthorisation, authorisationRule, "the access token has no %s_id", service)
	}
	if m.csk != nil && !caller.Is(m.csk.User) {
		return grant{}, warn(sip.StatusNotAcceptableHere, warnIMessage, "TS 33.180 5.4", "the CSK is from %s, but the token is that of %s", m.csk.User, g.user.id)
	}
	exchange.Identify(ctx, g.user.id)
	if info.ClientID == "" {
		m.note(authorisationRule, "there is no "+info.Service+"-client-id; the public identity stands in for it")
	}
	if err := s.core.loadUser(ctx, g.user); err != nil {
		return grant{}, err
	}
	p := s.core.profile(g.user, settings)
	if p.missing {
		m.note(authorisationRule, "the CMS has no "+info.Service+" profile of "+g.user.id+"; the user gets no special right")
	}
	return g, s.core.loadGroups(ctx, p.implicitGroups)
}

// checkLimits is called with s.mu held, as is bind.
func (s *Server) checkLimits(m *message, g grant, settings mcsip.Settings) error {
	if m.Registration.Ended() {
		return notAuthorised(m, g.user.service)
	}
	returning := s.find(g.user, g.clientID)
	isOther := func(c *client) bool { return c != returning }
	limit := min(cmp.Or(s.core.profile(g.user, settings).maxClients, s.core.serviceConfig(g.user.service).maxClients, maxClientsPerUser), maxClientsPerUser)
	others := count(s.byUser[g.user], isOther)
	if others >= limit && returning == nil {
		return warn(sip.StatusBusyHere, tooManyClients[g.user.service], authorisationRule,
			"%s has %d clients authorised already, which is the limit; log one off", g.user.id, others)
	}
	// Side flows have a count of their own, so they cannot crowd the handset out.
	sameFlow := func(c *client) bool { return isOther(c) && c.Side.Addr.IsValid() == m.SideFlow }
	if count(s.byRegistration[m.Registration], sameFlow) >= maxClientsPerRegistration {
		return warn(sip.StatusBusyHere, tooManyClients[g.user.service], authorisationRule,
			"one registration may have at most %d authorisations", maxClientsPerRegistration)
	}
	return nil
}

func count(clients []*client, match func(*client) bool) (n int) {
	for _, c := range clients {
		if match(c) {
			n++
		}
	}
	return n
}

// bind authorises a client. One that only renews its token keeps all that it has.
// One that returns by another registration replaces its old binding.
func (s *Server) bind(ch *change, m *message, g grant, settings mcsip.Settings) *client {
	c := s.find(g.user, g.clientID)
	if c != nil && c.registration != m.Registration {
		s.remove(ch, c, "noresource")
		c = nil
	}
	if c == nil {
		c = &client{id: sipnet.Token(), registration: m.Registration, record: record{
			Service: g.user.service, User: g.user.id, ClientID: g.clientID, Registration: m.Registration.ID, Settings: settings,
		}}
		s.add(c)
		s.affiliate(ch, m.note, c, s.core.profile(g.user, settings).implicitGroups)
		ch.touch(c, g.user.topic(affiliationsOfUser))
		s.core.needed.raise()
	}
	c.Caller, c.Side = *g.caller, m.Side()
	s.keepKey(c, m.protection)
	ch.touch(c, g.user.topic(settingsOfUser))
	return c
}

// addMultipleDevices tells a user who now has several clients (TS 24.379 7.3.3).
func (s *Server) addMultipleDevices(res *sip.Response, m *message, bound ...*client) {
	var parts []mcsip.Part
	for _, c := range bound {
		if len(s.byUser[c.user()]) > 1 {
			parts = append(parts, mcsip.Body{Service: string(c.Service), MultipleDevices: true}.Parts()...)
		}
	}
	if m.protected && parts != nil {
		parts = s.protect(m.csk, parts...).Parts
	}
	mcsip.SetParts(res, parts...)
}

// publishSettings authorises a client, changes its settings or logs it off
// (TS 24.379 7.3.3 to 7.3.5).
func (s *Server) publishSettings(ctx context.Context, m *message) (*sip.Response, error) {
	lifetime, err := m.Lifetime(sipserver.MaxLifetime)
	if err != nil {
		return nil, err
	}
	if len(m.parts) == 0 && m.Header("SIP-If-Match") == "" {
		return nil, errNeitherTagNorBody
	}
	var settings mcsip.Settings
	part, hasSettings := mcsip.Find(m.parts, mcsip.SettingsType)
	if hasSettings {
		settings, err = mcsip.ReadSettings(m.note, part)
		if err != nil {
			return nil, err
		}
	}
	client, err := s.publisher(ctx, m, settings, lifetime)
	if err != nil {
		return nil, err
	}
	tag := sipnet.Token()
	res := published(m, tag, sipnet.FormatSeconds(min(lifetime, sipserver.MaxLifetime)))
	return res, s.update(ctx, m.Request, func(ch *change) error {
		c, err := client(ch)
		if err != nil {
			return err
		}
		if lifetime == 0 {
			s.remove(ch, c, "noresource")
			return nil
		}
		c.Tags[ownSettings], c.Expires = tag, time.Time{}
		if lifetime < sipserver.MaxLifetime {
			c.Expires = time.Now().Add(lifetime)
		}
		ch.touch(c)
		if hasSettings {
			c.Settings = settings
			ch.touch(c, c.user().topic(settingsOfUser))
		}
		if m.info().Token != "" {
			s.addMultipleDevices(res, m, c)
		}
		return nil
	})
}

// publisher returns the function that, under s.mu, finds or authorises the
// client of a settings PUBLISH.
func (s *Server) publisher(ctx context.Context, m *message, settings mcsip.Settings, lifetime time.Duration) (func(*change) (*client, error), error) {
	existing := func(*change) (*client, error) {
		c, err := s.sender(m, m.service(""), "")
		if err != nil {
			return nil, err
		}
		exchange.Identify(ctx, c.User)
		if !c.isOwn(m.info().RequestURI) {
			return nil, warn(sip.StatusNotFound, warnUnknownUser, "TS 24.379 7.3.4", "this handset is authorised as %s, not as %s", c.User, m.info().RequestURI)
		}
		if m.csk != nil && !c.Caller.Is(m.csk.User) {
			return nil, warn(sip.StatusNotAcceptableHere, warnIMessage, "TS 33.180 5.4", "the CSK is from %s, not from %s", m.csk.User, c.User)
		}
		if err := checkPublish(m, c, ownSettings); err != nil {
			return nil, err
		}
		s.keepKey(c, m.protection)
		return c, nil
	}
	if m.info().Token == "" || lifetime == 0 {
		return existing, nil
	}
	g, err := s.checkToken(ctx, m, m.info(), settings)
	if err != nil && m.Header("SIP-If-Match") != "" && s.hasExpired(m.info().Token) {
		// MCOP's refreshes repeat its first token. The tag shows that it is the same client.
		m.note(authorisationRule, "the refresh repeats an expired access token, which is ignored")
		return existing, nil
	}
	return func(ch *change) (*client, error) {
		if err := cmp.Or(checkPublish(m, s.find(g.user, g.clientID), ownSettings), s.checkLimits(m, g, settings)); err != nil {
			return nil, err
		}
		return s.bind(ch, m, g, settings), nil
	}, err
}

func (s *Server) hasExpired(token string) bool {
	claims, err := oidc.ParseUnverified(token)
	return err == nil && s.env.Clock.Now().After(claims.Expiry)
}
