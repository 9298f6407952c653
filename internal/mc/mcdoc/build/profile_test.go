package build

import (
	"bytes"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

var (
	fire   = Entry{"sip:fire@mcx.example", "Fire"}
	police = Entry{"sip:police@mcx.example", awkward}
	bob    = Entry{"sip:bob@mcx.example", "Bob"}
	carol  = Entry{"tel:+15550100", awkward}
)

func fullProfile(s mcdoc.Service) Profile {
	p := Profile{
		Service: s, ID: "sip:alice@mcx.example", Name: awkward, Rights: map[string]bool{},
		Groups: []Entry{fire, police}, EmergencyGroup: &police.ID, Contacts: []Entry{bob, carol},
		Index: 3, ImplicitGroups: []string{police.ID}, Aliases: []string{"sip:chief@mcx.example"},
		MaxAffiliations: new(7), MaxAuthorisations: new(2),
	}
	for i, r := range s.Rights() {
		p.Rights[r.Name] = i%3 != 0
	}
	return p
}

func updateProfile(t failer, doc []byte, p Profile) []byte {
	t.Helper()
	updated, err := site.UpdateProfile(doc, p)
	if err != nil {
		t.Fatalf("%v", err)
	}
	if again, err := site.UpdateProfile(updated, p); err != nil || !bytes.Equal(again, updated) {
		t.Fatalf("a second update changed\n%s\ninto\n%s\n%v", updated, again, err)
	}
	return updated
}

func TestProfileReadsBack(t *testing.T) {
	for _, s := range mcdoc.Services {
		want := fullProfile(s)
		doc := site.NewProfile(want)
		if got, err := ReadProfile(doc, s); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v\nwant %+v", got, err, want)
		}
		if !bytes.Equal(updateProfile(t, doc, want), doc) {
			t.Errorf("%s: updating a new profile changed it", s)
		}
	}
}

func TestEveryDefaultRightExists(t *testing.T) {
	for _, name := range defaultProfileRights {
		if !slices.ContainsFunc(ProfileRights(), func(r Right) bool { return r.Name == name && r.Default }) {
			t.Errorf("no profile has the right %s", name)
		}
	}
}

const foreignProfile = `<p:mcptt-user-profile xmlns:p='urn:3gpp:mcptt:user-profile:1.0' xmlns:cp="urn:vendor"
 XUI-URI='sip:alice@mcx.example' user-profile-index='0'><!-- by hand --><cp:colour>red</cp:colour><p:OnNetwork
><p:MCPTTGroupInfo><p:entry index='7'><p:uri-entry> sip:joint@partner.example </p:uri-entry></p:entry><p:entry
><p:uri-entry>sip:old@mcx.example</p:uri-entry></p:entry></p:MCPTTGroupInfo><p:ImplicitAffiliations><p:entry
><p:uri-entry>sip:old@mcx.example</p:uri-entry></p:entry></p:ImplicitAffiliations></p:OnNetwork></p:mcptt-user-profile>`

func TestUpdateKeepsAnotherAuthorsProfile(t *testing.T) {
	got := updateProfile(t, []byte(foreignProfile), Profile{
		Service: mcdoc.MCPTT, ID: "sip:alice@mcx.example", Groups: []Entry{fire},
		Rights: map[string]bool{"allow-regroup": true, "allow-call-transfer": true},
		Stale:  func(id string) bool { return strings.HasSuffix(id, "@mcx.example") },
	})
	untouched, _, _ := strings.Cut(foreignProfile, "<p:entry\n")
	contains(t, got, true, untouched,
		`<p:entry index="8"><p:uri-entry>sip:fire@mcx.example<`, "<p:anyExt><p:allow-call-transfer>true<")
	contains(t, got, false, "sip:old@")
	if p, _ := ReadProfile(got, mcdoc.MCPTT); !p.Rights["allow-regroup"] {
		t.Errorf("the right was not granted in\n%s", got)
	}
	outside.ValidXML(t, "xsd/all.xsd", got)
}

func TestUpdateOfThirdPartyProfiles(t *testing.T) {
	for name, s := range map[string]mcdoc.Service{"cims/mcvideo-user-profile.xml": mcdoc.MCVideo, "openmcx/user-profile.xml": mcdoc.MCPTT} {
		got := updateProfile(t, outside.ReadData(t, "samples/"+name), fullProfile(s))
		outside.ValidXML(t, "xsd/all.xsd", got)
		contains(t, got, true, fire.ID, bob.ID)
	}
}

func TestProfileAfterAnyUpdates(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := rapid.SampledFrom(mcdoc.Services).Draw(t, "service")
		some := func(label string, from ...Entry) []Entry {
			return rapid.SliceOfNDistinct(rapid.SampledFrom(from), 0, len(from), rapid.ID).Draw(t, label)
		}
		doc := site.NewProfile(Profile{Service: s, ID: "sip:a@mcx.example"})
		for range 4 {
			p := Profile{
				Service: s, ID: rapid.SampledFrom([]string{"sip:a@mcx.example", "tel:+1"}).Draw(t, "id"),
				Name:   rapid.SampledFrom([]string{"A", awkward}).Draw(t, "name"),
				Groups: some("groups", fire, police), Contacts: append([]Entry{}, some("contacts", bob, carol)...),
				Rights: map[string]bool{rapid.SampledFrom(s.Rights()).Draw(t, "right").Name: rapid.Bool().Draw(t, "granted")},
				Stale:  func(string) bool { return true },
			}
			if len(p.Groups) > 0 && rapid.Bool().Draw(t, "dedicated") {
				p.EmergencyGroup = &p.Groups[0].ID
			}
			doc = updateProfile(t, doc, p)
			valid(t, doc)
			checkProfile(t, doc, p)
		}
	})
}

func checkProfile(t *rapid.T, doc []byte, want Profile) {
	got, _ := ReadProfile(doc, want.Service)
	ok := got.ID == want.ID && got.Name == want.Name && slices.Equal(got.Contacts, want.Contacts) &&
		(want.EmergencyGroup == nil || reflect.DeepEqual(got.EmergencyGroup, want.EmergencyGroup)) &&
		bytes.Contains(doc, []byte("EmergencyAlert>")) == (len(want.Groups) > 0)
	for _, g := range []Entry{fire, police} {
		member := slices.Contains(want.Groups, g)
		ok = ok && slices.Contains(got.Groups, g) == member && bytes.Contains(doc, []byte(g.ID)) == member
	}
	for name, granted := range want.Rights {
		ok = ok && got.Rights[name] == granted
	}
	if !ok {
		t.Fatalf("want %+v in\n%s", want, doc)
	}
}
