package sipnet

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"
)

// A grammar generates text by the rules of RFC 3261 §25.1.
type grammar struct{ *rand.Rand }

func (g grammar) one(of ...string) string { return of[g.IntN(len(of))] }

// word returns unreserved characters, escapes and the given marks.
func (g grammar) word(marks string) string {
	var b strings.Builder
	for range 1 + g.IntN(5) {
		b.WriteString(g.one("a", "Z", "7", "%2F", "%40", g.one(strings.Split("-_.!~*'()"+marks, "")...), g.one(strings.Split("a"+marks, "")...)))
	}
	return b.String()
}

func (g grammar) space() string { return g.one("", "", " ", "\t", "\r\n ", " \r\n\t ") }

type generatedURI struct {
	text, user, host, transport string
	port                        int
}

func (g grammar) uri() generatedURI {
	u := generatedURI{host: g.one("h", "a-b.example.", "192.0.2.1", "[::1]", "[0000:0000:0000:0000:0000:ffff:192.168.100.200]")}
	u.text = g.one("sip:", "sips:")
	if g.IntN(3) > 0 {
		u.user = g.one("", "", "//") + g.word("&=+$,;?/")
		u.text += u.user + g.one("", "", ":", ":"+g.word("&=+$,")) + "@"
	}
	u.text += u.host
	if g.IntN(2) == 0 {
		u.port = 1 + g.IntN(65535)
		u.text += fmt.Sprintf(g.one(":%d", ":0%d"), u.port)
	}
	for range g.IntN(3) {
		u.text += g.one(";lr", ";maddr=[::2]", ";x"+g.word("[]/:&+$")+"="+g.word("[]/:&+$"))
	}
	if g.IntN(2) == 0 {
		u.transport = "tcp"
		u.text += g.one(";transport=tcp", ";TRANSPORT=tcp", ";%74ransport=%74cp")
	}
	u.text += g.one("", "", "?a=", "?"+g.word("[]/?:+$")+"="+g.word("[]/?:+$")+"&transport=udp")
	return u
}

func TestEveryLegalURIIsReadAndWrittenBackUnchanged(t *testing.T) {
	g := grammar{rand.New(rand.NewPCG(1, 2))}
	for range 5000 {
		want := g.uri()
		uri, err := ParseURI(want.text)
		transport, _ := URIParam(want.text, "transport")
		got := generatedURI{uri.String(), uri.User, uri.Host, transport, uri.Port}
		if err != nil || got != want {
			t.Fatalf("got %+v, %v; want %+v", got, err, want)
		}
	}
	for text, want := range map[string]string{"tel:+1-555;ext=7": "tel:+1-555", "x-3gpp.a+b:thing": "x-3gpp.a+b:thing", "SIP:a:secret@b;lr": "sip:a@b", "sip:@b": "", "sip:a@": ""} {
		if got := Identity("<" + text + ">"); got != want {
			t.Errorf("the identity of %s is %q, want %q", text, got, want)
		}
	}
}

func TestEveryLegalAddressFieldYieldsItsURIAndTag(t *testing.T) {
	g := grammar{rand.New(rand.NewPCG(3, 4))}
	for range 5000 {
		target, uri := g.uri().text, g.uri().text
		address := g.one("", "Ann ", `"a <sip:x@y>;tag=no, \" \\"`, `"Łukasz"`) + g.space() + "<" + uri + ">" + g.space() +
			g.one("", `;q="a;tag=no,<"`, ";lr") + ";" + g.space() + g.one("tag", "TAG") + g.space() + "=" + g.space() + "yes"
		name := g.one("From", "f", "FROM", "F") + g.one("", " ", "\t")
		text := "NOTIFY " + target + " SIP/2.0\r\n" + name + ":" + g.space() + address + "\r\nm: " + address + g.space() + "," + address + "\r\n\r\n"
		m, err := Parse([]byte(text), 1<<16)
		if err != nil {
			t.Fatalf("%q: %v", text, err)
		}
		from, contacts := Value(m, "From"), Values(m, "Contact")
		if m.(*sip.Request).Recipient.String() != target || URI(from) != uri || Tag(from) != "yes" || len(contacts) != 2 || URI(contacts[1]) != uri {
			t.Fatalf("%q was read as %q", text, m)
		}
	}
}

func FuzzParseURI(f *testing.F) {
	f.Add("sip://a;b?c:d@[::1]:05;maddr=[::2]?e=f")
	f.Add("tel:+1555")
	f.Fuzz(func(t *testing.T, text string) {
		uri, err := ParseURI(text)
		if err == nil && !strings.EqualFold(uri.String(), text) {
			t.Fatalf("%q is written as %q", text, uri.String())
		}
	})
}
