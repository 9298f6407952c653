package mcserver

import (
	"context"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/internal/store"
)

// The kinds of topic. They are stored with subscriptions.
const (
	settingsOfUser     = "settings"
	affiliationsOfUser = "affiliations"
	aliasesOfUser      = "aliases"
	statusOfGroup      = "group"
	holdersOfAlias     = "alias"
)

// A name is a user, a group or an alias in one service.
type name struct {
	service mcdoc.Service
	id      string
}

func (n name) topic(kind string) sipserver.Topic {
	return sipserver.Topic{Kind: kind, Service: string(n.service), ID: n.id}
}

func nameOf(t sipserver.Topic) name { return name{mcdoc.Service(t.Service), t.ID} }

const clientRecords store.Table[record] = sipserver.Volatile + "mc-client/"

// A record is the stored part of a client: the binding of a service ID, a client
// ID and a registration (TS 24.379 7.3.2), with all that the client has published.
type record struct {
	Service      mcdoc.Service `json:"service"`
	User         string        `json:"user"`
	ClientID     string        `json:"client_id"`
	Registration string        `json:"registration"`
	// Side is the side flow that presented the token, if one did.
	Side   sipnet.Flow `json:"side,omitzero"`
	Caller auth.Caller `json:"caller"`
	// Expires is set only if the client asked for less than the usual lifetime.
	Expires time.Time `json:"expires,omitzero"`

	// CSK is sealed. Upload is the I_MESSAGE that it came in.
	CSK    []byte `json:"csk,omitempty"`
	Upload []byte `json:"upload,omitempty"`

	Settings mcsip.Settings `json:"settings,omitzero"`
	Groups   []string       `json:"groups,omitempty"`
	Aliases  []string       `json:"aliases,omitempty"`
	Offered  []string       `json:"offered,omitempty"` // aliases that it may take over

	// Tags are the entity tags of its publications (RFC 3903).
	Tags [publicationKinds]string `json:"tags"`
}

// A publication is one of the things that a client publishes.
type publication int

const (
	ownSettings publication = iota
	ownAffiliations
	ownAliases
	othersAffiliations
	publicationKinds
)

// A client is one handset in one service. Server.mu guards its record, but for
// the first three fields, which never change. Its slices are replaced, not changed.
type client struct {
	record
	id           string
	registration *sipserver.Registration
	endReason    string // of its subscriptions, once it is logged off
}

// find returns a user's client by the ID that it gave itself, or nil. s.mu is held.
func (s *Server) find(user name, clientID string) *client {
	i := slices.IndexFunc(s.byUser[user], func(c *client) bool { return c.ClientID == clientID })
	if i < 0 {
		return nil
	}
	return s.byUser[user][i]
}

func (c *client) user() name { return name{c.Service, c.User} }

// serves reports whether a request of the client's registration may act for it.
// A side flow must have presented the token, or know one of the client's tags.
func (c *client) serves(r *sipserver.Request) bool {
	tag := r.Header("SIP-If-Match")
	return !r.SideFlow || r.Flow == c.Side || tag != "" && slices.Contains(c.Tags[:], tag)
}

// A change collects what is to be stored and told after the tables were changed.
type change struct {
	clients []string
	removed []*client
	topics  map[sipserver.Topic]string // with the publication that caused it, if any
}

func (ch *change) touch(c *client, topics ...sipserver.Topic) {
	if len(ch.clients) == 0 || ch.clients[len(ch.clients)-1] != c.id {
		ch.clients = append(ch.clients, c.id)
	}
	for _, topic := range topics {
		ch.announce(topic, ch.topics[topic])
	}
}

func (ch *change) announce(topic sipserver.Topic, cause string) {
	if ch.topics == nil {
		ch.topics = map[sipserver.Topic]string{}
	}
	ch.topics[topic] = cause
}

// update changes the tables and stores the result. Subscribers are told after
// the response to r, if there is one: MCOP drops a change while its PUBLISH is
// unanswered. fn must change nothing if it fails.
func (s *Server) update(ctx context.Context, r *sipserver.Request, fn func(*change) error) error {
	var ch change
	if err := s.locked(func() error { return fn(&ch) }); err != nil {
		return err
	}
	defer r.AfterResponse(func() {
		for _, c := range ch.removed {
			s.notifier.End(c.id, c.endReason)
		}
		for topic, cause := range ch.topics {
			s.notifier.Changed(topic, cause)
		}
	})
	return sipserver.Save(ctx, s.env.Store, clientRecords, &s.mu, func(id string) *record {
		c := s.clients[id]
		if c == nil {
			return nil
		}
		return &c.record
	}, ch.clients...)
}

