package cms

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

var masterKinds = []mcdoc.Kind{mcdoc.UEInitConfig, mcdoc.MCPTTUEConfig, mcdoc.MCVideoUEConfig, mcdoc.MCDataUEConfig}

func uePath(kind mcdoc.Kind, ueID string) string {
	if kind == mcdoc.UEInitConfig {
		return mcdoc.UEInitConfigPath(ueID)
	}
	return kind.Service.UEConfigPath(alice, ueID)
}

// labelled returns the default master with a label and the given UEs.
func (f *fixture) labelled(kind mcdoc.Kind, label, ues string) string {
	list := fmt.Sprintf("<%[1]s>%s</%[1]s>", kind.UEIDElement(), ues)
	return edited(f.t, f.get(f.admin, kind.DefaultMasterPath()).body, setAttr("", "label", label), prepend("", list))
}

func TestClosestMasterWins(t *testing.T) {
	f := newFixture(t)
	imeis := func(serials string) string { return "<IMEI-range><TAC>01234567</TAC>" + serials + "</IMEI-range>" }
	between := func(low, high int) string {
		return fmt.Sprintf("<SNR-range><Low-SNR>%d</Low-SNR><High-SNR>%d</High-SNR></SNR-range>", low, high)
	}
	for _, kind := range masterKinds {
		for label, ues := range map[string]string{
			"a-model": imeis(""), "b-wide": imeis(between(100, 999)), "c-narrow": imeis(between(200, 299) + between(5000, 5000)),
			"d-serial":   imeis("<SNR>000250</SNR><SNR>251</SNR><SNR>252</SNR>"),
			"e-instance": "<Instance-ID-URN>urn:gsma:imei:01234567-000251-0</Instance-ID-URN><Instance-ID-URN>" + handset + "</Instance-ID-URN>",
		} {
			f.store(kind.GlobalDir()+label+".xml", f.labelled(kind, label, ues))
		}
		f.store(uePath(kind, "urn:gsma:imei:01234567-000252-0"), f.labelled(kind, "own", ""))
		for ueID, want := range map[string]string{
			"urn:gsma:imei:01234567-000099-0": "a-model", "urn:gsma:imei:01234567-001000-0": "a-model",
			"urn:gsma:imei:01234567-000100-0": "b-wide", "urn:gsma:imei:01234567-000999-0": "b-wide",
			"urn:gsma:imei:01234567-000200-0": "c-narrow", "urn:gsma:imei:01234567-005000-0": "c-narrow",
			"urn:gsma:imei:01234567-000250-0": "d-serial", "urn:gsma:imei:01234567-000251-0;vers=0": "e-instance",
			strings.ToUpper(handset): "e-instance", "urn:gsma:imei:01234567-000252-0": "own",
			"urn:gsma:imei:01234568-000250-0": "", "mcptt_UE_id": "",
		} {
			root := parse(t, f.get(f.alice, uePath(kind, ueID)).body)
			if got := root.Attr("label"); got != want {
				t.Errorf("%s for %s comes from %q, want %q", kind.AUID, ueID, got, want)
			}
			list := root.Child(kind.Namespace, kind.UEIDElement())
			if want != "own" && (list.FirstChild().Value() != ueID || root.Find(xmldoc.Any, "IMEI-range").Exists()) {
				t.Errorf("%s for %s does not name that UE alone: %s", kind.AUID, ueID, list.Raw())
			}
		}
	}
}

func TestGeneratedDocumentsPassXmllint(t *testing.T) {
	f := newFixture(t)
	for _, kind := range masterKinds[:3] { // MCData's has no schema
		for _, ueID := range []string{handset, `urn:x:<&">`} {
			outside.ValidXML(t, "xsd/all.xsd", []byte(f.get(f.alice, uePath(kind, ueID)).body))
		}
	}
}

