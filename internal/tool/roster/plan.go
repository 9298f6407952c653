package roster

import (
	"cmp"
	"context"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
)

// A plan holds the users and groups that an apply touches, as they are and as
// they will be. Making it only reads from the core, and finds every problem.
type plan struct {
	*Core
	*faults
	Options
	roster *Roster

	// quick is set for a change to one entry. It skips the profiles of members
	// whom the change leaves alone, which a full apply checks.
	quick bool

	accounts      *directory
	people        []*person
	byLogin       map[string]*person
	byID          map[string]*person // by the IDs that the roster gives
	byCanonicalID map[string]*person

	groups    []*group
	byGroupID map[string]*group
	byRef     map[string][]*group // as users' entries name them
	dissolve  []string            // temporary groups that stand in the way of a deletion

	// All of the GMS's groups, once loadGroups has listed them.
	summaries         []admin.Group
	stored            map[string]admin.Group
	storedByCanonical map[string]admin.Group // only the administrators'

	partners partners
	servers  map[string]build.Servers // by the IDs of partners' users and groups

	peers peers
	sip   admin.SIPAccountBatch
	hints int // searches for a near login so far
}

// person is a user whom the apply touches.
type person struct {
	entry   *User          // nil if the roster does not list the user
	old     *admin.Account // nil for a new user
	account admin.Account
	deleted bool
	// inherits is set if the user takes over an ID, and so its profiles, from another.
	inherits bool
	// named is set if a second run would reach this user whatever the first
	// had done, because the roster leads there.
	named bool

	groups, left []*group // memberships afterwards, and those that end
	kept         []*group // memberships that the profiles neither gain nor lose
	contacts     []admin.Account
	emergency    *group
	implicit     []*group
	aliases      []string // nil if the roster does not mention them

	change Change
}

// group is a group that the apply changes, or that a touched profile lists.
type group struct {
	id       string
	name     string
	services []Service
	entry    *Group       // nil if the roster does not list the group
	old      *build.Group // read only for a listed or deleted group
	staying  firstLines   // IDs of the members that entry lists
	exists   bool
	named    bool // in the roster, if only in a user's groups
	deleted  bool

	temporary bool
	partner   bool   // a partner's GMS holds it
	owner     string // the user who created it, if it is not the administrators'
	takeOver  bool
	failure   error // of a change to a user's group that the roster does not name

	edit   build.Group
	change Change
}

func (c *Core) newPlan(r *Roster, o Options) *plan {
	return &plan{
		Core: c, Options: o, roster: r,
		faults:   &faults{r.file, slices.Clone(r.problems), slices.Clone(r.warnings)},
		accounts: newDirectory(c.admin),
		byLogin:  map[string]*person{}, byID: map[string]*person{}, byCanonicalID: map[string]*person{},
		servers:   map[string]build.Servers{},
		byGroupID: map[string]*group{}, byRef: map[string][]*group{},
	}
}

// make runs the steps of planning. A failure to read the core comes before
// any problem, since it would explain false ones.
func (p *plan) make(ctx context.Context, steps ...func(context.Context) error) error {
	p.roster.check(p.faults)
	steps = slices.Insert(steps, 0, p.loadPartners)
	steps = append(steps, p.checkDialects, p.rehearsePeers, p.rehearseAccounts, p.planTakeOvers, p.planMemberships, p.planPartnerGroups, p.planProfiles, p.planAliases, p.planKeys, p.planSIP)
	for _, step := range steps {
		if err := cmp.Or(step(ctx), p.accounts.err); err != nil {
			return err
		}
	}
	return p.err()
}

// resets reports whether what an entry does not mention returns to its default.
func (p *plan) resets() bool { return p.Prune && !p.roster.usersOnly }

// touch brings an existing account into the plan.
func (p *plan) touch(a *admin.Account) *person {
	if a == nil {
		return nil
	}
	if known, ok := p.byLogin[a.Login]; ok {
		return known
	}
	return p.addPerson(&person{old: a, account: *a})
}

func (p *plan) addPerson(u *person) *person {
	u.change = Change{Kind: "user", Name: u.account.Login}
	p.people = append(p.people, u)
	p.byLogin[u.account.Login] = u
	return u
}

func (p *plan) addGroup(g *group) *group {
	g.edit.ID = g.id
	g.change = Change{Kind: "group", Name: g.id}
	g.partner = !g.exists && p.partners.holdGroup(g.id)
	p.groups = append(p.groups, g)
	p.byGroupID[g.id] = g
	return g
}

// knownGroup brings an existing group into the plan.
func (p *plan) knownGroup(summary admin.Group) *group {
	if known, ok := p.byGroupID[summary.ID]; ok {
		return known
	}
	return p.addGroup(&group{
		id: summary.ID, name: summary.Name, services: parseServices(summary.Services),
		exists: true, temporary: summary.Kind == admin.GroupTemporary, owner: summary.Owner,
	})
}

// lookUp finds the account, as it will be, that a login or ID names. The
// second result is the account as it is, nil for a new one.
func (p *plan) lookUp(ctx context.Context, ref string) (account, old *admin.Account) {
	u := cmp.Or(p.byLogin[ref], p.byID[ref])
	if u == nil {
		if isID(ref) {
			old = p.accounts.owner(ctx, ref)
		} else {
			old = p.accounts.login(ctx, ref)
		}
		if old == nil {
			return nil, nil
		}
		u = p.byLogin[old.Login]
		if u == nil {
			return old, old
		}
	}
	if u.deleted {
		return nil, nil
	}
	return &u.account, u.old
}

// maxHints bounds the searches for a near login, each of which compares with all.
const maxHints = 50

// checkStranger handles a member or contact who has no account. An ID may be
// a partner system's user; anything else is a mistake. The caller checks the
// grammar of an ID that is new.
func (p *plan) checkStranger(ctx context.Context, line int, ref string) bool {
	switch {
	case isID(ref):
		if p.isLocal(ref) {
			p.warn(line, "no user has the ID %s", ref)
		}
		return true
	case p.byLogin[ref] != nil:
		p.fail(line, "%q is not among the users of this file, and pruning would delete that user", ref)
	case !isBareName(ref):
		p.checkID(line, "the user", ref)
	default:
		p.fail(line, "unknown user %q%s", ref, p.loginHint(ctx, ref))
	}
	return false
}

func (p *plan) loginHint(ctx context.Context, login string) string {
	p.hints++
	if p.hints > maxHints {
		return ""
	}
	var logins []string
	for _, u := range p.roster.Users {
		logins = append(logins, u.Login)
	}
	for _, a := range p.accounts.list(ctx) {
		logins = append(logins, a.Login)
	}
	return hint(login, logins)
}
