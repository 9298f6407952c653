package roster

import (
	"context"
	"errors"
	"fmt"

	"github.com/mcxcore/mcxcore/internal/admin"
)

// The methods of this file read or change one entry, at a cost that does not
// grow with the number of users. Their errors are those of Apply.

// ErrNotFound says that a user or group does not exist.
var ErrNotFound = errors.New("not found")

func notFound(err error, kind, name string) error {
	if admin.IsNotFound(err) {
		return fmt.Errorf("the %s %q: %w", kind, name, ErrNotFound)
	}
	return err
}

// User returns one user as Export would, with the IDs of its groups in Groups
// and without SIP identities. Groups that users own are left out.
func (c *Core) User(ctx context.Context, login string) (User, error) {
	account, err := c.admin.Account(ctx, login)
	if err != nil {
		return User{}, notFound(err, "user", login)
	}
	groups, err := c.admin.AllGroups(ctx, admin.GroupQuery{Member: mainID(&account)})
	if err != nil {
		return User{}, err
	}
	u := c.exportAccount(&account)
	u.Groups = []string{}
	services := map[string][]Service{}
	for _, g := range groups {
		if g.Kind != admin.GroupTemporary && !g.OwnedByUser() {
			u.Groups = append(u.Groups, g.ID)
			services[g.ID] = parseServices(g.Services)
		}
	}
	profiles, err := c.fetchProfiles(ctx, &account)
	if err != nil {
		return User{}, err
	}
	known, err := c.readPartners(ctx)
	if err != nil {
		return User{}, err
	}
	partnerGroups := profiles.partnerGroups(known)
	for _, g := range partnerGroups {
		u.Groups = append(u.Groups, g.ID)
	}
	accounts := newDirectory(c.admin)
	u.readProfiles(ctx, profiles, accounts, groupServices(services, partnerGroups))
	return u, accounts.err
}

// Group returns one group as Export would.
func (c *Core) Group(ctx context.Context, id string) (Group, error) {
	doc, err := c.fetchGroup(ctx, c.GroupID(id))
	if err != nil {
		return Group{}, err
	} else if doc == nil {
		return Group{}, fmt.Errorf("the group %q: %w", id, ErrNotFound)
	}
	accounts := newDirectory(c.admin)
	accounts.expect(ctx, len(doc.Members))
	g := exportGroup(ctx, doc, accounts)
	return g, accounts.err
}

// PutUser creates or changes one user.
func (c *Core) PutUser(ctx context.Context, u User) (*Report, error) {
	return c.put(ctx, &Roster{Users: []User{u}})
}

// PutGroup creates or changes one group.
func (c *Core) PutGroup(ctx context.Context, g Group) (*Report, error) {
	return c.put(ctx, &Roster{Groups: []Group{g}})
}

func (c *Core) put(ctx context.Context, r *Roster) (*Report, error) {
	p := c.newPlan(r, Options{})
	return p.runQuick(ctx, p.planUsers, p.planGroups, p.checkServerIDs)
}

// DeleteUser deletes an account with its documents, memberships and transport key.
func (c *Core) DeleteUser(ctx context.Context, login string) (*Report, error) {
	p := c.newPlan(&Roster{}, Options{})
	return p.runQuick(ctx, func(ctx context.Context) error {
		account, err := c.admin.Account(ctx, login)
		if err == nil {
			p.touch(&account).delete()
		}
		return notFound(err, "user", login)
	})
}

// DeleteGroup deletes a group, takes it out of its members' profiles and
// dissolves any temporary group that it is part of.
func (c *Core) DeleteGroup(ctx context.Context, id string) (*Report, error) {
	p := c.newPlan(&Roster{}, Options{})
	return p.runQuick(ctx, func(ctx context.Context) error {
		summary, err := c.admin.Group(ctx, c.GroupID(id))
		if err != nil {
			return notFound(err, "group", id)
		}
		return p.deleteGroups(ctx, []admin.Group{summary})
	})
}

func (p *plan) runQuick(ctx context.Context, steps ...func(context.Context) error) (*Report, error) {
	p.quick = true
	if err := p.make(ctx, steps...); err != nil {
		return nil, err
	}
	return p.execute(ctx, p.writeShared)
}
