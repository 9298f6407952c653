package recorder

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/go-chi/chi/v5/middleware"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service/clock"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
)

const (
	secret = "S3CRET"
	jwt    = "eyJhbGciOiJSUzI1NiJ9.eyJzdWIiOiJhIn0." + secret
	form   = "Content-Type: application/x-www-form-urlencoded"
)

func small() *Recorder {
	cfg := config.Default(config.DefaultDomain, config.DefaultSite())
	cfg.Trace.BufferBytes, cfg.Trace.MessageBytes = 64<<10, 1024
	return New(cfg, new(clock.Clock))
}

func page(t *testing.T, r *Recorder, after uint64) admin.TracePage {
	t.Helper()
	p, err := r.Serve(httptest.NewRequestWithContext(t.Context(), http.MethodGet, fmt.Sprint("/?after=", after), nil), admin.None{})
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// post records a request to the IdMS or another service, which echoes no part of it.
func post(t *testing.T, r *Recorder, s admin.Service, target, field, body string) {
	ctx, _ := exchange.Begin(t.Context())
	req := httptest.NewRequestWithContext(ctx, http.MethodPost, target, strings.NewReader(body))
	if name, value, ok := strings.Cut(field, ": "); ok {
		req.Header.Set(name, value)
	}
	finish := r.Watch(s, req, middleware.NewWrapResponseWriter(httptest.NewRecorder(), 1))
	read, err := io.ReadAll(req.Body)
	if err != nil || string(read) != body {
		t.Fatalf("the handler read %q, %v", read, err)
	}
	finish()
}

// careless are places where a client might put a secret, with a text that must stay.
var careless = []struct {
	service                   admin.Service
	target, field, body, kept string
}{
	{admin.IdMS, "/t?client_id=c&client_secret=" + secret, "", "", "client_id=c"},
	{admin.IdMS, "/t", form, "user=" + secret + "&pwd=" + secret + "&state=s", "state=s"},
	{admin.IdMS, "/t", form, "password=a&" + secret + "&scope=openid", "scope=openid"},
	{admin.IdMS, "/t", form, "client_id=c;password=" + secret, "client_id="},
	{admin.IdMS, "/t", "", `{"grant_type":"x","password":"a\"` + secret + `"}`, `"grant_type": "x"`},
	{admin.IdMS, "/t", "", `{"password":"` + secret, redacted},
	{admin.IdMS, "/t", "Authorization: Basic " + secret, "", "Basic " + redacted},
	{admin.IdMS, "/t", "Referer: https://h/cb?code=" + secret, "", "https://h/cb?code="},
	{admin.KMS, "/t", "Authorization: " + secret + " x", "", "Authorization"},
	{admin.KMS, "/t/" + jwt, "X-Other: " + jwt, "<a b='" + jwt + "'/>", "<a b='"},
	{admin.KMS, "/t", "Cookie: a=" + secret, "<k:UserDecryptKey a='b'>" + secret + "</k:UserDecryptKey><PVT>04</PVT>", "<PVT>04"},
	{admin.KMS, "/t", "", "<UserSigningKeySSK/>x<UserSigningKeySSK\n><v>" + secret, "/>x<"},
	{admin.KMS, "/t", "", strings.Repeat(" ", 1000) + "<CipherValue>" + secret + secret + "</CipherValue>", "<CipherValue>"},
	{admin.GMS, "/t?xmlns(a=urn:b)", "", "<GKTPs><GMK-GKTPs><GKTP id='1'>" + secret + "</GKTP>", "?xmlns(a=urn:b)"},
	{admin.GMS, "/t", "", "--b\r\nContent-Type: application/MIKEY\r\n\r\n\x00" + secret + "\r\n--b\r\n\r\nnext\r\n--b--", "next"},
	{admin.CMS, "/t", "", "\x00" + secret, "not text"},
}

func TestSecretsAreRedactedWhereverAClientPutsThem(t *testing.T) {
	for _, c := range careless {
		r := small()
		post(t, r, c.service, c.target, c.field, c.body)
		if got := fmt.Sprintf("%+v", page(t, r, 0)); strings.Contains(got, secret) || !strings.Contains(got, c.kept) {
			t.Errorf("%+v was kept as %s", c, got)
		}
	}
}

func TestDigestAndAKAValuesAreRedacted(t *testing.T) {
	for _, field := range []string{
		`Authorization: Digest username="alice", realm="r", nonce="S3CRET", cnonce=S3CRET, response="S3CRET"`,
		"authorization:Digest username=\"alice\",\r\n\tresponse = \"S3CRET\",\r\n auts=\"S3CRET\"",
		`Proxy-Authorization : Digest response="S3CRET", username="alice", response="S3CRET`,
		`WWW-Authenticate: Digest realm="alice", nonce="S3CRET", algorithm=AKAv1-MD5, ck="S3CRET", ik="S3CRET"`,
		`Authentication-Info: qop=alice, rspauth="S3CRET", nextnonce="S3CRET"`,
		"Content-Type: message/sip\r\n\r\nAuthorization: Digest username=\"alice\", response=\"S3CRET\"",
	} {
		got := fmt.Sprint(RedactSIP("REGISTER sip:r SIP/2.0\r\n"+field+"\r\n\r\n", 1024))
		if strings.Contains(got, secret) || !strings.Contains(got, "alice") {
			t.Errorf("%q was kept as %s", field, got)
		}
	}
}

func FuzzRedact(f *testing.F) {
	for _, c := range careless {
		f.Add(c.target + "\r\n" + c.field + "\r\n\r\n" + c.body)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, secret) {
			text = strings.ReplaceAll(text, secret, "")
			if strings.Contains(text, secret) {
				return
			}
		}
		body := redactBody(text + " " + jwt + " ")
		for _, got := range []string{body, redactHead(text + " " + jwt + " "), redactParameters(text+"&password="+secret, true)} {
			if strings.Contains(got, secret) {
				t.Errorf("%q gave %q", text, got)
			}
		}
		if !utf8.ValidString(body) {
			t.Errorf("%q is not UTF-8", body)
		}
	})
}

