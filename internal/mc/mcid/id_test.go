package mcid

import (
	"net/url"
	"strings"
	"testing"
)

var wellFormed = []struct {
	text, canonical, host string
	user, server          bool // whether Check and CheckServer accept it
}{
	{"sip:fire@mcx.example", "sip:fire@mcx.example", "mcx.example", true, true},
	{"sip:Fire@MCX.EXAMPLE.", "sip:Fire@mcx.example", "mcx.example", true, true},
	{"SIP:fire@mcx.example", "sip:fire@mcx.example", "mcx.example", false, false},
	{"sip:%66ire%2f%c3%b6@mcx.example", "sip:fire%2F%C3%B6@mcx.example", "mcx.example", true, true},
	{"sips:+1555;x=y@mcx.example:05061;user=phone;lr", "sips:+1555;x=y@mcx.example:5061", "mcx.example", true, true},
	{"sip:a@[2001:DB8:0::1]:5060", "sip:a@[2001:db8::1]:5060", "[2001:db8::1]", true, true},
	{"sip:mc_server.example", "sip:mc_server.example", "mc_server.example", true, true},
	{"sip:a//b@mcx.example", "sip:a//b@mcx.example", "mcx.example", false, false},
	{"sip:a?b@mcx.example", "sip:a?b@mcx.example", "mcx.example", false, false},
	{"sip:" + strings.Repeat("a", 250) + "@b", "sip:" + strings.Repeat("a", 250) + "@b", "b", false, false},
	{"tel:+1-(555).1234", "tel:+15551234", "", true, true},
	{"tel:G101", "tel:g101", "", true, true},
	{"tel:7A42;phone-context=MCX.example;ext=1", "tel:7a42;ext=1;phone-context=mcx.example", "", true, true},
	{"https://GMS.example:8443/xcap/org.3gpp.MCPTT-GKTP/", "https://gms.example:8443/xcap/org.3gpp.MCPTT-GKTP/", "gms.example", false, true},
	{"https://gms.example/a@b.example", "https://gms.example/a@b.example", "gms.example", false, true},
	{"MCPTT.mcx.example", "mcptt.mcx.example", "mcptt.mcx.example", false, true},
	{"fire", "fire", "fire", false, false},
}

var malformed = []struct{ text, why, host string }{
	{"", "not a SIP or tel URI", ""},
	{"fire@mcx.example", "not a SIP or tel URI", "mcx.example"},
	{"mcx.example:5060", "not a SIP or tel URI", "mcx.example"},
	{"mailto:a", "not a SIP or tel URI", ""},
	{"sip:x@mcx.example,sip:fire@mcx.example", "more than one @", ""},
	{"sip:x@evil.example;p=@mcx.example", "more than one @", ""},
	{"sip:x,sip:fire@mcx.example", "%3A", "mcx.example"},
	{"sip:x@mcx.example;tel:+1555", "%3A", "mcx.example"},
	{"sip:x@mcx.example,fire", "host name", ""},
	{"sip:x@mcx.example?subject=y", "%3F", "mcx.example"},
	{"sip:x@mcx.example;", "malformed parameter", "mcx.example"},
	{"sip:@mcx.example", "nothing before", "mcx.example"},
	{"sip:x@", "host name", ""},
	{"sip:x@mcx..example", "host name", ""},
	{"sip:x@\u212ams.example", "host name", ""},
	{"sip:x@[fe80::1%eth0]", "host name", ""},
	{"sip:x@mcx.example:65536", "port", ""},
	{"sip:x\u202e@mcx.example", "%E2%80%AE", "mcx.example"},
	{"sip:a b@mcx.example", "%20", "mcx.example"},
	{"sip:100%@mcx.example", "%25", "mcx.example"},
	{"tel:\u212a1", "telephone number", ""},
	{"tel:", "telephone number", ""},
	{"tel:+1,tel:+2", "telephone number", ""},
	{"tel:+1@mcx.example", "telephone number", ""},
	{"https:gms.example", "slashes", ""},
	{"https://home.example@evil.example/", "host name", ""},
}

func TestWellFormedIdentities(t *testing.T) {
	for _, c := range wellFormed {
		id, err := Parse(c.text)
		if err != nil || id.String() != c.canonical || id.Host != c.host {
			t.Errorf("Parse(%q) = %q at %q, %v; want %q at %q", c.text, id, id.Host, err, c.canonical, c.host)
		}
		if err := Check(c.text); (err == nil) != c.user {
			t.Errorf("Check(%q) = %v", c.text, err)
		}
		if err := CheckServer(c.text); (err == nil) != c.server {
			t.Errorf("CheckServer(%q) = %v", c.text, err)
		}
	}
}

func TestMalformedIdentitiesAreRefusedWithTheReason(t *testing.T) {
	for _, c := range malformed {
		if err := Check(c.text); err == nil || !strings.Contains(err.Error(), c.why) {
			t.Errorf("Check(%q) = %v, want %q", c.text, err, c.why)
		}
		if CheckServer(c.text) == nil || Canonical(c.text) != c.text || Host(c.text) != c.host {
			t.Errorf("%q: CheckServer %v, Canonical %q, Host %q", c.text, CheckServer(c.text), Canonical(c.text), Host(c.text))
		}
	}
}

func TestUserPartsAndSchemesTellIdentitiesApart(t *testing.T) {
	for _, other := range []string{"sip:Fire@mcx.example", "sips:fire@mcx.example", "sip:fire@mcx.example:5060"} {
		if Same("sip:fire@mcx.example", other) {
			t.Errorf("%s is taken for sip:fire@mcx.example", other)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range wellFormed {
		f.Add(c.text)
	}
	for _, c := range malformed {
		f.Add(c.text)
	}
	notPrintableASCII := func(r rune) bool { return r < ' ' || r > '~' }
	f.Fuzz(func(t *testing.T, text string) {
		id, err := Parse(text)
		if err != nil {
			if strings.ContainsFunc(err.Error(), notPrintableASCII) || Check(text) == nil || CheckServer(text) == nil {
				t.Fatalf("%q: %q", text, err)
			}
			return
		}
		if strings.ContainsFunc(text, notPrintableASCII) || strings.ContainsAny(text, ` <>"#\`) {
			t.Fatalf("%q is accepted", text)
		}
		again, err := Parse(id.String())
		if err != nil || again != id || !Same(text, id.String()) || Host(text) != id.Host {
			t.Fatalf("%q is %#v at %q, but its canonical form is %#v, %v", text, id, Host(text), again, err)
		}
		if strings.HasPrefix(id.Scheme, "http") && !strings.HasPrefix(id.Host, "[") {
			u, err := url.Parse(text)
			if err != nil || strings.ToLower(strings.TrimSuffix(u.Hostname(), ".")) != id.Host {
				t.Fatalf("%q is at %q, but net/url reads %v, %v", text, id.Host, u, err)
			}
		}
	})
}
