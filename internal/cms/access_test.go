package cms

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap"
)

var defaultProfile = mcdoc.MCPTT.ProfilePath(mcdoc.DefaultUser("mcx.example"), 0)

func (f *fixture) aliceWith(scopes ...string) string {
	claims := f.idp.UserClaims("alice")
	claims.Scopes = scopes
	return f.idp.Sign(claims)
}

func TestAccessTable(t *testing.T) {
	f := newFixture(t)
	lists := mcdoc.ResourceLists.UserDir(alice) + "index"
	f.store(lists, contacts)
	tokens := map[string]string{
		"nobody": "", "alice": f.alice, "bob": f.idp.User("bob"), "admin": f.admin,
		"server": f.idp.Server(serverPSI),
	}
	const anyone, users, private, masters = "nobody alice bob server admin", "alice bob server admin", "alice server admin", "server admin"
	type row struct{ path, readers, writers string }
	rows := []row{
		{mcdoc.UEInitConfigPath(handset), anyone, "admin"},
		{mcdoc.UEInitConfig.DefaultMasterPath(), masters, "admin"},
		{defaultProfile, anyone, "admin"},
		{mcdoc.LocationConfigPath(alice, 0), private, "admin"},
		{lists, private, "alice admin"},
	}
	for _, svc := range mcdoc.Services {
		rows = append(rows,
			row{svc.ProfilePath(alice, 0), private, "admin"}, row{svc.UEConfigPath(alice, handset), private, "admin"},
			row{svc.UEConfig().DefaultMasterPath(), masters, "admin"}, row{svc.ServiceConfigPath(), users, "admin"})
	}
	for _, row := range rows {
		body := f.get(f.admin, row.path).body
		for who, token := range tokens {
			expect := func(allowed, method, path, body string) {
				a := f.do(token, method, path, body)
				if ok := slices.Contains(strings.Fields(allowed), who); ok && a.status/100 != 2 || !ok && a.status != http.StatusForbidden {
					t.Errorf("%s %s as %s: %d %.200s; allowed are: %s", method, path, who, a.status, a.body, allowed)
				}
			}
			expect(row.readers, http.MethodGet, row.path, "")
			expect(row.readers, http.MethodGet, row.path+"/~~/*", "")
			expect(row.writers, http.MethodPut, row.path, body)
			expect(row.writers, http.MethodDelete, row.path, "")
			f.store(row.path, body)
		}
	}
}

func TestRefusalDoesNotTellWhatExists(t *testing.T) {
	f := newFixture(t)
	for _, path := range []string{
		mcdoc.MCPTT.ProfilePath(bob, 0), mcdoc.MCPTT.ProfilePath(bob, 7), mcdoc.MCPTT.ProfilePath("sip:nobody@mcx.example", 0),
		mcdoc.MCPTT.UserProfile().UserDir(bob) + "profile.xml", mcdoc.MCPTT.ProfilePath("sip:"+bob, 0),
		mcdoc.MCPTT.UEConfigPath("sip:dispatch.mcx.example", handset), // a user's ID that looks like a UE's
		mcdoc.MCPTT.UEConfig().UserDir(bob) + "mcptt-ue-configuration.xml",
		mcdoc.MCPTT.UEConfig().UserDir(alice) + mcdoc.MCPTTUEConfig.DefaultMasterName(),
	} {
		if a := f.do(f.alice, http.MethodGet, path, ""); a.status != http.StatusForbidden {
			t.Errorf("%s: %d", path, a.status)
		}
	}
	if a := f.do(f.alice, http.MethodGet, mcdoc.MCPTT.ProfilePath(alice, 7), ""); a.status != http.StatusNotFound {
		t.Errorf("her own missing profile: %d", a.status)
	}
}

func TestEachServiceNeedsItsScope(t *testing.T) {
	f := newFixture(t)
	for _, granted := range mcdoc.Services {
		token := f.aliceWith(oidc.Scope(oidc.Service(granted), oidc.ConfigManagement))
		f.get(token, mcdoc.LocationConfigPath(alice, 0))
		for _, svc := range mcdoc.Services {
			for _, path := range []string{svc.ProfilePath(alice, 0), svc.UEConfigPath(alice, handset), svc.ServiceConfigPath()} {
				a := f.do(token, http.MethodGet, path, "")
				refused := a.status == http.StatusForbidden && strings.Contains(a.header.Get("WWW-Authenticate"), "insufficient_scope")
				if svc == granted && a.status != http.StatusOK || svc != granted && !refused {
					t.Errorf("%s with the scope of %s: %d %v", path, granted, a.status, a.header)
				}
			}
		}
	}
	token := f.aliceWith(oidc.Scope(oidc.MCPTT, oidc.GroupManagement))
	for _, path := range []string{mcdoc.MCPTT.ProfilePath(alice, 0), mcdoc.LocationConfigPath(alice, 0), mcdoc.ResourceLists.UserDir(alice) + "index"} {
		if a := f.do(token, http.MethodGet, path, ""); a.status != http.StatusForbidden {
			t.Errorf("%s with the GMS's scope: %d", path, a.status)
		}
	}
	f.get(f.aliceWith("3gpp:mcptt:config_management_server"), mcdoc.MCPTT.ProfilePath(alice, 0))
	if a := f.do("junk", http.MethodGet, mcdoc.MCPTT.ProfilePath(alice, 0), ""); a.status != http.StatusUnauthorized {
		t.Errorf("a bad token: %d", a.status)
	}
}

