package cms

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
)

// FuzzRules holds that a write is stored as sent, or refused without a trace.
func FuzzRules(f *testing.F) {
	cms := newFixture(f)
	paths := []string{initialMaster, ueMaster, pttProfile, videoProfile, dataProfile, pttService, videoService, dataService}
	for i, path := range paths {
		original := cms.get(cms.admin, path).body
		f.Add(uint8(i), original)
		for _, b := range constraints {
			if b.path == path {
				f.Add(uint8(i), edited(f, original, b.change))
			}
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, doc string) {
		cms, path := cms.in(t), paths[int(which)%len(paths)]
		want := cms.get(cms.admin, path).body
		if a := cms.do(cms.admin, http.MethodPut, path, doc); a.status == http.StatusOK {
			want = doc
		} else if a.status != http.StatusConflict {
			t.Fatalf("%d %s", a.status, a.body)
		}
		if got := cms.get(cms.admin, path).body; got != want {
			t.Errorf("stored:\n%s", got)
		}
	})
}

// FuzzNames holds that no spelling of a path shows Alice a document of Bob's or
// a master, and that whatever is generated for her is valid.
func FuzzNames(f *testing.F) {
	cms := newFixture(f)
	for _, kind := range masterKinds[1:] {
		cms.store(kind.Service.UEConfigPath(bob, handset), cms.labelled(kind, "secret", ""))
		cms.store(kind.GlobalDir()+"fleet.xml", cms.labelled(kind, "secret", ""))
	}
	for i := range 4 { // the initial configuration and those of MCPTT
		for _, xui := range []string{alice, bob, "sip:" + bob, handset, "sip:"} {
			for _, name := range []string{handset, "profile.xml", "fleet.xml", handset + "/mcptt-ue-configuration.xml"} {
				f.Add(uint8(i), xui, name)
			}
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, xui, name string) {
		kind := mcdoc.CMSKinds[int(which)%len(mcdoc.CMSKinds)]
		a := cms.in(t).do(cms.alice, http.MethodGet, kind.UserDir(xui)+strings.ReplaceAll(url.PathEscape(name), "%2F", "/"), "")
		if a.status/100 == 4 || strings.Contains(name, "~~") {
			return
		}
		root := parse(t, a.body)
		_, err := kind.Validate(root.Document())
		if err != nil || root.Attr("label") == "secret" || root.Attr("XUI-URI") == bob {
			t.Errorf("%v in:\n%s", err, a.body)
		}
	})
}
