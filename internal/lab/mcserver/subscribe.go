package mcserver

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/xml/xmlsec"
)

const (
	subscribeRule = "TS 24.379 9.2.2.2.4"
	// maxDocument keeps a NOTIFY under 64 KiB, beyond which MCOP stops answering.
	maxDocument = 56 << 10
)

// subscribe starts a subscription to settings, affiliations, aliases or a
// group's status.
func (s *Server) subscribe(ctx context.Context, m *message) (*sip.Response, error) {
	c, err := s.findSender(ctx, m, m.service(""), "")
	if err != nil {
		return nil, err
	}
	terms := sipserver.Terms{Owner: c.id, Who: c.User, Protected: m.protected}
	terms.Topic, err = s.topicOf(ctx, m, c)
	if err != nil {
		return nil, err
	}
	if err := checkSubscriptionLifetime(m, terms.Topic); err != nil {
		return nil, err
	}
	part, filtered := mcsip.Find(m.parts, mcsip.FilterType)
	if filtered && terms.Topic.Kind != statusOfGroup {
		terms.Filter, err = mcsip.ReadFilter(m.note, part)
		if err != nil {
			return nil, err
		}
		if len(terms.Filter) > maxID || xmlsec.IsEncryptedURI(terms.Filter) {
			terms.Filter = ""
		}
	}
	err = s.update(ctx, m.Request, func(ch *change) error {
		err := cmp.Or(s.stillOn(m, c), s.mayWatch(c, terms.Topic))
		if err == nil && m.csk != nil && c.Caller.Is(m.csk.User) {
			s.keepKey(c, m.protection)
			ch.touch(c)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return s.notifier.Subscribe(ctx, m.Request, terms)
}

// topicOf tells what a SUBSCRIBE asks for, and brings the documents that decide
// on it up to date.
func (s *Server) topicOf(ctx context.Context, m *message, c *client) (sipserver.Topic, error) {
	info := m.info()
	target := name{c.Service, info.RequestURI}
	if c.isOwn(target.id) {
		target = c.user()
	}
	switch {
	case m.Event() == settingsEvent:
		return target.topic(settingsOfUser), nil
	case info.RequestType == mcsip.AliasStatusRequest:
		return target.topic(aliasesOfUser), nil
	case target == c.user() && info.CallingGroup == "":
		return target.topic(affiliationsOfUser), nil
	case target == c.user():
		target.id = info.CallingGroup
	}
	// A user goes before a group of the same ID, which anybody could have created.
	if err := cmp.Or(s.core.loadUser(ctx, c.user()), s.core.loadUser(ctx, target)); err != nil {
		return sipserver.Topic{}, err
	}
	if !s.core.profile(target, mcsip.Settings{}).missing {
		return target.topic(affiliationsOfUser), nil
	}
	return target.topic(statusOfGroup), s.core.loadGroups(ctx, []string{target.id})
}

// checkSubscriptionLifetime lets a short subscription to affiliations pass: a
// 423 makes MCOP repeat that request without end.
func checkSubscriptionLifetime(m *message, topic sipserver.Topic) error {
	if topic.Kind == settingsOfUser {
		return nil
	}
	_, err := checkForever(m)
	if err != nil && topic.Kind == affiliationsOfUser {
		m.note(subscribeRule, "Expires should be 4294967295, or 0 to fetch once")
		return nil
	}
	return err
}

// mayWatch is the one access rule of subscriptions. It is applied again to each
// NOTIFY. s.mu is held, here and below.
func (s *Server) mayWatch(c *client, topic sipserver.Topic) error {
	switch {
	case topic.Kind == statusOfGroup:
		why, _ := s.core.whyNoMember(c.user(), topic.ID)
		if why != "" {
			return sipserver.Refuse(sip.StatusForbidden, subscribeRule, "%s is neither a user nor a group that %s is a member of", topic.ID, c.User)
		}
		return nil
	case nameOf(topic) == c.user():
		return nil
	case topic.Kind == affiliationsOfUser:
		return s.needRight(c, maySeeAffiliations)
	}
	return sipserver.Refuse(sip.StatusForbidden, subscribeRule, "%s cannot follow the %s of %s", c.User, topic.Kind, topic.ID)
}

func (s *Server) render(v sipserver.View) sipserver.Content {
	part, csk, ok := s.document(v)
	switch {
	case !ok:
		return sipserver.Content{}
	case v.Protected:
		return s.protect(csk, part)
	}
	return sipserver.Content{Parts: []mcsip.Part{part}}
}

// document returns a topic's state and its subscriber's CSK, if that subscriber
// may still see it.
func (s *Server) document(v sipserver.View) (part mcsip.Part, csk *mcsip.CSK, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	watcher := s.clients[v.Owner]
	if watcher == nil || s.mayWatch(watcher, v.Topic) != nil {
		return part, nil, false
	}
	if v.Protected {
		csk = s.keyOf(watcher)
	}
	if v.Topic.Kind == settingsOfUser {
		var all []mcsip.ClientSettings
		for _, c := range s.clientsFor(v, watcher) {
			all = append(all, mcsip.ClientSettings{ClientID: c.ClientID, Settings: c.Settings})
		}
		return mcsip.SettingsPart(all...), csk, true
	}
	p := s.presence(v, watcher)
	p.Tuples = fitting(p.Tuples, v.Protected)
	return p.Part(), csk, true
}

// clientsFor returns the clients that a NOTIFY reports. The subscriber's own
// comes first, because MCOP takes the first tuple for its own.
func (s *Server) clientsFor(v sipserver.View, watcher *client) []*client {
	clients := slices.DeleteFunc(slices.Clone(s.byUser[nameOf(v.Topic)]), func(c *client) bool { return v.Filter != "" && c.ClientID != v.Filter })
	own := slices.Index(clients, watcher)
	if own > 0 {
		clients[0], clients[own] = clients[own], clients[0]
	}
	return clients
}

func (s *Server) presence(v sipserver.View, watcher *client) mcsip.Presence {
	p := mcsip.Presence{Service: v.Topic.Service, Entity: v.Topic.ID, PublishID: v.Cause}
	// Nothing lapses while its client is authorised: no known client renews it.
	expires := s.env.Clock.Now().Add(sipserver.MaxLifetime)
	switch v.Topic.Kind {
	case statusOfGroup:
		p.Kind, p.Tuples = mcsip.GroupStatus, s.groupStatus(v.Topic, expires)
	case aliasesOfUser:
		p.Kind = mcsip.Aliases
		for _, c := range s.clientsFor(v, watcher) {
			all := append(entries(c.Aliases, mcsip.Activated, expires), entries(c.Offered, mcsip.TakeOverPossible, time.Time{})...)
			p.Tuples = append(p.Tuples, mcsip.Tuple{ID: c.ClientID, Entries: all})
		}
	default:
		for _, c := range s.clientsFor(v, watcher) {
			p.Tuples = append(p.Tuples, mcsip.Tuple{ID: c.ClientID, Entries: entries(c.Groups, mcsip.Affiliated, expires)})
		}
	}
	return p
}

func entries(ids []string, status string, expires time.Time) []mcsip.Entry {
	var all []mcsip.Entry
	for _, id := range ids {
		all = append(all, mcsip.Entry{ID: id, Status: status, Expires: expires})
	}
	return all
}

func (s *Server) groupStatus(group sipserver.Topic, expires time.Time) []mcsip.Tuple {
	byUser := func(a, b *client) int {
		return cmp.Or(strings.Compare(a.User, b.User), strings.Compare(a.ClientID, b.ClientID))
	}
	var tuples []mcsip.Tuple
	for _, c := range slices.SortedFunc(maps.Keys(s.holders[group]), byUser) {
		if len(tuples) == 0 || tuples[len(tuples)-1].ID != c.User {
			tuples = append(tuples, mcsip.Tuple{ID: c.User})
		}
		last := &tuples[len(tuples)-1]
		last.Entries = append(last.Entries, mcsip.Entry{ID: c.ClientID, Expires: expires})
	}
	return tuples
}

// fitting returns as many tuples as fit in maxDocument, and at least the first.
func fitting(tuples []mcsip.Tuple, protected bool) []mcsip.Tuple {
	const markup, encryption = 80, 140 // about what each ID adds to its own length
	size := 0
	add := func(id string) {
		size += len(id) + markup
		if protected {
			size += len(id)/3 + encryption
		}
	}
	for i, t := range tuples {
		add(t.ID)
		for _, e := range t.Entries {
			add(e.ID)
		}
		if size > maxDocument && i > 0 {
			return tuples[:i]
		}
	}
	return tuples
}
