package mcserver

import (
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
)

const aliasRule = "TS 24.379 9A.2.2.2.3"

// activate makes the wanted aliases the client's, as far as the service
// configuration allows (TS 24.379 9A.2.2.3.3). s.mu is held, here and below.
func (s *Server) activate(ch *change, note mcsip.NoteFunc, c *client, w wish) error {
	p := s.core.profile(c.user(), c.Settings)
	unlisted := without(w.ids, p.aliases)
	if len(unlisted) > 0 {
		return warn(sip.StatusForbidden, warnAlias, aliasRule, "the profile of %s does not list the alias %s", c.User, unlisted[0])
	}
	var active, offered []string
	for _, id := range w.ids {
		alias := s.core.serviceConfig(c.Service).aliases[id]
		others := s.otherHolders(c, id)
		mayTakeOver := alias.Takeover && p.rights[mayTakeOverAliases]
		switch {
		case !slices.Contains(alias.Users, c.User):
			note(aliasRule, id+" is not activated: the service configuration does not list "+c.User+" for it")
		case slices.Contains(c.Aliases, id) || alias.MaxActivations == 0 || len(others) < alias.MaxActivations:
			active = append(active, id)
		case mayTakeOver && w.TakeOver:
			s.takeAway(ch, name{c.Service, others[0]}, id)
			active = append(active, id)
		case mayTakeOver:
			offered = append(offered, id)
		default:
			note(aliasRule, id+" is not activated: it has reached max-simultaneous-activations")
		}
	}
	s.setAliases(ch, c, active, offered)
	ch.announce(c.user().topic(aliasesOfUser), w.PublishID)
	return nil
}

// otherHolders returns the other users who hold an alias, sorted.
func (s *Server) otherHolders(c *client, alias string) []string {
	var users []string
	for holder := range s.holders[name{c.Service, alias}.topic(holdersOfAlias)] {
		if holder.User != c.User {
			users = append(users, holder.User)
		}
	}
	slices.Sort(users)
	return slices.Compact(users)
}

func (s *Server) takeAway(ch *change, from name, alias string) {
	for _, c := range s.byUser[from] {
		s.setAliases(ch, c, without(c.Aliases, []string{alias}), c.Offered)
	}
}

// mayHold reports whether the profile and the service configuration both give a
// client an alias.
func (s *Server) mayHold(c *client, alias string) bool {
	return slices.Contains(s.core.profile(c.user(), c.Settings).aliases, alias) &&
		slices.Contains(s.core.serviceConfig(c.Service).aliases[alias].Users, c.User)
}
