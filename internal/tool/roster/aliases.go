package roster

import (
	"context"
	"fmt"
	"slices"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
)

// Alias holds the settings of a functional alias. The users' entries say who
// may activate it.
type Alias struct {
	ID             string  `yaml:"id"` // a bare name stands for sip:NAME@DOMAIN
	MaxActivations *uint16 `yaml:"max_activations"`
	Takeover       *bool   `yaml:"takeover"`

	source
}

// defaultAlias has one holder at a time. Taking it over still needs the right
// allow-takeover-functional-alias-other-user, which users lack by default.
func defaultAlias(id string) build.Alias {
	return build.Alias{ID: id, MaxActivations: 1, Takeover: true}
}

func (f *faults) checkAlias(a *Alias) {
	if a.ID == "" {
		f.fail(a.line, "this alias has no id")
	}
	if a.MaxActivations != nil && *a.MaxActivations == 0 {
		f.fail(a.at("max_activations"), "max_activations must be at least 1")
	}
}

// planAliases expands the aliases' names, and checks the IDs that result.
func (p *plan) planAliases(context.Context) error {
	lines := firstLines{}
	for _, a := range p.roster.Aliases {
		id := p.GroupID(a.ID)
		if a.ID != "" && p.checkNewID(a.at("id"), "the alias", id) {
			p.unique(lines, a.at("id"), "alias", id)
		}
	}
	for _, u := range p.people {
		entry := value(u.entry)
		if entry.Aliases == nil {
			continue
		}
		u.aliases = []string{}
		for _, ref := range entry.Aliases {
			id := p.GroupID(ref)
			if ref != "" && p.checkNewID(entry.at("aliases"), "the alias", id) && !slices.Contains(u.aliases, id) {
				u.aliases = append(u.aliases, id)
			}
		}
	}
	return nil
}

// touchesAliases reports whether the service configurations may have to change.
func (p *plan) touchesAliases() bool {
	return p.resets() || p.roster.Aliases != nil || slices.ContainsFunc(p.people, func(u *person) bool {
		return u.aliases != nil || u.deleted || u.old != nil && u.old.IDs() != u.account.IDs()
	})
}

// updateAliases brings one service configuration into line with the plan.
func (p *plan) updateAliases(doc []byte, s Service) ([]byte, error) {
	stored, err := build.ReadAliases(doc, s)
	if err != nil {
		return nil, err
	}
	list := aliasList{aliases: stored, index: map[string]int{}}
	for i, a := range stored {
		list.index[a.ID] = i
	}
	listed := map[string]Alias{}
	for _, entry := range p.roster.Aliases {
		listed[list.get(p.GroupID(entry.ID)).ID] = entry
	}
	p.updateAliasUsers(&list, s)
	if p.resets() {
		list.aliases = p.pruneAliases(list.aliases, listed)
	}
	for i := range list.aliases {
		a := &list.aliases[i]
		override(&a.Takeover, listed[a.ID].Takeover)
		override(&a.MaxActivations, asInt(listed[a.ID].MaxActivations))
	}
	return build.UpdateAliases(doc, s, list.aliases)
}

// aliasList is the functional aliases of one service, in their stored order.
type aliasList struct {
	aliases []build.Alias
	index   map[string]int
}

// get adds the alias if it is missing.
func (l *aliasList) get(id string) *build.Alias {
	if _, ok := l.index[id]; !ok {
		l.index[id] = len(l.aliases)
		l.aliases = append(l.aliases, defaultAlias(id))
	}
	return &l.aliases[l.index[id]]
}

// updateAliasUsers makes each alias's user list follow the users' entries, and
// the changes of their IDs. A user who stays keeps their place in the list.
func (p *plan) updateAliasUsers(list *aliasList, s Service) {
	holders := map[string]*person{}
	for _, u := range p.people {
		if u.old != nil {
			holders[*idOf(u.old, s)] = u
		}
	}
	for _, u := range p.people {
		if !u.deleted {
			holders[*idOf(&u.account, s)] = u
		}
	}
	type use struct{ alias, user string }
	present := map[use]bool{}
	admit := func(a *build.Alias, user string) {
		if user != "" && !present[use{a.ID, user}] {
			present[use{a.ID, user}] = true
			a.Users = append(a.Users, user)
		}
	}
	for i := range list.aliases {
		a := &list.aliases[i]
		before := a.Users
		a.Users = nil
		for _, id := range before {
			u := holders[id]
			if u == nil {
				admit(a, id)
			} else if !u.deleted && (u.aliases == nil || slices.Contains(u.aliases, a.ID)) {
				admit(a, *idOf(&u.account, s))
			}
		}
	}
	for _, u := range p.people {
		for _, id := range u.aliases {
			admit(list.get(id), *idOf(&u.account, s))
		}
	}
}

// pruneAliases keeps the aliases that the roster names, with default settings.
func (p *plan) pruneAliases(aliases []build.Alias, listed map[string]Alias) []build.Alias {
	held := map[string]bool{}
	for _, u := range p.people {
		for _, id := range u.aliases {
			held[id] = true
		}
	}
	var kept []build.Alias
	for _, a := range aliases {
		if _, ok := listed[a.ID]; ok || held[a.ID] {
			reset := defaultAlias(a.ID)
			reset.Users = a.Users
			kept = append(kept, reset)
		}
	}
	return kept
}

// exportAliases lists the aliases on which the three services agree.
func (c *Core) exportAliases(ctx context.Context, r *Roster) error {
	type settings struct {
		id          string
		activations int
		takeover    bool
	}
	seen := map[settings]int{}
	for _, s := range mcdoc.Services {
		doc, _, err := fetch(ctx, c.cms, s.ServiceConfigPath())
		if doc == nil {
			return err
		}
		aliases, err := build.ReadAliases(doc, s)
		if err != nil {
			return fmt.Errorf("reading %s: %w", s.ServiceConfigPath(), err)
		}
		for _, a := range aliases {
			key := settings{a.ID, a.MaxActivations, a.Takeover}
			seen[key]++
			if seen[key] == len(mcdoc.Services) && mcid.Check(a.ID) == nil {
				r.Aliases = append(r.Aliases, Alias{ID: a.ID, MaxActivations: narrow[uint16](a.MaxActivations), Takeover: &a.Takeover})
			}
		}
	}
	return nil
}