func TestGeneratedFromPrefixedMaster(t *testing.T) {
	f := newFixture(t)
	kind := mcdoc.UEInitConfig
	f.store(kind.DefaultMasterPath(), `<c:`+kind.Root+` xmlns:c="`+kind.Namespace+`" domain="mcx.example"/>`)
	root := parse(t, f.get("", uePath(kind, handset)).body)
	if _, err := kind.Validate(root.Document()); err != nil || root.Path(kind.Namespace, "mcptt-UE-id", "Instance-ID-URN").Value() != handset {
		t.Errorf("%v in %s", err, root.Raw())
	}
}

func TestGeneratedDocumentFollowsItsMaster(t *testing.T) {
	f := newFixture(t)
	for _, kind := range masterKinds {
		path := uePath(kind, handset)
		before := f.get(f.alice, path)
		if again := f.get(f.alice, path); again.etag != before.etag || again.findings != nil {
			t.Errorf("%s: ETag %s, then %s; findings %q", path, before.etag, again.etag, again.findings)
		}
		// An administrator's own directory stands for the global tree.
		f.store(kind.UserDir("sip:admin@mcx.example")+kind.DefaultMasterName(), f.labelled(kind, "new", ""))
		if after := f.get(f.alice, path); after.etag == before.etag || parse(t, after.body).Attr("label") != "new" {
			t.Errorf("%s did not follow: %s", path, after.body)
		}
		f.must(f.admin, http.MethodDelete, kind.DefaultMasterPath(), "")
		if a := f.do(f.alice, http.MethodGet, path, ""); a.status != http.StatusNotFound {
			t.Errorf("%s without a master: %d", path, a.status)
		}
	}
}

func TestUnusableUEID(t *testing.T) {
	f := newFixture(t)
	for _, ueID := range []string{"urn:x:%zz", strings.Repeat("a", maxUEID+1)} {
		if a := f.do("", http.MethodGet, mcdoc.UEInitConfigPath(ueID), ""); a.status != http.StatusNotFound || !strings.Contains(a.body, "not a UE ID") {
			t.Errorf("%.20s: %d %.200s", ueID, a.status, a.body)
		}
	}
}

func TestUEConfigForWhoeverUsesTheUE(t *testing.T) {
	f := newFixture(t)
	kind := mcdoc.MCPTTUEConfig
	shared := kind.UserDir(handset) + handset
	f.store(shared, f.labelled(kind, "shared", ""))
	f.store(uePath(kind, handset), f.labelled(kind, "hers", ""))
	for _, tc := range [][3]string{
		{"alice", shared, "hers"}, {"alice", uePath(kind, handset), "hers"},
		{"bob", shared, "shared"}, {"bob", mcdoc.MCPTT.UEConfigPath(bob, handset), "shared"},
	} {
		if got := parse(t, f.get(f.idp.User(tc[0]), tc[1]).body).Attr("label"); got != tc[2] {
			t.Errorf("%s at %s gets %q, want %q", tc[0], tc[1], got, tc[2])
		}
	}
	if a := f.do("", http.MethodGet, shared, ""); a.status != http.StatusForbidden {
		t.Errorf("without a token: %d", a.status)
	}
}

func TestUserWhoseIDLooksLikeAUEs(t *testing.T) {
	f := newFixture(t)
	claims := f.idp.UserClaims("dispatch")
	claims.IDs.MCPTT = "sip:dispatch.mcx.example"
	path := mcdoc.MCPTT.UEConfigPath(claims.IDs.MCPTT, handset)
	f.store(path, f.labelled(mcdoc.MCPTTUEConfig, "own", ""))
	if got := parse(t, f.get(f.idp.Sign(claims), path).body).Attr("label"); got != "own" {
		t.Errorf("the user gets %q", got)
	}
	if a := f.do(f.alice, http.MethodGet, path, ""); a.status != http.StatusForbidden {
		t.Errorf("another user gets %d", a.status)
	}
}
