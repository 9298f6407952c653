package console

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/xcap"
)

const cachedGroups = 4

// A groupVersion is a group document that has been read, with its members in
// the order of their IDs.
type groupVersion struct {
	etag string
	doc  build.Group
}

// groupDocument reads a group only when it has changed, so that turning the
// pages of a large one is quick. The result is shared: do not change it.
func (v *visit) groupDocument(id string) (build.Group, error) {
	held, _ := v.groups.Get(id)
	gms := &xcap.Client{Root: v.folder.Endpoints.GMS.Root, HTTPClient: v.admin.HTTP}
	resp, err := gms.Get(v.ctx, mcdoc.GroupPath(id), xcap.Precondition{IfNoneMatch: held.etag})
	if err != nil || resp.Status == http.StatusNotModified {
		return held.doc, err
	}
	doc, err := build.ReadGroup(resp.Body)
	if err != nil {
		return doc, err
	}
	slices.SortFunc(doc.Members, func(a, b build.Member) int { return strings.Compare(a.ID, b.ID) })
	v.groups.Add(id, groupVersion{resp.ETag, doc})
	return doc, nil
}

type groupPage struct {
	admin.Group
	Document string
	Search   string
	Shown    []memberRow
	Pager    pager
	Here     string // to come back to after a change
}

type memberRow struct {
	ID, Name, Type        string
	Priority              *uint8
	Required, ReceiveOnly bool
}

func (v *visit) showGroup() error {
	summary, err := v.admin.Group(v.ctx, v.field("id"))
	if err != nil {
		return err
	}
	page := groupPage{Group: summary, Document: mcdoc.GroupPath(summary.ID), Search: v.field("q"), Here: v.r.URL.RequestURI()}
	if summary.Kind != admin.GroupTemporary {
		doc, err := v.groupDocument(summary.ID)
		if err != nil {
			return err
		}
		var next string
		page.Shown, next = memberPage(doc.Members, page.Search, v.after())
		page.Pager = v.pager(next)
	}
	return render(v, "group", page, nil)
}

func memberPage(members []build.Member, search, after string) (rows []memberRow, next string) {
	search = strings.ToLower(search)
	for _, m := range members {
		if m.ID <= after || !strings.Contains(strings.ToLower(m.ID), search) && !strings.Contains(strings.ToLower(m.Name), search) {
			continue
		}
		if len(rows) == pageSize {
			return rows, rows[pageSize-1].ID
		}
		rows = append(rows, memberRow{m.ID, m.Name, value(m.Type), m.Priority, value(m.Required), value(m.ReceiveOnly)})
	}
	return rows, ""
}

// userList cuts logins and IDs apart at commas and line breaks.
func userList(text string) []string { return lines(strings.ReplaceAll(text, ",", "\n")) }

func (v *visit) addMembers() error {
	level, err := priority(v.field("priority"))
	if err != nil {
		return err
	}
	var members []roster.Member
	for _, user := range userList(v.field("users")) {
		members = append(members, roster.Member{User: user, Priority: level})
	}
	return v.putMembers(members...)
}

func (v *visit) saveMember() error {
	level, err := priority(v.field("priority"))
	if err != nil {
		return err
	}
	return v.putMembers(roster.Member{
		User: v.field("user"), Priority: level, Type: new(v.field("type")),
		Required: new(v.checked("required")), ReceiveOnly: new(v.checked("receive_only")),
	})
}

func (v *visit) putMembers(members ...roster.Member) error {
	id := v.field("id")
	return v.edit("Changing "+id, ownPage(v.field("back")), func(ctx context.Context) (*roster.Report, error) {
		return v.core.PutMembers(ctx, id, members...)
	})
}

func (v *visit) removeMember() error {
	id, user := v.field("id"), v.field("user")
	return v.edit("Changing "+id, ownPage(v.field("back")), func(ctx context.Context) (*roster.Report, error) {
		return v.core.RemoveMembers(ctx, id, user)
	})
}