func (s *Server) locked(fn func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return fn()
}

// add puts a client in the tables. Like those below, it is called with s.mu held.
func (s *Server) add(c *client) {
	s.clients[c.id] = c
	s.byUser.Add(c.user(), c)
	s.byRegistration.Add(c.registration, c)
	s.index(new(change), c, statusOfGroup, nil, c.Groups)
	s.index(new(change), c, holdersOfAlias, nil, c.Aliases)
}

// remove logs a client off, and ends its subscriptions for that reason.
func (s *Server) remove(ch *change, c *client, reason string) {
	s.setGroups(ch, c, nil)
	s.setAliases(ch, c, nil, nil)
	delete(s.clients, c.id)
	s.byUser.Remove(c.user(), c)
	s.byRegistration.Remove(c.registration, c)
	c.endReason = reason
	ch.removed = append(ch.removed, c)
	ch.touch(c, c.user().topic(settingsOfUser), c.user().topic(affiliationsOfUser))
}

func (s *Server) setGroups(ch *change, c *client, groups []string) {
	if !slices.Equal(c.Groups, groups) {
		s.index(ch, c, statusOfGroup, c.Groups, groups)
		c.Groups = groups
		ch.touch(c, c.user().topic(affiliationsOfUser))
	}
}

func (s *Server) setAliases(ch *change, c *client, active, offered []string) {
	if !slices.Equal(c.Aliases, active) || !slices.Equal(c.Offered, offered) {
		s.index(ch, c, holdersOfAlias, c.Aliases, active)
		c.Aliases, c.Offered = active, offered
		ch.touch(c, c.user().topic(aliasesOfUser))
	}
}

// index moves a client from the holders of before to those of after.
func (s *Server) index(ch *change, c *client, kind string, before, after []string) {
	for _, id := range without(before, after) {
		topic := name{c.Service, id}.topic(kind)
		delete(s.holders[topic], c)
		if len(s.holders[topic]) == 0 {
			delete(s.holders, topic)
		}
		ch.announce(topic, "")
	}
	for _, id := range without(after, before) {
		topic := name{c.Service, id}.topic(kind)
		if s.holders[topic] == nil {
			s.holders[topic] = map[*client]bool{}
		}
		s.holders[topic][c] = true
		ch.announce(topic, "")
	}
}

// filter returns a new slice of the IDs that pass.
func filter(ids []string, pass func(string) bool) []string {
	var passed []string
	for _, id := range ids {
		if pass(id) {
			passed = append(passed, id)
		}
	}
	return passed
}

func without(ids, others []string) []string {
	return filter(ids, func(id string) bool { return !slices.Contains(others, id) })
}

// LogOff ends a registration's authorisations in the given services.
// cause is the request that asks for it, or nil.
func (s *Server) LogOff(ctx context.Context, cause *sipserver.Request, r *sipserver.Registration, services ...mcdoc.Service) error {
	return s.update(ctx, cause, func(ch *change) error {
		for _, c := range s.byRegistration[r] {
			if slices.Contains(services, c.Service) {
				s.remove(ch, c, "noresource")
			}
		}
		return nil
	})
}

// Authorisations describes a registration's clients.
func (s *Server) Authorisations(r *sipserver.Registration) []admin.Authorisation {
	s.mu.Lock()
	defer s.mu.Unlock()
	var all []admin.Authorisation
	for _, c := range s.byRegistration[r] {
		all = append(all, admin.Authorisation{
			Service: string(c.Service), User: c.User, ClientID: c.ClientID, Protected: c.CSK != nil, Groups: c.Groups, Aliases: c.Aliases,
		})
	}
	return all
}

// User returns the service ID of the sender of a request, or "".
func (s *Server) User(r *sipserver.Request) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	own := s.clientsOf(r)
	if len(own) == 0 {
		return ""
	}
	return own[0].User
}

// clientsOf returns the clients that a request may act for.
func (s *Server) clientsOf(r *sipserver.Request) []*client {
	return slices.DeleteFunc(slices.Clone(s.byRegistration[r.Registration]), func(c *client) bool { return !c.serves(r) })
}
