package build

import (
	"bytes"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

var site = Site{
	Domain:                "mcx.example",
	AuthorizationEndpoint: "https://idms.example/authorize", TokenEndpoint: "https://idms.example/token",
	KMSURL: "https://kms.example", KMSURI: "kms.mcx.example",
	CMSRoot: "https://cms.example:8443/xcap", CMSPSI: "sip:cms@mcx.example",
	GMSRoot: "https://gms.example/xcap", GMSPSI: "sip:gms@mcx.example",
}

const awkward = "=O'Neil & <b>\"Sons\"</b>\n]]> é"

// failer is a *testing.T or a *rapid.T.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func parse(t failer, doc []byte) *xmldoc.Document {
	t.Helper()
	parsed, err := xmldoc.Parse(doc)
	if err != nil {
		t.Fatalf("%v in\n%s", err, doc)
	}
	return parsed
}

// valid holds a document to our own content models, findings included.
func valid(t failer, doc []byte) {
	t.Helper()
	if findings, err := mcdoc.Schema.Validate(parse(t, doc)); err != nil || len(findings) > 0 {
		t.Fatalf("%v %v in\n%s", err, findings, doc)
	}
}

func contains(t *testing.T, doc []byte, want bool, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if bytes.Contains(doc, []byte(text)) != want {
			t.Errorf("holds %q: %v, want %v, in\n%s", text, !want, want, doc)
		}
	}
}

func everyDocument() map[string][]byte {
	docs := map[string][]byte{}
	for _, doc := range site.Documents() {
		docs[doc.Path] = doc.Body
	}
	for _, s := range mcdoc.Services {
		docs["bare "+string(s)] = site.NewProfile(Profile{Service: s, ID: "tel:+15550100"})
		docs["full "+string(s)] = site.NewProfile(fullProfile(s))
		docs["group "+string(s)] = NewGroup(Group{ID: fire.ID, Kind: Chat, Services: []mcdoc.Service{s}})
	}
	docs["full group"] = NewGroup(fullGroup())
	return docs
}

func TestDocumentsPassTheOfficialSchemas(t *testing.T) {
	for name, doc := range everyDocument() {
		if name != mcdoc.MCDataUEConfig.DefaultMasterPath() { // which has no schema
			t.Run(name, func(t *testing.T) { outside.ValidXML(t, "xsd/all.xsd", doc) })
		}
	}
}

func TestDocumentsPassOurModelsWithoutFindings(t *testing.T) {
	for _, doc := range everyDocument() {
		valid(t, doc)
	}
}

func TestWhatRealClientsNeed(t *testing.T) {
	docs := site.Documents()
	contains(t, docs[0].Body, true, "<MissionCriticalOrganization>mcx.example<")
	contains(t, docs[0].Body, false, ">true</allow-")
	contains(t, docs[1].Body, true,
		`<Default-user-profile User-ID="sip:default-user@mcx.example" user-profile-index="0"/>`,
		"<gms>sip:gms@mcx.example</gms>", "<cms>sip:cms@mcx.example</cms>",
		"<http-proxy>https://cms.example:8443</http-proxy>")

	profile := site.NewProfile(fullProfile(mcdoc.MCPTT))
	for _, once := range []string{"<MCPTTGroupInfo ", "<cp:rule "} {
		if n := bytes.Count(profile, []byte(once)); n != 1 {
			t.Errorf("%d of %s, but clients read only the first", n, once)
		}
	}
	for _, entry := range regexp.MustCompile(`<(alias-)?entry[ >][^>]*`).FindAll(profile, -1) {
		contains(t, entry, true, "index=")
	}
}

func TestReaddressKeepsTheRest(t *testing.T) {
	edit := strings.NewReplacer("<T100>1<", "<T100>9<", "<gms>sip:gms@", "<gms>sip:proxy@")
	moved := site
	moved.TokenEndpoint, moved.AuthorizationEndpoint, moved.KMSURL = "https://a/token", "https://a/authorize", "https://b"
	moved.CMSRoot, moved.GMSRoot, moved.Proxy = "https://c/xcap", "https://d/xcap", "https://e"

	got, err := moved.Readdress([]byte(edit.Replace(string(site.Documents()[1].Body))))
	if want := edit.Replace(string(moved.Documents()[1].Body)); err != nil || string(got) != want {
		t.Errorf("got %v\n%s\nwant\n%s", err, got, want)
	}
}

// An administrator may have deleted or emptied any element of a document.
func TestUpdatesCopeWithMissingParts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		damage := func(doc []byte) []byte {
			for range 3 {
				parsed := parse(t, doc)
				parts := slices.DeleteFunc(slices.Collect(parsed.Root().Descendants()), func(e xmldoc.Element) bool {
					return !e.FirstChild().Exists() || e.Local() == "list-service"
				})
				part := parts[rapid.IntRange(0, len(parts)-1).Draw(t, "part")]
				doc = parsed.Apply(rapid.SampledFrom([]xmldoc.Edit{part.Remove(), part.Replace("<" + part.QName() + "/>")}).Draw(t, "edit"))
			}
			return doc
		}
		p := fullProfile(rapid.SampledFrom(mcdoc.Services).Draw(t, "service"))
		doc := damage(site.NewProfile(p))
		p.Groups, p.Contacts, p.Stale = []Entry{police, {ID: "sip:new@mcx.example"}}, []Entry{carol}, func(string) bool { return true }
		if got, err := ReadProfile(updateProfile(t, doc, p), p.Service); err != nil || len(got.Groups) < 2 || !maps.Equal(got.Rights, p.Rights) {
			t.Fatalf("read %+v, %v", got, err)
		}
		g := fullGroup()
		if got, err := ReadGroup(updateGroup(t, damage(NewGroup(g)), g)); err != nil || len(got.Members) < 2 || !maps.Equal(got.Rights, g.Rights) {
			t.Fatalf("read %+v, %v", got, err)
		}
	})
}

func FuzzUpdate(f *testing.F) {
	for _, doc := range everyDocument() {
		f.Add(doc)
	}
	f.Add([]byte(foreignGroup))
	f.Add([]byte(foreignProfile))
	f.Fuzz(func(t *testing.T, doc []byte) {
		if updated, err := UpdateGroup(doc, fullGroup()); err == nil {
			parse(t, updated)
		}
		for _, s := range mcdoc.Services {
			p := fullProfile(s)
			p.Groups, p.Stale = p.Groups[:1], func(string) bool { return true }
			if updated, err := site.UpdateProfile(doc, p); err == nil {
				parse(t, updated)
			}
		}
	})
}
