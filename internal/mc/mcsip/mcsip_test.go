package mcsip

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/xml/xmlsec"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

var everything = Body{
	Token: "a.b.c", RequestURI: "sip:a@b", CallingUser: "sip:<&>@b", CallingGroup: "tel:g101", ClientID: "urn:uuid:1",
	Entries: []string{`a/global/b/~~/c[@d="--boundary1"]`, "e/users/f/"},
	MIKEY:   []byte("\x00\r\n--boundary2\r\n\xff\r\n"),
}

// read returns the body and the findings on it.
func read(t testing.TB, contentType string, body []byte) (Body, string, error) {
	ctx, notes := exchange.Begin(t.Context())
	parts, err := Split(contentType, body)
	if err != nil {
		return Body{}, "", err
	}
	b, err := ReadParts(exchange.Findings(ctx), parts)
	var findings []string
	for _, n := range notes.Notes() {
		findings = append(findings, n.Text)
	}
	return b, strings.Join(findings, "; "), err
}

func TestWhatIsBuiltIsReadBackWithNoFinding(t *testing.T) {
	for _, want := range []Body{everything, {}, {Token: "t"}, {Entries: []string{}}, {Token: "t", Entries: []string{"a"}}} {
		contentType, body := want.Marshal()
		got, findings, err := read(t, contentType, body)
		if err != nil || findings != "" || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %q, %v; want %+v", got, findings, err, want)
		}
	}
}

func TestPartsAreValid(t *testing.T) {
	b := everything
	b.Entries, b.CallingUser = []string{"a/global/b"}, "sip:a&b@c"
	for _, p := range b.Parts()[:2] {
		outside.ValidXML(t, "xsd/all.xsd", p.Body)
	}
}

