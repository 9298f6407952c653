package roster

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
)

// A partner's group has its document and its member list at the partner's GMS.
// Here it exists only as an entry in profiles.

// partners is what the core knows of other systems, by domain in lower case.
type partners struct {
	gms map[string]admin.Partner
	kms map[string]admin.Certificate // nil until it is needed
}

func (c *Core) readPartners(ctx context.Context) (partners, error) {
	list, err := c.admin.Partners(ctx)
	known := partners{gms: map[string]admin.Partner{}}
	for _, partner := range list {
		known.gms[strings.ToLower(partner.Domain)] = partner
	}
	return known, err
}

// holdGroup reports whether a partner's GMS holds the group with that ID.
func (ps partners) holdGroup(id string) bool {
	_, ok := ps.gms[mcid.Host(id)]
	return ok
}

func (p *plan) loadPartners(ctx context.Context) (err error) {
	p.partners, err = p.readPartners(ctx)
	return err
}

// loadCertificates reads which KMS serves each domain. This core's own comes
// before an imported one.
func (p *plan) loadCertificates(ctx context.Context) error {
	if p.partners.kms != nil {
		return nil
	}
	certificates, err := p.admin.Certificates(ctx)
	if err != nil {
		return fmt.Errorf("reading the partners' KMS certificates: %w", err)
	}
	p.partners.kms = map[string]admin.Certificate{}
	for _, certificate := range certificates {
		for _, domain := range certificate.Domains {
			domain = mcid.Host(domain)
			_, taken := p.partners.kms[domain]
			if !certificate.Revoked && (!taken || !certificate.External) {
				p.partners.kms[domain] = certificate
			}
		}
	}
	return nil
}

// planPartner looks up the servers of a group, or of a contact who has no
// account here, if the ID is in another system's domain.
func (p *plan) planPartner(ctx context.Context, line int, id string, isGroup bool) error {
	domain := mcid.Host(id)
	if domain == "" || p.isLocal(id) {
		return nil
	}
	if err := p.loadCertificates(ctx); err != nil {
		return err
	}
	certificate, known := p.partners.kms[domain]
	if known && !certificate.External && !isGroup {
		return nil
	}
	gms := p.partners.gms[domain]
	p.servers[id] = build.Servers{KMSURI: certificate.KMSURI, GMSPSI: gms.PSI, TokenEndpoint: gms.TokenEndpoint}
	if !known {
		p.warnOnce(line, "no imported KMS certificate lists the domain %s, so profiles name no KMS for its users and groups; import one and apply again", domain)
	}
	if isGroup && gms.TokenEndpoint == "" {
		p.warnOnce(line, "gms.partners has no token_endpoint for %s, so profiles name none for its groups", domain)
	}
	return nil
}

func (p *plan) planPartnerGroups(ctx context.Context) error {
	for _, g := range p.groups {
		if !g.partner || !g.named {
			continue
		}
		if err := p.planPartner(ctx, value(g.entry).line, g.id, true); err != nil {
			return err
		}
	}
	return nil
}

// planPartnerGroup takes in a listed group of a partner's. Only the profiles say
// who has it so far, so every user is visited.
func (p *plan) planPartnerGroup(ctx context.Context, g *group) {
	e := g.entry
	if e.Kind != "" || e.Encrypted != nil || e.Priority != nil || len(e.Rights) > 0 || e.Statuses != nil {
		p.fail(e.line, "%s is a partner's group, whose settings the partner keeps; give only name, services and members", g.id)
	}
	g.name = e.Name
	g.services = inOrder(e.Services)
	if g.services == nil {
		g.services = mcdoc.Services
	}
	g.staying = p.planMembers(ctx, g, true)
	all := p.accounts.list(ctx)
	for i := range all {
		p.touch(&all[i])
	}
}

// readPartnerMemberships adds the partners' groups in each user's profiles to current.
func (p *plan) readPartnerMemberships(ctx context.Context, current map[*person][]*group) error {
	if len(p.partners.gms) == 0 {
		return nil
	}
	var mu sync.Mutex
	return forEach(ctx, p.Progress, "reading profiles", p.people, func(ctx context.Context, u *person) error {
		stored, err := p.fetchProfiles(ctx, u.old)
		mu.Lock()
		defer mu.Unlock()
		for _, entry := range stored.partnerGroups(p.partners) {
			g := p.byGroupID[entry.ID]
			if g == nil {
				g = p.addGroup(&group{id: entry.ID, services: mcdoc.Services})
			}
			if !slices.Contains(current[u], g) {
				current[u] = append(current[u], g)
			}
		}
		return err
	})
}

// partnerGroups returns the partners' groups that the profiles list, each once
// and with the services whose profiles list it.
func (ps profiles) partnerGroups(known partners) []Group {
	var groups []Group
	for _, p := range ps {
		for _, entry := range p.Groups {
			if !known.holdGroup(entry.ID) {
				continue
			}
			i := slices.IndexFunc(groups, func(g Group) bool { return g.ID == entry.ID })
			if i < 0 {
				i = len(groups)
				groups = append(groups, Group{ID: entry.ID, Name: entry.Name})
			}
			groups[i].Services = append(groups[i].Services, p.Service)
		}
	}
	return groups
}

// exportPartnerGroups lists each partner's group with the users whose profiles
// hold it. held has those groups for each of the roster's users.
func (r *Roster) exportPartnerGroups(held [][]Group) {
	merged := map[string]Group{}
	for i, groups := range held {
		for _, g := range groups {
			all, seen := merged[g.ID]
			if !seen {
				all = Group{ID: g.ID, Name: g.Name}
			}
			if all.Name != g.Name || !fitsRoster(g.Name) {
				all.Name = ""
			}
			all.Services = inOrder(append(all.Services, g.Services...))
			all.Members = append(all.Members, Member{User: r.Users[i].Login})
			merged[g.ID] = all
		}
	}
	for _, id := range slices.Sorted(maps.Keys(merged)) {
		g := merged[id]
		g.Services = unlessAll(g.Services)
		r.Groups = append(r.Groups, g)
	}
}
