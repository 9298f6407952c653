package mcserver

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
)

// logOffWithdrawn logs off disabled users, revoked tokens and lapsed
// publications. It needs neither the CMS nor the GMS.
func (s *Server) logOffWithdrawn(ctx context.Context) {
	now := time.Now()
	s.notifier.Expire(now)
	s.updateInBackground(ctx, func(ch *change) {
		for _, c := range s.clients {
			if s.guard.Withdrawn(&c.Caller) {
				s.remove(ch, c, "rejected")
			} else if !c.Expires.IsZero() && now.After(c.Expires) {
				s.remove(ch, c, "timeout")
			}
		}
	})
}

func (s *Server) updateInBackground(ctx context.Context, fn func(*change)) {
	err := s.update(ctx, nil, func(ch *change) error {
		fn(ch)
		return nil
	})
	if err != nil {
		s.env.Log.Warn("a change of the MC server was not stored", "error", err)
	}
}

// reconcile takes from each client what the documents no longer give it.
// Memberships go first, since there are far fewer groups to read than profiles.
func (s *Server) reconcile(ctx context.Context) {
	users, groups := s.inUse()
	s.core.retain(users, groups)
	if len(users) > 0 {
		s.core.needed.raise()
	}
	s.core.loadMissingGroups(ctx, slices.Collect(maps.Keys(groups)))
	s.updateInBackground(ctx, s.trim)
	if s.core.loadMissingUsers(ctx, slices.Collect(maps.Keys(users))) {
		s.updateInBackground(ctx, s.trim)
	}
}

// inUse returns the users and groups whose documents are needed.
func (s *Server) inUse() (users map[name]bool, groups map[string]bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	users, groups = map[name]bool{}, map[string]bool{}
	for user := range s.byUser {
		users[user] = true
	}
	addGroup := func(topic sipserver.Topic) {
		if topic.Kind == statusOfGroup {
			groups[topic.ID] = true
		}
	}
	for topic := range s.holders {
		addGroup(topic)
	}
	s.notifier.Each(func(t sipserver.Terms) string {
		addGroup(t.Topic)
		return ""
	})
	return users, groups
}

// trim leaves alone whatever depends on a document that has not been read.
func (s *Server) trim(ch *change) {
	for _, c := range s.clients {
		s.setGroups(ch, c, filter(c.Groups, func(group string) bool {
			why, known := s.core.whyNoMember(c.user(), group)
			return why == "" || !known
		}))
		if len(c.Aliases)+len(c.Offered) > 0 && s.core.knows(c.user()) {
			mayHold := func(alias string) bool { return s.mayHold(c, alias) }
			s.setAliases(ch, c, filter(c.Aliases, mayHold), filter(c.Offered, mayHold))
		}
	}
	s.notifier.Each(func(t sipserver.Terms) string {
		c := s.clients[t.Owner]
		if c == nil {
			return "rejected"
		}
		if s.mayWatch(c, t.Topic) == nil {
			return ""
		}
		known := s.core.knows(c.user())
		if t.Topic.Kind == statusOfGroup {
			_, known = s.core.whyNoMember(c.user(), t.Topic.ID)
		}
		if !known {
			return ""
		}
		return "rejected"
	})
}
