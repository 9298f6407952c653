package gms_test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/docedit"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	fire   = "sip:fire@north.example"
	police = "sip:police@south.example"
	storm  = "sip:storm@north.example"
)

var always = xcap.Precondition{}

// A system is a whole lab with one partner.
type system struct {
	*labtest.Lab
	t *testing.T
}

func twoSystems(t *testing.T) (north, south system) {
	t.Helper()
	if testing.Short() {
		t.Skip("starts two labs twice")
	}
	t.Parallel()
	start := func(domain, roster string) system {
		return system{labtest.Start(t, labtest.Options{Domain: domain, Roster: roster, Configure: func(c *config.Config) {
			c.IdMS.Algorithm, c.GMS.Subscriptions.NotifyInterval = "ES256", 0
		}}), t}
	}
	north = start("north.example", `
users: [{login: alice}, {login: rita, rights: {allow-regroup: true}}]
groups: [{id: "`+fire+`", members: [alice, rita]}]`)
	south = start("south.example", `
users: [{login: bob}, {login: carol}, {login: sam}]
groups: [{id: "`+police+`", members: [bob, carol]}]`)
	north.trust(south)
	south.trust(north)
	return north, south
}

func (s system) trust(other system) {
	s.t.Helper()
	domain, err := other.Admin().KeyDomain(s.t.Context())
	must.Succeed(s.t, err)
	_, err = s.Admin().ImportCertificates(s.t.Context(), admin.CertificateImport{XML: domain.Certificate.XML})
	must.Succeed(s.t, err)
	s.Restart(func(c *config.Config) {
		gms := other.Endpoints.GMS
		c.CA = append(c.CA, other.Dir+"/ca.pem")
		c.Trust.HTTPPeers = []string{"127.0.0.1"}
		c.GMS.Partners = []config.PartnerGMS{{Domain: other.Endpoints.Domain, XCAPRoot: gms.Root, SIP: gms.SIP, PSI: gms.PSI}}
	})
}

func (s system) root() *xcap.Client {
	return &xcap.Client{Root: s.Endpoints.GMS.Root, HTTPClient: s.Admin().HTTP}
}

func (s system) document(id string) string {
	s.t.Helper()
	r, err := s.root().Get(s.t.Context(), mcdoc.GroupPath(id), always)
	must.Succeed(s.t, err)
	return string(r.Body)
}

// A follower is one user's subscription at their own GMS.
type follower struct {
	system
	login  string
	dialog *notify.Dialog
}

func (s system) follow(login, entry string) follower {
	s.t.Helper()
	gms := s.Endpoints.GMS
	sockets, err := notify.ListenFor(s.t.Context(), gms.SIP)
	must.Succeed(s.t, err)
	phone, err := notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets})
	must.Succeed(s.t, err)
	s.t.Cleanup(func() { _ = phone.Close() })
	dialog, err := phone.Subscribe(s.t.Context(), mcsip.Request(gms.SIP, gms.PSI, "sip:handset@ims", mcsip.Body{Token: s.Token(login), Entries: []string{entry}}))
	must.Succeed(s.t, err)
	return follower{s, login, dialog}
}

func (f follower) await(wanted func(*notify.Notification) bool) *notify.Notification {
	f.t.Helper()
	ctx, cancel := context.WithTimeout(f.t.Context(), labtest.Patience)
	defer cancel()
	for {
		n, err := f.dialog.Next(ctx)
		must.Succeed(f.t, err)
		if wanted(n) {
			return n
		}
	}
}

// key waits for a key of group that is not old, and opens it as signed by from.
func (f follower) key(group string, from system, old mikey.Key) (key mikey.Key) {
	f.t.Helper()
	token := f.Token(f.login)
	kms := &kmsapi.Client{URL: f.Endpoints.KMS.URL, HTTPClient: f.HTTP(), Token: func(context.Context) (string, error) { return token, nil }}
	own, err := kms.KeySet(f.t.Context(), "sip:"+f.login+"@"+f.Endpoints.Domain, time.Time{})
	must.Succeed(f.t, err)
	cert, err := kms.Certificate(f.t.Context(), from.Endpoints.KMS.URI)
	must.Succeed(f.t, err)
	signer := mikey.Party{URI: from.Endpoints.GMS.Signer}
	signer.Domain, err = cert.Domain()
	must.Succeed(f.t, err)
	f.await(func(n *notify.Notification) bool {
		for _, node := range n.Diff.Nodes {
			payloads, err := mcdoc.ReadGKTPs(node.Content)
			must.Succeed(f.t, err)
			for _, p := range payloads {
				m, err := mikey.Parse(p.Message)
				must.Succeed(f.t, err)
				opened, err := m.Open(own, signer)
				must.Succeed(f.t, err)
				if opened.Parameters.Groups[0] == group && opened.ID != old.ID {
					key = opened.Key
					return true
				}
			}
		}
		return false
	})
	return key
}

