package console

import (
	"context"
	"net/http"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/oidc"
)

type usersPage struct {
	admin.AccountPage
	Search string
	Pager  pager
}

// Services names those that an account has.
func (usersPage) Services(a admin.Account) []string {
	return slices.DeleteFunc(serviceNames(nil), func(s string) bool { return a.IDs().Of(oidc.Service(s)) == "" })
}

func (v *visit) listUsers() (err error) {
	page := usersPage{Search: v.field("q")}
	page.AccountPage, err = v.admin.Accounts(v.ctx, admin.AccountQuery{Search: page.Search, After: v.after(), Limit: pageSize})
	if err != nil {
		return err
	}
	page.Pager = v.pager(page.Next)
	return render(v, "users", page, nil)
}

type userPage struct {
	edited[userForm]
	Account  *admin.Account // nil for a new user
	Dialects []string
	SIP      admin.SIPAccountInfo
	NoIMS    string // why SIP credentials cannot be edited

	// A refused form does not send secrets back, so they must be typed again.
	Retype, RetypeSIP bool
}

func (p userPage) Services() []choice { return serviceChoices(p.Now.Services) }
func (p userPage) Rights() []rightSet { return rightSets(roster.Rights(), p.Now.Rights) }

// newUserPage fills in all but the form.
func (v *visit) newUserPage(account *admin.Account) (userPage, error) {
	page := userPage{Account: account, Retype: v.checked("password"), RetypeSIP: v.checked("sip_password") || v.checked("sip_k")}
	dialects, err := v.admin.Dialects(v.ctx)
	page.Dialects = dialects
	stored := value(account).Dialect
	if stored != "" && !slices.Contains(dialects, stored) {
		page.Dialects = append(page.Dialects, stored)
	}
	switch {
	case !v.core.HasIMS():
		page.NoIMS = noIMS
	case account != nil:
		ctx, cancel := context.WithTimeout(v.ctx, checkTimeout)
		defer cancel()
		sip, err := v.admin.SIPAccount(ctx, account.Login)
		page.SIP = sip
		if err != nil && !admin.IsNotFound(err) {
			page.NoIMS = explain(err)[0]
		}
	}
	return page, err
}

func (v *visit) newUser() error {
	page, err := v.newUserPage(nil)
	page.edited = unedited(newUserForm())
	return render(v, "user", page, err)
}

func (v *visit) createUser() error {
	page, err := v.newUserPage(nil)
	page.edited = edited[userForm]{newUserForm(), v.readUserForm()}
	if err != nil {
		return render(v, "user", page, err)
	}
	if page.Now.Login == "" {
		return render(v, "user", page, badInput("a user needs a login"))
	}
	_, err = v.admin.Account(v.ctx, page.Now.Login)
	if err == nil {
		err = admin.Errorf(http.StatusConflict, "the login %q is taken", page.Now.Login)
	}
	if !admin.IsNotFound(err) {
		return render(v, "user", page, err)
	}
	return v.putUser(page)
}

func (v *visit) showUser() error {
	login := v.field("login")
	if v.checked("id") {
		names := v.serviceIDs(v.field("id"))
		login = names[len(names)-1]
	}
	account, err := v.admin.Account(v.ctx, login)
	if err != nil {
		return err
	}
	user, err := v.core.User(v.ctx, login)
	if err != nil {
		return err
	}
	page, err := v.newUserPage(&account)
	page.edited = unedited(formOfUser(user, page.SIP))
	return render(v, "user", page, err)
}

func (v *visit) saveUser() error {
	form, err := readEdited(v, v.readUserForm())
	if err != nil {
		return err
	}
	account, err := v.admin.Account(v.ctx, form.Now.Login)
	if err != nil {
		return err
	}
	page, err := v.newUserPage(&account)
	page.edited = form
	if err != nil {
		return render(v, "user", page, err)
	}
	if account.Login == v.login && !form.Now.Admin {
		return render(v, "user", page, errOwnAccount)
	}
	return v.putUser(page)
}

var errOwnAccount = badInput("this would lock you out of the console; another administrator or mcx apply can do it")

func (v *visit) putUser(page userPage) error {
	change, err := v.userChange(page.edited)
	if err != nil {
		return render(v, "user", page, err)
	}
	return v.perform("Saving "+change.Login, func(ctx context.Context, _ roster.Progress) handler {
		report, err := v.core.PutUser(ctx, change)
		return func(v *visit) error {
			if err != nil {
				return render(v, "user", page, err)
			}
			return v.concludeEdit(link("/user", "login", change.Login), report, nil)
		}
	})
}

// otherUser returns the form's login, if it is an existing user's and not the
// administrator's own.
func (v *visit) otherUser() (string, error) {
	account, err := v.admin.Account(v.ctx, v.field("login"))
	if account.Login == v.login {
		err = errOwnAccount
	}
	return account.Login, err
}

func (v *visit) setUserState() error {
	login, err := v.otherUser()
	if err != nil {
		return err
	}
	report, err := v.core.PutUser(v.ctx, roster.User{Login: login, Disabled: new(v.checked("disabled"))})
	return v.concludeEdit(link("/user", "login", login), report, err)
}

func (v *visit) revokeUser() error {
	login := v.field("login")
	err := v.admin.Revoke(v.ctx, admin.Revocation{Login: login})
	return v.conclude(link("/user", "login", login), "Revoked every token of "+login, err)
}

func (v *visit) deleteUser() error {
	login, err := v.otherUser()
	if err != nil {
		return err
	}
	return v.edit("Deleting "+login, "/users", func(ctx context.Context) (*roster.Report, error) { return v.core.DeleteUser(ctx, login) })
}
