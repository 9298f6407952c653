package roster

import (
	"context"
	"slices"
)

// checkDialects refuses a dialect that the core does not know, unless the entry
// has it already. The operator may define dialects, so only the core can tell.
func (p *plan) checkDialects(ctx context.Context) error {
	type use struct {
		line int
		name string
	}
	var uses []use
	note := func(at *source, name *string, stored string) {
		if value(name) != "" && *name != stored {
			uses = append(uses, use{at.at("dialect"), *name})
		}
	}
	for _, u := range p.people {
		if u.entry != nil {
			note(&u.entry.source, u.entry.Dialect, value(u.old).Dialect)
		}
	}
	for _, s := range p.roster.Servers {
		note(&s.source, s.Dialect, p.peers.serverDialects[s.ID])
	}
	for _, c := range p.roster.Clients {
		note(&c.source, c.Dialect, p.peers.clientDialects[c.ID])
	}
	if uses == nil {
		return nil
	}
	known, err := p.admin.Dialects(ctx)
	if err != nil {
		return err
	}
	for _, u := range uses {
		if !slices.Contains(known, u.name) {
			p.fail(u.line, "unknown dialect %q%s", u.name, choices(u.name, known))
		}
	}
	return nil
}
