package console

import (
	"context"
	"net/http"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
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
	if page.AccountPage, err = v.admin.Accounts(v.ctx, admin.AccountQuery{Search: page.Search, After: v.after(), Limit: pageSize}); err != nil {
		return err
	}
	page.Pager = v.pager(page.Next)
	return render(v, "users", page, nil)
}

// A userForm is what the page of a user shows. It never holds the password.
type userForm struct {
	Login, Name, ID, Dialect, EmergencyGroup string
	Admin                                    bool
	Services, Groups, Contacts, Rights       []string
}

func formOfUser(u roster.User) userForm {
	return userForm{
		Login: u.Login, Name: oneLine(value(u.Name)), ID: u.ID, Dialect: value(u.Dialect), EmergencyGroup: value(u.EmergencyGroup),
		Admin: value(u.Admin), Services: serviceNames(u.Services), Groups: u.Groups, Contacts: u.Contacts,
		Rights: grantedRights(roster.Rights(), u.Rights),
	}
}

func (v *visit) readUserForm() userForm {
	return userForm{
		Login: v.field("login"), Name: v.field("name"), ID: v.field("id"), Dialect: v.field("dialect"),
		EmergencyGroup: v.field("emergency_group"), Admin: v.checked("admin"), Services: v.r.PostForm["service"],
		Groups: lines(v.field("groups")), Contacts: lines(v.field("contacts")), Rights: v.r.PostForm["right"],
	}
}

// userChange returns a roster's entry that mentions what was edited.
func userChange(e edited[userForm], password string) roster.User {
	was, now := e.Was, e.Now
	return roster.User{
		Login: now.Login, Password: password, Name: ifChanged(was.Name, now.Name), ID: value(ifChanged(was.ID, now.ID)),
		Dialect: ifChanged(was.Dialect, now.Dialect), EmergencyGroup: ifChanged(was.EmergencyGroup, now.EmergencyGroup),
		Admin: ifChanged(was.Admin, now.Admin), Services: changedList[roster.Service](was.Services, now.Services),
		Groups: changedList[string](was.Groups, now.Groups), Contacts: changedList[string](was.Contacts, now.Contacts),
		Rights: changedRights(was.Rights, now.Rights),
	}
}

type userPage struct {
	edited[userForm]
	Account *admin.Account // nil for a new user
	Retype  bool           // a password was given, which a refused form does not send back
}

func (p userPage) Services() []choice { return serviceChoices(p.Now.Services) }
func (p userPage) Rights() []rightSet { return rightSets(roster.Rights(), p.Now.Rights) }
func (userPage) Dialects() []string   { return convert[string](dialect.Names()) }

func (v *visit) newUser() error {
	return render(v, "user", userPage{edited: unedited(formOfUser(roster.User{}))}, nil)
}

func (v *visit) createUser() error {
	page := userPage{edited: edited[userForm]{formOfUser(roster.User{}), v.readUserForm()}, Retype: v.checked("password")}
	if page.Now.Login == "" {
		return render(v, "user", page, badInput("a user needs a login"))
	}
	_, err := v.admin.Account(v.ctx, page.Now.Login)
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
	if id := v.field("id"); id != "" {
		names := v.serviceIDs(id)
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
	return render(v, "user", userPage{edited: unedited(formOfUser(user)), Account: &account}, nil)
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
	page := userPage{form, &account, v.checked("password")}
	if account.Login == v.login && !form.Now.Admin {
		return render(v, "user", page, errOwnAccount)
	}
	return v.putUser(page)
}

var errOwnAccount = badInput("this would lock you out of the console; another administrator or mcx apply can do it")

func (v *visit) putUser(page userPage) error {
	change := userChange(page.edited, v.r.PostFormValue("password"))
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