func TestAServiceConfigurationIsForUsersOfThatService(t *testing.T) {
	f := newFixture(t)
	claims := f.idp.UserClaims("alice")
	claims.IDs.MCVideo = ""
	token := f.idp.Sign(claims)
	f.get(token, mcdoc.MCPTT.ServiceConfigPath())
	if a := f.do(token, http.MethodGet, mcdoc.MCVideo.ServiceConfigPath(), ""); a.status != http.StatusForbidden {
		t.Errorf("with the scope but no MCVideo ID: %d", a.status)
	}
}

func TestAnAssertedUserNeedsATokenByDefault(t *testing.T) {
	f := newFixture(t)
	req := f.request(mcdoc.LocationConfig.AUID, "")
	req.Header = append(req.Header, mcsip.AssertedIdentity(bob)...)
	if _, err := f.trySubscribe(req); err == nil || !strings.Contains(err.Error(), "403") {
		t.Errorf("got %v", err)
	}
}

func TestProfileIsPublicWhileItIsTheDefault(t *testing.T) {
	f := newFixture(t)
	master, own := mcdoc.UEInitConfig.DefaultMasterPath(), mcdoc.UEInitConfigPath(handset)
	original := f.get(f.admin, master).body
	namingBob := edited(t, original, setAttr("Default-user-profile", "User-ID", bob))
	expect := func(path string, want int) {
		t.Helper()
		if a := f.do("", http.MethodGet, path, ""); a.status != want {
			t.Errorf("%s without a token: %d, want %d", path, a.status, want)
		}
	}
	f.store(mcdoc.MCPTT.ProfilePath(bob, 1), secondProfile(t, bob, 1))
	f.store(master, namingBob)
	f.store(own, namingBob)
	expect(mcdoc.MCPTT.ProfilePath(bob, 0), http.StatusOK)
	expect(mcdoc.MCPTT.ProfilePath(bob, 1), http.StatusForbidden)
	expect(defaultProfile, http.StatusForbidden)

	f.store(master, original)
	expect(mcdoc.MCPTT.ProfilePath(bob, 0), http.StatusOK)
	f.must(f.admin, http.MethodDelete, own, "")
	expect(mcdoc.MCPTT.ProfilePath(bob, 0), http.StatusForbidden)
	expect(defaultProfile, http.StatusOK)
}

func TestUsersWriteOnlyTheirOwnResourceLists(t *testing.T) {
	f := newFixture(t)
	path := mcdoc.ResourceLists.UserDir(alice) + "index"
	f.must(f.alice, http.MethodPut, path, contacts)
	f.must(f.alice, http.MethodPut, path+"/~~/resource-lists/list/entry%5B2%5D", `<entry uri="sip:d@c"/>`)
	for member, condition := range map[string]string{
		`<entry uri="sip:b@c"/>`: xcap.UniquenessFailure, `<entry/>`: xcap.SchemaValidationError,
		`<entry-ref ref="/absolute"/>`: xcap.ConstraintFailure,
	} {
		a := f.do(f.alice, http.MethodPut, path, edited(t, contacts, prepend("list", member)))
		if a.status != http.StatusConflict || parse(t, a.body).FirstChild().Local() != condition {
			t.Errorf("%s: %d %s", member, a.status, a.body)
		}
	}
}

func TestDirectoryListsWhatTheUserCanFetch(t *testing.T) {
	f := newFixture(t)
	directory := f.get(f.alice, "org.openmobilealliance.xcap-directory/users/"+alice+"/directory.xml")
	listed := 0
	for e := range parse(t, directory.body).Descendants() {
		if _, path, ok := strings.Cut(e.Attr("uri"), "/xcap/"); ok {
			listed++
			if a := f.get(f.alice, path); a.etag != e.Attr("etag") || a.findings != nil {
				t.Errorf("%s: ETag %s, listed as %s; findings %q", path, a.etag, e.Attr("etag"), a.findings)
			}
		}
	}
	if want := 3 + 3 + 1; listed != want { // profiles, UE configurations, location
		t.Errorf("%d entries, want %d:\n%s", listed, want, directory.body)
	}
}

func TestAUserKeepsABoundedNumberOfLists(t *testing.T) {
	f := newFixture(t)
	f.maxLists = 2
	home := mcdoc.ResourceLists.UserDir(alice)
	for _, name := range []string{"a", "b"} {
		f.must(f.alice, http.MethodPut, home+name, contacts)
	}
	if a := f.do(f.alice, http.MethodPut, home+"c", contacts); a.status != http.StatusConflict || !strings.Contains(a.body, "max_lists_per_user") {
		t.Errorf("one too many: %d %s", a.status, a.body)
	}
	f.store(home+"c", contacts)
	f.must(f.alice, http.MethodPut, home+"a", contacts+"\n")
}

func TestDeletingTheDefaultProfileIsAFinding(t *testing.T) {
	f := newFixture(t)
	for path, want := range map[string]int{defaultProfile: 1, mcdoc.MCPTT.ProfilePath(bob, 0): 0} {
		if a := f.must(f.admin, http.MethodDelete, path, ""); len(a.findings) != want {
			t.Errorf("%s: findings %q", path, a.findings)
		}
	}
}
