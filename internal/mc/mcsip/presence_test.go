package mcsip

import (
	"reflect"
	"testing"
	"time"
)

func ignore(_, _ string) {}

func TestPresenceIsReadBackAsWritten(t *testing.T) {
	expires := time.Date(2027, 1, 12, 8, 0, 0, 0, time.UTC)
	for _, p := range []Presence{
		{Service: "mcptt", Entity: "sip:a@b", PublishID: "<&>", Tuples: []Tuple{{`c"1`, []Entry{{"sip:g@b", Affiliated, expires}}}, {ID: "c2"}}},
		{Service: "mcvideo", Entity: "tel:+1", Kind: Aliases, TakeOver: true, Tuples: []Tuple{{"c", []Entry{{ID: "sip:desk@b"}}}}},
		{Service: "mcdata", Entity: "sip:a@b", Kind: Aliases},
		{Service: "mcptt", Entity: "sip:g@b", Kind: GroupStatus, Tuples: []Tuple{{"sip:a@b", []Entry{{ID: "c", Expires: expires}}}}},
	} {
		got, err := ReadPresence(ignore, p.Part())
		if err != nil || !reflect.DeepEqual(got, p) {
			t.Errorf("got %+v, %v; want %+v", got, err, p)
		}
	}
}

// What is read from a part can be written, and is then read the same.
func FuzzSignallingParts(f *testing.F) {
	for _, part := range []Part{
		Presence{Entity: "e", PublishID: "p", Tuples: []Tuple{{"c", []Entry{{ID: "g"}}}}}.Part(),
		SettingsPart(ClientSettings{"c", Settings{"manual", new(1)}}),
		Command{[]string{"a"}, []string{"b"}}.Part("mcptt"),
		Body{Service: "mcvideo", Token: "t", RequestType: AliasStatusRequest, MultipleDevices: true}.Parts()[0],
		{Body: []byte(`<filter-set><include>tuple[@id='c']</include></filter-set>`)},
	} {
		f.Add(part.Body)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		part := Part{Type: InfoTypeOf("mcvideo"), Body: body}
		same := func(first, second any, err error) {
			if err != nil || !reflect.DeepEqual(first, second) {
				t.Fatalf("%+v is read back as %+v, %v", first, second, err)
			}
		}
		if s, err := ReadSettings(ignore, part); err == nil {
			again, err := ReadSettings(ignore, SettingsPart(ClientSettings{Settings: s}))
			same(s, again, err)
		}
		if c, err := ReadCommand(ignore, part); err == nil {
			again, err := ReadCommand(ignore, c.Part("mcptt"))
			same(c, again, err)
		}
		if p, err := ReadPresence(ignore, part); err == nil {
			again, err := ReadPresence(ignore, p.Part())
			same(len(p.Tuples), len(again.Tuples), err)
		}
		if b, err := ReadInfo(ignore, part); err == nil && b.Parts() != nil {
			again, err := ReadInfo(ignore, b.Parts()[0])
			same(b, again, err)
		}
		_, _ = ReadFilter(ignore, part)
	})
}