func sameKey(a, b mikey.Key) bool {
	return a.ID == b.ID && a.Secret == b.Secret && string(a.Rand) == string(b.Rand)
}

func TestTwoLabsShareATemporaryGroup(t *testing.T) {
	north, south := twoSystems(t)
	before := north.document(fire) + south.document(police)
	form := func(login string) error {
		_, err := north.GMS(north.Token(login)).Post(t.Context(), mcdoc.GroupHomePath("sip:"+login+"@north.example", storm),
			mcdoc.GMOPMediaType, mcdoc.RegroupRequest(mcdoc.TemporaryGroup{ID: storm, Constituents: []string{fire, police}}))
		return err
	}
	if err := form("alice"); xcap.StatusOf(err) != http.StatusForbidden {
		t.Fatalf("without allow-regroup: %v", err)
	}
	if err := form("rita"); xcap.StatusOf(err) != http.StatusForbidden || !strings.Contains(err.Error(), police) {
		t.Fatalf("with a partner's group that she may not read: %v", err)
	}
	const ritaID = "sip:rita@north.example"
	must.Get(south.root().Put(t.Context(), mcdoc.GroupMemberPath(police, ritaID), "", []byte(`<entry uri="`+ritaID+`"/>`), always))
	bob := south.follow("bob", mcdoc.GKTPEntry(police))
	must.Succeed(t, form("rita"))
	if !strings.Contains(north.document(fire), storm) || !strings.Contains(south.document(police), storm) {
		t.Error("a constituent is not marked")
	}

	alice := north.follow("alice", mcdoc.GKTPEntry(fire))
	first := alice.key(storm, north, mikey.Key{})
	carol := south.follow("carol", mcdoc.GKTPEntry(storm))
	if !sameKey(first, bob.key(storm, south, mikey.Key{})) || !sameKey(first, carol.key(storm, south, mikey.Key{})) {
		t.Error("the two sides have different keys")
	}
	read, err := south.GMS(south.Token("bob")).Get(t.Context(), mcdoc.GroupPath(storm), always)
	must.Succeed(t, err)
	south.follow("bob", mcdoc.GroupPath(storm)).await(func(n *notify.Notification) bool {
		return len(n.Diff.Documents) == 1 && n.Diff.Documents[0].NewETag == read.ETag
	})
	if _, err := south.GMS(south.Token("sam")).Get(t.Context(), mcdoc.GroupPath(storm), always); xcap.StatusOf(err) != http.StatusForbidden {
		t.Errorf("a stranger reading the temporary group: %v", err)
	}

	_, err = south.root().Delete(t.Context(), mcdoc.GroupMemberPath(police, "sip:carol@south.example"), always)
	must.Succeed(t, err)
	if second := alice.key(storm, north, first); !sameKey(second, bob.key(storm, south, first)) {
		t.Error("the two sides have different keys after a member left")
	}
	carol.await(func(n *notify.Notification) bool {
		if strings.Contains(string(n.Message.Body()), "GMK-GKTPs") {
			t.Error("carol got a key after leaving")
		}
		return n.Terminated
	})
	must.Get(south.root().Delete(t.Context(), mcdoc.GroupMemberPath(police, ritaID), always))
	south.Apply(`groups: [{id: "` + police + `", members: [bob, carol]}]`)

	_, err = docedit.Dissolve(t.Context(), north.Admin(), "storm")
	must.Succeed(t, err)
	if after := north.document(fire) + south.document(police); strings.Join(strings.Fields(after), "") != strings.Join(strings.Fields(before), "") {
		t.Errorf("after the tear-down:\n%s\nbefore:\n%s", after, before)
	}

	unchanged := north.document(fire)
	south.Stop()
	_, err = docedit.Regroup(t.Context(), north.Admin(), mcdoc.TemporaryGroup{ID: "storm", Constituents: []string{"fire", "police@south.example"}})
	if _, gone := north.Admin().Group(t.Context(), storm); xcap.StatusOf(err) != http.StatusForbidden || !admin.IsNotFound(gone) || north.document(fire) != unchanged {
		t.Errorf("with the partner down: %v", err)
	}
}