func TestTheBufferIsBoundedAndAdministrationEvictsNoHandset(t *testing.T) {
	r := small()
	post(t, r, admin.CMS, "/first", "", strings.Repeat("x", 5000))
	for range 1000 {
		post(t, r, admin.CMS, admin.Prefix+"/accounts", "", secret)
		post(t, r, admin.CMS, admin.Prefix+Route, "", "")
	}
	p := page(t, r, 0)
	first := p.Entries[0]
	if p.Lost || first.Target != "/first" || len(first.Request.Body) != 1024 || first.Request.Omitted != 5000-1024 {
		t.Errorf("lost: %v; the first entry is %+v", p.Lost, first)
	}
	all := fmt.Sprint(p)
	if strings.Contains(all, secret) || strings.Contains(all, Route) || !p.Entries[1].Internal {
		t.Errorf("the administration was kept as %+v", p.Entries[1])
	}
	for range 1000 {
		post(t, r, admin.CMS, "/later", "", strings.Repeat("x", 500))
	}
	p = page(t, r, 0)
	size := 0
	for _, e := range p.Entries {
		size += Size(e)
	}
	if !p.Lost || size > 64<<10 || size < 60<<10 {
		t.Errorf("lost: %v, with %d bytes kept", p.Lost, size)
	}
	rest := page(t, r, p.Entries[len(p.Entries)-2].Seq)
	if rest.Lost || len(rest.Entries) != 1 {
		t.Errorf("after the last but one: %+v", rest)
	}
}

func TestAReadersPlaceHoldsAcrossARestart(t *testing.T) {
	before := small()
	post(t, before, admin.CMS, "/before", "", "")
	place := page(t, before, 0).Entries[0].Seq
	for uint64(time.Now().UnixMicro()) <= place { // no process restarts within a tick of the clock
		t.Log("waiting for the clock")
	}
	after := small()
	post(t, after, admin.CMS, "/after", "", "")
	p := page(t, after, place)
	if len(p.Entries) != 1 || p.Lost {
		t.Errorf("got %+v", p)
	}
}
