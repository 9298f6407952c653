package build

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

func fullGroup() Group {
	g := Group{
		ID: fire.ID, Name: awkward, Kind: Broadcast, Services: mcdoc.Services,
		Encrypted: new(false), Priority: new(uint8(255)), Rights: map[string]bool{}, Statuses: []string{"Busy", awkward},
		Members: []Member{
			{ID: bob.ID, Name: bob.Name},
			{
				ID: carol.ID, VideoID: "sip:v@mcx.example", DataID: "sip:d@mcx.example", Name: awkward,
				Priority: new(uint8(7)), Type: new(awkward), Required: new(true), ReceiveOnly: new(true),
			},
		},
	}
	for i, r := range GroupRights() {
		g.Rights[r.Name] = i%2 == 0
	}
	return g
}

func updateGroup(t failer, doc []byte, g Group) []byte {
	t.Helper()
	updated, err := UpdateGroup(doc, g)
	if err != nil {
		t.Fatalf("%v", err)
	}
	if again, err := UpdateGroup(updated, g); err != nil || !bytes.Equal(again, updated) {
		t.Fatalf("a second update changed\n%s\ninto\n%s\n%v", updated, again, err)
	}
	return updated
}

func TestGroupReadsBack(t *testing.T) {
	want := fullGroup()
	empty := []byte(`<group xmlns="urn:oma:xml:poc:list-service"><list-service uri="sip:fire@mcx.example"/></group>`)
	for _, doc := range [][]byte{NewGroup(want), updateGroup(t, empty, want), updateGroup(t, NewGroup(Group{ID: want.ID}), want)} {
		valid(t, doc)
		if got, err := ReadGroup(doc); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v from\n%s", got, err, doc)
		}
	}
}

const foreignGroup = `<group xmlns='urn:oma:xml:poc:list-service' xmlns:x='urn:3gpp:ns:mcpttGroupInfo:1.0'>
<list-service uri='sip:fire@mcx.example'><list><entry uri='sip:bob@mcx.example'><x:multi-talker-allowed/></entry>` +
	`<entry uri='sip:gone@mcx.example'/><external anchor='http://lists.example/l'/></list><!-- note -->
<x:on-network-hang-timer>PT7S</x:on-network-hang-timer><x:protect-media>1</x:protect-media></list-service></group>`

func TestUpdateKeepsAnotherAuthorsGroup(t *testing.T) {
	got := updateGroup(t, []byte(foreignGroup), Group{
		Encrypted: new(true), Remove: []string{"sip:gone@mcx.example"},
		Members: []Member{{ID: bob.ID, Priority: new(uint8(3))}, {ID: carol.ID}},
	})
	want := bytes.Replace([]byte(foreignGroup), []byte("</entry><entry uri='sip:gone@mcx.example'/>"),
		[]byte(`<x:user-priority>3</x:user-priority></entry><entry uri="tel:+15550100"/>`), 1)
	if !bytes.Equal(got, want) {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestUpdateOfThirdPartyGroups(t *testing.T) {
	for _, name := range []string{"cims/group-mcptt-mcvideo-mcdata.xml", "openmcx/group-create.xml"} {
		doc := outside.ReadData(t, "samples/"+name)
		read, err := ReadGroup(doc)
		if err != nil {
			t.Fatal(err)
		}
		if got := updateGroup(t, doc, read); !bytes.Equal(got, doc) {
			t.Errorf("%s: writing back what was read changed it:\n%s", name, got)
		}
		outside.ValidXML(t, "xsd/all.xsd", updateGroup(t, doc, fullGroup()))
	}
}

// The GMS's own reader is the judge of what a document says.
func TestGroupAfterAnyUpdates(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		doc, kind, encrypted := NewGroup(Group{ID: fire.ID}), Prearranged, true
		for range 4 {
			mask := rapid.IntRange(1, 7).Draw(t, "services")
			g := Group{
				Kind:      rapid.SampledFrom([]Kind{"", Prearranged, Chat, Broadcast}).Draw(t, "kind"),
				Encrypted: rapid.Ptr(rapid.Bool(), true).Draw(t, "encrypted"),
				Services:  slices.DeleteFunc(slices.Clone(mcdoc.Services), func(s mcdoc.Service) bool { return mask>>slices.Index(mcdoc.Services, s)&1 == 0 }),
			}
			for _, id := range []string{bob.ID, carol.ID} {
				if rapid.Bool().Draw(t, id) {
					g.Members = append(g.Members, Member{ID: id, VideoID: id, Required: new(rapid.Bool().Draw(t, "required"))})
				} else {
					g.Remove = append(g.Remove, id)
				}
			}
			if g.Kind != "" {
				kind = g.Kind
			}
			if g.Encrypted != nil {
				encrypted = *g.Encrypted
			}
			doc = updateGroup(t, doc, g)
			valid(t, doc)
			got, err := mcdoc.ReadGroup(doc)
			if err != nil || got.Protected != encrypted || got.Prearranged != (kind != Chat) || got.Broadcast != (kind == Broadcast) ||
				got.MCPTT != (mask&1 != 0) || got.MCVideo != (mask&2 != 0) || got.MCData != (mask&4 != 0) || len(got.Members) != len(g.Members) {
				t.Fatalf("read %+v, %v; want %s, encrypted %v, %+v from\n%s", got, err, kind, encrypted, g, doc)
			}
		}
	})
}
