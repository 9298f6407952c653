package roster

import (
	"context"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
)

// directory looks up the IdMS's accounts. It asks for them one by one, so that
// a small change is cheap in a large core, until listing all is the cheaper way.
type directory struct {
	admin   *admin.Client
	byLogin map[string]*admin.Account // nil: known to be absent
	byID    map[string]*admin.Account
	asked   int
	all     []admin.Account // once complete

	complete bool
	// err is the first failure. After it every look-up finds nothing.
	err error
}

// maxSingleLookups take about as long as listing some tens of thousands.
const maxSingleLookups = 1000

func newDirectory(c *admin.Client) *directory {
	return &directory{admin: c, byLogin: map[string]*admin.Account{}, byID: map[string]*admin.Account{}}
}

// expect loads every account if that many look-ups are to come.
func (d *directory) expect(ctx context.Context, lookups int) {
	d.asked += lookups
	if d.asked > maxSingleLookups {
		d.list(ctx)
	}
}

func (d *directory) list(ctx context.Context) []admin.Account {
	if !d.complete && d.err == nil {
		d.all, d.err = d.admin.AllAccounts(ctx)
		d.complete = true
		for i := range d.all {
			d.keep(&d.all[i])
		}
	}
	return d.all
}

func (d *directory) keep(a *admin.Account) {
	d.byLogin[a.Login] = a
	for _, id := range a.IDs().All() {
		d.byID[id] = a
	}
}

// mustAsk reports whether the IdMS has to be asked about a key of index.
func (d *directory) mustAsk(ctx context.Context, index map[string]*admin.Account, key string) bool {
	if _, ok := index[key]; ok || key == "" {
		return false
	}
	if d.expect(ctx, 1); d.complete || d.err != nil {
		return false
	}
	index[key] = nil
	return true
}

// login returns the account with that login, or nil.
func (d *directory) login(ctx context.Context, login string) *admin.Account {
	if d.mustAsk(ctx, d.byLogin, login) {
		a, err := d.admin.Account(ctx, login)
		if err == nil {
			d.keep(&a)
		} else if !admin.IsNotFound(err) {
			d.err = err
		}
	}
	return d.byLogin[login]
}

// owner returns the account with that service ID, or nil.
func (d *directory) owner(ctx context.Context, id string) *admin.Account {
	if d.mustAsk(ctx, d.byID, id) {
		var page admin.AccountPage
		page, d.err = d.admin.Accounts(ctx, admin.AccountQuery{ID: id})
		if len(page.Accounts) > 0 {
			d.keep(&page.Accounts[0])
		}
	}
	return d.byID[id]
}

// idOf returns the field that holds an account's ID for a service.
func idOf(a *admin.Account, s Service) *string {
	return ofService(s, &a.MCPTTID, &a.MCVideoID, &a.MCDataID)
}

// mainID returns the ID under which groups list an account: that of its first
// service. A nil account has none.
func mainID(a *admin.Account) string {
	services := servicesOf(a)
	if len(services) > 0 {
		return *idOf(a, services[0])
	}
	return ""
}

func servicesOf(a *admin.Account) []Service {
	return slices.DeleteFunc(slices.Clone(mcdoc.Services), func(s Service) bool { return a == nil || *idOf(a, s) == "" })
}