func TestAMemberInAnotherSystem(t *testing.T) {
	north, south := twoSystems(t)
	const bobID = "sip:bob@south.example"
	entry := mcdoc.GroupMemberPath(fire, bobID)
	added, err := north.root().Put(t.Context(), entry, "", []byte(`<entry uri="`+bobID+`"/>`), always)
	must.Succeed(t, err)

	client := south.GMS(south.Token("bob"))
	_, err = client.Get(t.Context(), entry, xcap.Precondition{IfMatch: added.ETag})
	must.Succeed(t, err)
	short, err := client.Post(t.Context(), mcdoc.GroupPath(fire), mcdoc.GMOPMediaType, mcdoc.GetExcludingMembersRequest())
	must.Succeed(t, err)
	if !strings.Contains(string(short.Body), fire) || strings.Contains(string(short.Body), bobID) {
		t.Errorf("got %s", short.Body)
	}

	document, keys := south.follow("bob", mcdoc.GroupPath(fire)), south.follow("bob", mcdoc.GKTPEntry(fire))
	document.await(func(n *notify.Notification) bool {
		return len(n.Diff.Documents) == 1 && n.Diff.Documents[0].NewETag == added.ETag
	})
	south.follow("bob", entry).await(func(n *notify.Notification) bool { return len(n.Diff.Nodes) == 1 })
	if !sameKey(keys.key(fire, north, mikey.Key{}), north.follow("alice", mcdoc.GKTPEntry(fire)).key(fire, north, mikey.Key{})) {
		t.Error("the two members have different keys")
	}

	_, err = north.root().Delete(t.Context(), entry, always)
	must.Succeed(t, err)
	for _, f := range []follower{document, keys, south.follow("sam", mcdoc.GKTPEntry(fire))} {
		n := f.await(func(n *notify.Notification) bool {
			return n.Terminated || len(n.Diff.Nodes) > 0 && n.Diff.Nodes[0].Exists
		})
		if n.Reason != notify.Rejected {
			t.Errorf("%s got %s", f.login, n.Message.Body())
		}
	}
	_, err = client.Get(t.Context(), entry, always)
	if e, ok := errors.AsType[*xcap.Error](err); !ok || e.Status != http.StatusForbidden {
		t.Errorf("after leaving: %v", err)
	}
}

func TestAUserRegroupsOnlyGroupsThatTheyMayRead(t *testing.T) {
	t.Parallel()
	s := system{labtest.Start(t, labtest.Options{Domain: "north.example", Roster: `
users: [{login: alice, rights: {allow-regroup: true}}, {login: bob}]
groups: [{id: "` + fire + `", members: [alice, bob]}, {id: "sip:police@north.example", members: [bob]}]`}), t}
	const aliceID, own = "sip:alice@north.example", "sip:own@north.example"
	alice := s.GMS(s.Token("alice"))
	must.Get(alice.Put(t.Context(), mcdoc.GroupHomePath(aliceID, own), mcdoc.GroupMediaType, build.NewGroup(build.Group{ID: own}), always))
	form := func(other string) error {
		request := mcdoc.RegroupRequest(mcdoc.TemporaryGroup{ID: storm, Constituents: []string{own, other}})
		return must.Err(alice.Post(t.Context(), mcdoc.GroupHomePath(aliceID, storm), mcdoc.GMOPMediaType, request))
	}
	awaitTearDown := func() {
		t.Helper()
		s.follow("alice", mcdoc.GroupPath(storm)).await(func(n *notify.Notification) bool {
			return len(n.Diff.Documents) == 0 || n.Diff.Documents[0].NewETag == ""
		})
		if g := must.Get(s.Admin().Group(t.Context(), fire)); len(g.RegroupedInto) > 0 {
			t.Errorf("got %+v", g)
		}
	}
	if err := form("sip:police@north.example"); xcap.StatusOf(err) != http.StatusForbidden || strings.Contains(s.document(own), storm) {
		t.Fatalf("with a group that she may not read: %v", err)
	}

	// Her right is also found in a profile of another index.
	cms := &xcap.Client{Root: s.Endpoints.CMS.Root, HTTPClient: s.Admin().HTTP}
	for _, service := range mcdoc.Services {
		profile := must.Get(cms.Get(t.Context(), service.ProfilePath(aliceID, 0), always))
		must.Get(cms.Delete(t.Context(), service.ProfilePath(aliceID, 0), always))
		moved := strings.Replace(string(profile.Body), `user-profile-index="0"`, `user-profile-index="1"`, 1)
		must.Get(cms.Put(t.Context(), service.ProfilePath(aliceID, 1), profile.MediaType, []byte(moved), always))
	}
	must.Succeed(t, form(fire))
	must.Get(s.Admin().TakeOverGroup(t.Context(), own))
	awaitTearDown()

	must.Get(s.root().Put(t.Context(), mcdoc.GroupMemberPath(own, aliceID), "", []byte(`<entry uri="`+aliceID+`"/>`), always))
	must.Succeed(t, form(fire))
	must.Get(s.root().Delete(t.Context(), mcdoc.GroupMemberPath(fire, aliceID), always))
	awaitTearDown()
}
