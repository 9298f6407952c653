package console

import (
	"context"
	"net/http"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/tool/docedit"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

type groupsPage struct {
	admin.GroupPage
	Search string
	Pager  pager
}

func (v *visit) listGroups() (err error) {
	page := groupsPage{Search: v.field("q")}
	page.GroupPage, err = v.admin.Groups(v.ctx, admin.GroupQuery{Search: page.Search, After: v.after(), Limit: pageSize})
	if err != nil {
		return err
	}
	page.Pager = v.pager(page.Next)
	return render(v, "groups", page, nil)
}

func groupLink(id string) string { return link("/group", "id", id) }

// A groupForm is a group's settings. Its members are edited one by one.
type groupForm struct {
	ID, Name, Kind, Priority   string
	Encrypted                  bool
	Services, Statuses, Rights []string
}

func formOfGroup(g build.Group) groupForm {
	return groupForm{
		ID: g.ID, Name: oneLine(g.Name), Kind: string(g.Kind), Priority: strconv.Itoa(int(value(g.Priority))),
		Encrypted: g.Encrypted == nil || *g.Encrypted, Services: serviceNames(g.Services),
		Statuses: lines(strings.Join(g.Statuses, "\n")), Rights: grantedRights(roster.GroupRights(), g.Rights),
	}
}

func newGroupForm() groupForm {
	return formOfGroup(build.Group{Kind: build.Prearranged, Statuses: build.DefaultStatuses()})
}

func (v *visit) readGroupForm() groupForm {
	return groupForm{
		ID: v.field("id"), Name: v.field("name"), Kind: v.field("kind"), Priority: v.field("priority"), Encrypted: v.checked("encrypted"),
		Services: v.r.PostForm["service"], Statuses: lines(v.field("statuses")), Rights: v.r.PostForm["right"],
	}
}

type groupFormPage struct {
	edited[groupForm]
	New     bool
	Members string // the first ones, of a new group
}

func (p groupFormPage) Services() []choice { return serviceChoices(p.Now.Services) }
func (p groupFormPage) Rights() []rightSet { return rightSets(roster.GroupRights(), p.Now.Rights) }

func (groupFormPage) Kinds() []string {
	return []string{admin.GroupPrearranged, admin.GroupChat, admin.GroupBroadcast}
}

// change returns a roster's entry that mentions what was edited.
func (p groupFormPage) change() (g roster.Group, err error) {
	was, now := p.Was, p.Now
	g = roster.Group{
		ID: now.ID, Name: value(ifChanged(was.Name, now.Name)), Kind: roster.Kind(value(ifChanged(was.Kind, now.Kind))),
		Encrypted: ifChanged(was.Encrypted, now.Encrypted), Services: changedList[roster.Service](was.Services, now.Services),
		Statuses: changedList[string](was.Statuses, now.Statuses), Rights: changedRights(was.Rights, now.Rights),
	}
	for _, user := range userList(p.Members) {
		g.Members = append(g.Members, roster.Member{User: user})
	}
	g.Priority, err = priority(value(ifChanged(was.Priority, now.Priority)))
	return g, err
}

func (v *visit) newGroup() error {
	return render(v, "groupform", groupFormPage{edited: unedited(newGroupForm()), New: true}, nil)
}

func (v *visit) createGroup() error {
	page := groupFormPage{edited: edited[groupForm]{newGroupForm(), v.readGroupForm()}, New: true, Members: v.field("members")}
	if page.Now.ID == "" {
		return render(v, "groupform", page, badInput("a group needs an ID"))
	}
	id := v.core.GroupID(page.Now.ID)
	_, err := v.admin.Group(v.ctx, id)
	if err == nil {
		err = admin.Errorf(http.StatusConflict, "the group %s exists already", id)
	}
	if !admin.IsNotFound(err) {
		return render(v, "groupform", page, err)
	}
	return v.putGroup(page)
}

func (v *visit) editGroup() error {
	doc, err := v.groupDocument(v.field("id"))
	if err != nil {
		return err
	}
	return render(v, "groupform", groupFormPage{edited: unedited(formOfGroup(doc))}, nil)
}

func (v *visit) saveGroup() error {
	form, err := readEdited(v, v.readGroupForm())
	if err != nil {
		return err
	}
	if _, err := v.admin.Group(v.ctx, form.Now.ID); err != nil {
		return err
	}
	return v.putGroup(groupFormPage{edited: form})
}

func (v *visit) putGroup(page groupFormPage) error {
	change, err := page.change()
	if err != nil {
		return render(v, "groupform", page, err)
	}
	return v.perform("Saving "+change.ID, func(ctx context.Context, _ roster.Progress) handler {
		report, err := v.core.PutGroup(ctx, change)
		return func(v *visit) error {
			if err != nil {
				return render(v, "groupform", page, err)
			}
			return v.concludeEdit(groupLink(v.core.GroupID(change.ID)), report, nil)
		}
	})
}

func (v *visit) deleteGroup() error {
	id := v.field("id")
	return v.edit("Deleting "+id, "/groups", func(ctx context.Context) (*roster.Report, error) { return v.core.DeleteGroup(ctx, id) })
}

func (v *visit) takeOverGroup() error {
	id := v.field("id")
	return v.edit("Taking over "+id, groupLink(id), func(ctx context.Context) (*roster.Report, error) { return v.core.TakeOverGroup(ctx, id) })
}

func (v *visit) rekey() error {
	id := v.field("id")
	delay, err := strconv.ParseInt(v.field("delay"), 10, 64)
	if err != nil {
		return badInput("the delay %q is not a number of seconds", v.field("delay"))
	}
	_, err = v.admin.Rekey(v.ctx, id, admin.Rekey{DelaySeconds: delay})
	return v.conclude(groupLink(id), "Made a new group key, and notified the members who subscribe", err)
}

type regroupPage struct {
	mcdoc.TemporaryGroup
	Offered []admin.Group
	Chosen  []string
	Others  string
}

// offerGroups adds the groups that can be ticked: those of one page that are in
// no temporary group yet.
func (v *visit) offerGroups(page regroupPage, problem error) error {
	first, err := v.admin.Groups(v.ctx, admin.GroupQuery{Limit: pageSize})
	if err != nil {
		return err
	}
	for _, g := range first.Groups {
		if g.Kind != admin.GroupTemporary && len(g.RegroupedInto) == 0 {
			page.Offered = append(page.Offered, g)
		}
	}
	return render(v, "regroup", page, problem)
}

func (v *visit) newTemporaryGroup() error { return v.offerGroups(regroupPage{}, nil) }

func (v *visit) regroup() error {
	page := regroupPage{Chosen: v.r.PostForm["group"], Others: v.field("others")}
	page.ID, page.Name, page.Clear = v.field("id"), v.field("name"), !v.checked("encrypted")
	page.Constituents = append(lines(page.Others), page.Chosen...)
	if page.ID == "" || len(page.Constituents) < 2 {
		return v.offerGroups(page, badInput("a temporary group needs an ID and at least two groups"))
	}
	formed, err := docedit.Regroup(v.ctx, v.admin, page.TemporaryGroup)
	if err != nil {
		return v.offerGroups(page, err)
	}
	return v.conclude(groupLink(formed.ID), "Formed "+formed.ID, nil)
}

func (v *visit) dissolve() error {
	g, err := docedit.Dissolve(v.ctx, v.admin, v.field("id"))
	return v.conclude("/groups", "Dissolved "+g.ID, err)
}
