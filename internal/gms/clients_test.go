package gms

import (
	"bytes"
	"net/http"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// These tests play what other implementations are known to send.

func TestMCOPGetsADocumentThatItCanRead(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	const id = "sip:groupA@organization.org"
	const own = `<entry uri="sip:alice@mcx.example"><gi:mcdata-max-time-in-single-request>PT1S</gi:mcdata-max-time-in-single-request></entry>`
	const settings = `<gi:on-network-hang-timer>PT5S</gi:on-network-hang-timer><gi:protect-media>1</gi:protect-media>` +
		`<gi:mcvideo-preferred-video-encodings><gi:encoding name="H264"/></gi:mcvideo-preferred-video-encodings>`
	sel := mcdoc.GroupAUID + "/global/byGroup/" + id
	for _, rules := range []string{"", listingRule("")} {
		w.put(id, "<list>"+entry("bob")+own+"</list>"+ruleset(rules)+settings)
		got := w.get(w.user("alice"), sel)
		if !strings.Contains(got, "<display-name>"+id+"<") || strings.Contains(got, "PT") || strings.Contains(got, "H264") || !strings.Contains(got, "protect-media>true<") ||
			!strings.Contains(got, uri("alice")) || strings.Contains(got, uri("bob")) != (rules != "") {
			t.Errorf("got %s", got)
		}
		outside.ValidXML(t, "xsd/group.xsd", []byte(got))
	}
	if !strings.Contains(w.get(w.user("alice"), path(id)), settings) || !strings.Contains(w.get(w.client(w.idms.Server(uri("mcptt"))), sel), settings) {
		t.Error("conforming clients and servers must get the timers")
	}
	if n := next(t, w.subscribe("alice")); n.Terminated || len(n.Diff.Documents) != 0 {
		t.Errorf("an empty list got %s", n.Message.Body())
	}
	entries := must.Get(notify.ParseList(outside.ReadData(t, "samples/mcop/subscribe-gms-resource-lists.xml")))
	if n := next(t, w.subscribe("alice", entries...)); len(n.Diff.Documents) != 1 || n.Diff.Documents[0].Sel != sel {
		t.Errorf("got %s", n.Message.Body())
	}
}

func TestStrictRefusesTheMisspeltDirectory(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put("fire", members("alice"))
	claims := w.idms.UserClaims("alice")
	claims.Dialect = string(dialect.Strict)
	strict := w.client(w.idms.Sign(claims))
	w.get(strict, path("fire"))
	if got := status(strict.Get(t.Context(), mcdoc.GroupAUID+"/global/byGroup/"+uri("fire"), always)); got != http.StatusBadRequest {
		t.Errorf("got %d", got)
	}
}

func TestPlugtestsKeySubscriptionStillNeedsAToken(t *testing.T) {
	w := fireBrigade(t)
	body := mcsip.Body{CallingGroup: uri("other"), CallingUser: uri("alice"), Entries: []string{mcdoc.GKTPEntry(uri("fire"))}}
	if _, got := w.trySubscribe(body, uri("alice")); got != http.StatusForbidden {
		t.Errorf("without a token: got %d", got)
	}
	h := w.handset("alice", "fire")
	want := h.key()
	body.Token = w.idms.User("alice")
	h.dialog = must.Get(w.sip.Subscribe(t.Context(), mcsip.Request(w.Config.GMS.SIP.Address, "sip:mcx.example", uri("alice"), body)))
	if !same(want, h.key()) {
		t.Error("got another key")
	}
}

func TestOpenMCXCreatesAndRegroups(t *testing.T) {
	t.Parallel()
	// It takes the XCAP root for the creation XUI.
	w := newWorld(t, func(c *config.Config) {
		c.GMS.CreationXUI, c.GMS.Regroupers = c.GMS.XCAPRoot()+"/", []string{uri("alice")}
	})
	alice, sample := w.user("alice"), func(name string) []byte { return outside.ReadData(t, "samples/openmcx/"+name+".xml") }
	for name, xui := range map[string]string{"team": uri("alice"), "ops": w.Config.GMS.CreationXUI} {
		doc := bytes.Replace(sample("group-create"), []byte("squad"), []byte(name), 1)
		must.Get(alice.Put(t.Context(), mcdoc.GroupHomePath(xui, name), mcdoc.GroupMediaType, doc, always))
	}
	if g := w.summary("sip:ops@mcx.test"); g.Services[0] != "mcptt" || len(g.Keys) != 1 {
		t.Errorf("want a protected MCPTT group, got %+v", g)
	}
	r := must.Get(alice.Post(t.Context(), path("sip:ops@mcx.test"), strings.ToLower(mcdoc.GMOPMediaType), sample("gmop-get-excluding-memberlist")))
	if r.MediaType != mcdoc.GroupMediaType || bytes.Contains(r.Body, []byte("entry")) {
		t.Errorf("got %s: %s", r.MediaType, r.Body)
	}
	formed := must.Get(alice.Post(t.Context(), mcdoc.GroupHomePath(uri("alice"), "temp"), mcdoc.GMOPMediaType, sample("gmop-regroup-creation")))
	unbound := path("sip:ops@mcx.test") + inList + `/mcpttgi:on-network-regrouped[@temporary-MCPTT-group-ID="sip:temp-1@mcx.test"]`
	if got := w.get(alice, unbound); !strings.Contains(got, `requestor="`+uri("alice")) || !strings.Contains(got, "protect-media>false<") {
		t.Errorf("got %s", got)
	}
	for _, doc := range []string{string(r.Body), string(formed.Body), w.get(alice, path("sip:ops@mcx.test")), w.get(alice, path("sip:temp-1@mcx.test"))} {
		outside.ValidXML(t, "xsd/group.xsd", []byte(doc))
	}
}

func TestCIMSDocumentIsKeptAndReadFromTheOwnTree(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	doc := outside.ReadData(t, "samples/cims/group-mcptt-mcvideo-mcdata.xml")
	must.Get(w.root().Put(t.Context(), path("tel:g101"), mcdoc.GroupMediaType, doc, always))
	claims := w.idms.UserClaims("member")
	claims.IDs.MCPTT = "tel:+15550100002"
	if got := w.get(w.client(w.idms.Sign(claims)), mcdoc.GroupHomePath(claims.IDs.MCPTT, "tel:g101")); got != string(doc) {
		t.Errorf("got %s", got)
	}
	if got := status(w.user("sam").Get(t.Context(), mcdoc.GroupHomePath(uri("sam"), "tel:g101"), always)); got != http.StatusForbidden {
		t.Errorf("a stranger got %d", got)
	}
	if g := w.summary("tel:g101"); len(g.Services) != 3 || g.Members != 3 || len(g.Keys) != 1 {
		t.Errorf("MCData's protection is on by default; got %+v", g)
	}
}

func TestCIMSSubscribesWithoutABody(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put("fire", members("alice"))
	d, _ := w.trySubscribe(mcsip.Body{Token: w.idms.User("alice")}, "")
	if d == nil {
		t.Fatal("a token without a list was refused")
	}
	if n := next(t, d); len(n.Diff.Documents) != 1 || n.Diff.Documents[0].Sel != path("fire") {
		t.Errorf("got %s", n.Message.Body())
	}
}

func TestVectorCoreDocument(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	doc, address := outside.ReadData(t, "samples/vectorcore/group.xml"), path("sip:DEMO_group@ims.example.test")
	_, err := w.root().Put(t.Context(), address, mcdoc.GroupMediaType, doc, always)
	if e := refusal(t, err); e.Condition != xcap.SchemaValidationError || e.Line != 16 || !strings.Contains(e.Phrase, "allow-initiate-conference") {
		t.Errorf("got %v", e)
	}
	mended := bytes.ReplaceAll(doc, []byte("cp:allow-initiate"), []byte("allow-initiate"))
	must.Get(w.root().Put(t.Context(), address, mcdoc.GroupMediaType, mended, always))
	if got := w.get(w.root(), address); got != string(mended) {
		t.Errorf("got %s", got)
	}
}