func TestContentIDsSurvive(t *testing.T) {
	want := []Part{{Type: InfoType, ID: "one@example.com", Body: []byte("<a/>\r\n")}}
	if got, err := Split(Join(want)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
}

func multipartOf(boundary string, parts ...string) string {
	return "--" + boundary + "\nContent-Type: " + strings.Join(parts, "\n--"+boundary+"\nContent-Type: ") + "\n--" + boundary + "--"
}

const plainToken = `<mcpttinfo xmlns="` + InfoNamespace + `"><mcptt-Params><mcptt-access-token type="Normal">
	<mcpttString> secret </mcpttString></mcptt-access-token></mcptt-Params></mcpttinfo>`

var bodies = []struct {
	name, contentType, body string
	status                  int    // 0: the token is found
	says                    string // in the finding or the error
}{
	{"bare line feeds", `Multipart/Related; boundary="b"`, multipartOf("b", InfoType+"; charset=utf-8\n\n"+plainToken), 0, ""},
	{"unquoted boundary", "multipart/mixed;boundary=--=_a:b", multipartOf("--=_a:b", InfoType+"\n\n"+plainToken), 0, ""},
	{"base64", "multipart/mixed;boundary=b", multipartOf("b", InfoType+"\n\n"+plainToken, MIKEYType+"\nContent-Transfer-Encoding: base64\n\nAQI="), 0, ""},
	{"Plugtests root", InfoType, strings.ReplaceAll(plainToken, "mcpttinfo", "mcptt-info"), 0, "is mcptt-info in"},
	{"no wrapper", InfoType, strings.NewReplacer("<mcpttString>", "", "</mcpttString>", "").Replace(plainToken), 0, "not wrapped"},
	{"late declaration", InfoType, "\r\n<?xml version='1.0'?>" + plainToken, 0, "white space"},
	{"foreign part", "multipart/mixed;boundary=b", multipartOf("b", "application/sdp\n\nv=0", InfoType+"\n\n"+plainToken), 0, "application/sdp"},
	{"foreign body", "application/sdp", "v=0", 415, "application/sdp"},
	{"no boundary", "multipart/mixed", "--b", 400, "no boundary"},
	{"wrong boundary", "multipart/mixed;boundary=c", multipartOf("b", InfoType+"\n\n"+plainToken), 400, "--c"},
	{"cut short", "multipart/mixed;boundary=b", "--b\n" + plainToken, 400, "part 1"},
	{"no empty line", "multipart/mixed;boundary=b", multipartOf("b", InfoType+"\n"+plainToken), 400, "no empty line"},
	{"preamble and folding", "multipart/mixed;boundary=b", "hello\n--bb\n" + multipartOf("b", InfoType+";\n a=b\n\n"+plainToken) + "\nbye", 0, ""},
	{"too many", "multipart/mixed;boundary=b", strings.Repeat("--b\n\nx\n", 20) + "--b--", 400, "more than 16"},
	{"two tokens", "multipart/mixed;boundary=b", multipartOf("b", InfoType+"\n\n"+plainToken, InfoType+"\n\n"+plainToken), 400, "two parts"},
	{"no key", InfoType, strings.Replace(plainToken, "Normal", "Encrypted", 1), 403, "no MIKEY part"},
	{"no key for the list's content", notify.ListType, "<resource-lists><EncryptedData/></resource-lists>", 403, "resource-lists is encrypted"},
	{"no key for an entry", notify.ListType, `<resource-lists><list><entry uri="sip:a;iv=b;key-id=c@d"/></list></resource-lists>`, 403, "the uri of entry is"},
	{"no key for a whole part", InfoType, `<EncryptedData xmlns="` + xmlsec.EncryptionNS + `"/>`, 403, "all of it is encrypted"},
	{"no key for a whole body", "multipart/mixed;boundary=b", `<?xml version="1.0"?><xenc:EncryptedData xmlns:xenc="x"/>`, 403, "all of it is encrypted"},
	{"broken info", InfoType, plainToken[:120], 400, "mcptt-info part is not well-formed"},
	{"broken list", notify.ListType, "<resource-lists", 400, "resource list is not well-formed"},
}

func TestBodies(t *testing.T) {
	for _, c := range bodies {
		b, said, err := read(t, c.contentType, []byte(c.body))
		status := 0
		if refused, ok := errors.AsType[*notify.Error](err); ok {
			status, said = refused.Status, refused.Text
		}
		if status != c.status || (status == 0) != (b.Token == "secret") || !strings.Contains(said, c.says) ||
			c.says == "" && said != "" || strings.Contains(said, "secret") {
			t.Errorf("%s: got token %q, %q, %v", c.name, b.Token, said, err)
		}
	}
}

func parseRequest(t *testing.T, text []byte) *sip.Request {
	t.Helper()
	m, err := sip.ParseMessage(text)
	if err != nil {
		t.Fatal(err)
	}
	return m.(*sip.Request)
}

func TestOtherVendorsRequests(t *testing.T) {
	for name, want := range map[string]struct {
		token, asserted string
		entries         int
	}{
		"mcop/subscribe-cms.sip":             {"ACCESS-TOKEN", "", 3},
		"mcop/subscribe-gms.sip":             {"ACCESS-TOKEN", "", 2},
		"plugtests/subscribe-mcs-server.sip": {"", "sip:some-mcs-server@example.com", 1},
	} {
		req := parseRequest(t, outside.ReadData(t, "samples/"+name))
		b, _, err := read(t, req.ContentType().Value(), req.Body())
		h := ReadHeaders(exchange.Findings(t.Context()), req)
		if err != nil || b.Token != want.token || len(b.Entries) != want.entries || strings.Join(h.Asserted, " ") != want.asserted {
			t.Errorf("%s: got %+v, %+v, %v", name, b, h, err)
		}
	}
}

func TestHeaders(t *testing.T) {
	ctx, notes := exchange.Begin(t.Context())
	got := ReadHeaders(exchange.Findings(ctx), parseRequest(t, []byte("SUBSCRIBE sip:cms.example;AUID=org.3gpp%2Emcptt.ue-config SIP/2.0\r\n"+
		"From: Alice <sip:alice@example.com;user=phone>;tag=1\r\nTo: <sip:cms.example>\r\n"+
		"P-Asserted-Identity: \"a, <sip:admin@b>\" <sip:a@b>, <tel:+1555;phone-context=x>\r\nP-Asserted-Identity: sip:c@d\r\n\r\n")))
	want := Headers{
		Asserted: []string{"sip:a@b", "tel:+1555", "sip:c@d"},
		From:     "sip:alice@example.com", Target: "sip:cms.example", AUID: "org.3gpp.mcptt.ue-config",
	}
	if !reflect.DeepEqual(got, want) || len(notes.Notes()) != 2 {
		t.Errorf("got %+v and %v; want %+v and two findings", got, notes.Notes(), want)
	}
}

func FuzzBody(f *testing.F) {
	contentType, body := everything.Marshal()
	f.Add(contentType, body)
	for _, c := range bodies {
		f.Add(c.contentType, []byte(c.body))
	}
	f.Fuzz(func(t *testing.T, contentType string, body []byte) {
		b, _, err := read(t, contentType, body)
		if err != nil {
			if _, ok := errors.AsType[*notify.Error](err); !ok {
				t.Fatalf("%v is no refusal", err)
			}
			return
		}
		b.MIKEY = nil // alone and blank, it would count as no body
		contentType, body = b.Marshal()
		if again, _, err := read(t, contentType, body); err != nil || !reflect.DeepEqual(again, b) {
			t.Fatalf("%+v came back as %+v, %v", b, again, err)
		}
	})
}
