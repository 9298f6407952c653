package console

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// A usage is a kind of document, with the title under which it is listed.
type usage struct {
	mcdoc.Kind
	Title string
}

var usages = func() []usage {
	all := []usage{{mcdoc.GroupDocument, "Groups"}, {mcdoc.UEInitConfig, "UE initial configuration"}}
	for _, s := range mcdoc.Services {
		all = append(all, usage{s.UserProfile(), label(s) + " user profiles"},
			usage{s.UEConfig(), label(s) + " UE configuration"}, usage{s.ServiceConfig(), label(s) + " service configuration"})
	}
	return append(all, usage{mcdoc.LocationConfig, "Location configuration"}, usage{mcdoc.ResourceLists, "Resource lists"})
}()

func (s usage) server() admin.Service {
	if s.AUID == mcdoc.GroupAUID {
		return admin.GMS
	}
	return admin.CMS
}

type documentsPage struct {
	Usages    []usage
	Usage     usage // zero for the documents of one user
	User      string
	Documents []documentRow
	Pager     pager
}

type documentRow struct {
	admin.Document
	Name, Owner string
}

func (v *visit) listDocuments() error {
	page := documentsPage{Usages: usages, User: v.field("user")}
	if page.User != "" {
		err := v.documentsOfUser(&page)
		return render(v, "documents", page, err)
	}
	auid := cmp.Or(v.field("kind"), mcdoc.MCPTTUserProfile.AUID)
	page.Usage = usages[max(0, slices.IndexFunc(usages, func(s usage) bool { return s.AUID == auid }))]
	found, err := v.admin.Documents(v.ctx, page.Usage.server(), admin.DocumentQuery{Under: page.Usage.AUID, After: v.after(), Limit: pageSize})
	page.add(found.Documents)
	page.Pager = v.pager(found.Next)
	return render(v, "documents", page, err)
}

func (v *visit) documentsOfUser(page *documentsPage) error {
	for _, id := range v.serviceIDs(page.User) {
		for _, s := range usages {
			if !strings.Contains(id, ":") {
				break // the login
			}
			found, err := v.admin.Documents(v.ctx, s.server(), admin.DocumentQuery{Under: s.UserDir(id), Limit: pageSize})
			if err != nil {
				return err
			}
			page.add(found.Documents)
		}
	}
	return nil
}

func (p *documentsPage) add(documents []admin.Document) {
	for _, d := range documents {
		key, _ := xcap.ParseKey(d.Path) // the server made it of a key
		p.Documents = append(p.Documents, documentRow{d, decoded(path.Base(d.Path)), key.XUI})
	}
}
