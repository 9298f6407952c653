package mcdoc

import (
	"reflect"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

func groupWith(content string) []byte {
	return []byte(`<group xmlns="` + NSListService + `" xmlns:gi="` + NSGroupInfo + `" xmlns:oxe="` + NSOMAExtensions +
		`"><list-service uri=" sip:g@d ">` + content + `</list-service></group>`)
}

func supporting(enabler string) string {
	return `<oxe:supported-services><oxe:service enabler="` + enabler + `"/></oxe:supported-services>`
}

const groupInClear = `<gi:protect-media>false</gi:protect-media><gi:protect-floor-control-signalling>0</gi:protect-floor-control-signalling>`

var groupReadings = []struct {
	name, content string
	want          Group
}{
	{"an empty group is a protected MCPTT chat group", "", Group{MCPTT: true, Protected: true}},
	{"all protection off", groupInClear, Group{MCPTT: true}},
	{"one protection left on", `<gi:protect-media>false</gi:protect-media>`, Group{MCPTT: true, Protected: true}},
	{"MCVideo has its own protection", groupInClear + supporting(EnablerMCVideo), Group{MCVideo: true, Protected: true}},
	{"MCData by capability", supporting(EnablerMCData + ".sds"), Group{MCData: true, Protected: true}},
	{"pre-arranged", groupInClear + `<gi:on-network-invite-members> 1 </gi:on-network-invite-members>`, Group{MCPTT: true, Prearranged: true}},
	{
		"disabled broadcast", groupInClear + `<gi:level-within-user-hierarchy>1</gi:level-within-user-hierarchy><gi:on-network-disabled/>`,
		Group{MCPTT: true, Broadcast: true, Disabled: true},
	},
	{
		"members", `<display-name>A &amp; B</display-name><list><entry uri="sip:a@d"><gi:mcdata-mcdata-id uri="sip:x@d"/></entry></list>` + groupInClear,
		Group{Name: "A & B", MCPTT: true, Members: []GroupMember{{ID: "sip:a@d", DataID: "sip:x@d"}}},
	},
	{
		"regrouped", groupInClear + Regrouping{"sip:t&@d", `sip:"r@d`, []string{"sip:g@d", "sip:<h@d"}}.Element(xmldoc.Element{}),
		Group{MCPTT: true, Regrouped: []Regrouping{{"sip:t&@d", `sip:"r@d`, []string{"sip:g@d", "sip:<h@d"}}}},
	},
}

func TestReadGroup(t *testing.T) {
	for _, c := range groupReadings {
		c.want.ID = "sip:g@d"
		if got, err := ReadGroup(groupWith(c.content)); err != nil || !reflect.DeepEqual(*got, c.want) {
			t.Errorf("%s: got %+v, %v; want %+v", c.name, got, err, c.want)
		}
	}
	if _, err := ReadGroup([]byte(`<group><list-service uri="sip:g@d"/></group>`)); err == nil {
		t.Error("a group in no namespace was read")
	}
}

var sampleGKTPs = []GKTP{
	{ID: "1", Activation: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC), Message: []byte{0, 0xAB}},
	{ID: `"2"`, TemporaryGroup: "sip:t&u@d", Message: []byte{1}},
	{ID: "3", TemporaryGroup: "sip:t&u@d", Message: []byte{2}},
	{ID: "4", TemporaryGroup: "sip:v@d", Message: []byte{3}},
}

func TestGKTPsRoundTrip(t *testing.T) {
	for _, want := range [][]GKTP{nil, sampleGKTPs[:1], sampleGKTPs[1:], sampleGKTPs} {
		if got, err := ReadGKTPs(MarshalGKTPs(want)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %v, %v; want %v", got, err, want)
		}
	}
}

func TestReadGKTPsOfAnotherServer(t *testing.T) {
	want := []GKTP{{ID: "key1", Activation: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC), Message: []byte{0, 0x11, 0x22, 0x33}}}
	if got, err := ReadGKTPs(outside.ReadData(t, "samples/openmcx/notify-gktp.xml")); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}

func TestGroupMessagesAreValid(t *testing.T) {
	temporary, err := xmldoc.Parse(groupWith(`<gi:require-multicast-floor-control-signalling/>` + groupInClear +
		`<gi:on-network-group-priority>7</gi:on-network-group-priority>`))
	if err != nil {
		t.Fatal(err)
	}
	regrouped := Regrouping{"sip:t@d", "sip:r@d", []string{"sip:g@d"}}.Element(temporary.Root().FirstChild())
	for _, message := range [][]byte{
		GetExcludingMembersRequest(), RekeyRequest(), RegroupResponse("e"), GMOPRequest(RegroupCheck, regrouped),
		RegroupRequest(TemporaryGroup{ID: "sip:t@d", Name: "<100%>", Constituents: []string{"sip:a&b@d", "sip:b@d"}}),
		MarshalGKTPDocument("sip:g@d", sampleGKTPs), MarshalGKTPDocument("sip:g@d", nil),
	} {
		doc, err := xmldoc.Parse(message)
		if err != nil {
			t.Fatalf("%v in %s", err, message)
		}
		if findings, err := Schema.Validate(doc); err != nil || len(findings) > 0 {
			t.Errorf("%v %v in %s", err, findings, message)
		}
		outside.ValidXML(t, "xsd/group.xsd", message)
	}
}

func FuzzGroupReaders(f *testing.F) {
	for _, c := range groupReadings {
		f.Add(groupWith(c.content))
	}
	f.Add(MarshalGKTPs(sampleGKTPs))
	f.Fuzz(func(t *testing.T, data []byte) {
		if g, err := ReadGroup(data); err == nil && len(g.Services()) == 0 {
			t.Error("a group without a service")
		}
		keys, err := ReadGKTPs(data)
		if err != nil {
			return
		}
		if _, err := xmldoc.Parse(MarshalGKTPs(keys)); err != nil {
			t.Errorf("what was read cannot be written again: %v", err)
		}
	})
}
