package redact

import (
	"bytes"
	"crypto/rand"
	"errors"
	"log/slog"
	"strings"
	"testing"
)

const (
	jwt       = "eyJhbGciOiJSUzI1NiJ9.eyJzdWIiOiJhIn0.c2ln"
	generated = "MZXW6YTBOJQXE3DPNZTWK4TUNB"
)

var texts = []struct{ text, want string }{
	{"GET /users/" + jwt + "/index", "GET /users/*/index"},
	{"Bearer%20" + jwt[:19], "Bearer%20*"},
	{"a eyAiYWxnIjoiUlMyNTYifQ.e30.c2ln b", "a * b"},
	{`no client "` + generated + generated + `" is registered`, `no client "*" is registered`},
	{"/t/" + generated + "_" + generated + "a-b_cdef.", "/t/*."},
	{`the grant type "refresh_token;refresh_token=op4que;x" is wrong`, `the grant type "refresh_token;refresh_token=*" is wrong`},
	{"?code=abc&nonce=n&Client_Secret=p%26w&password=", "?code=*&nonce=n&Client_Secret=*&password="},
	{`Digest username="a", nonce="UkFORA==", response="6629fae4", auts="QVVUUw=="`, `Digest username="a", nonce="*", response="*", auts="*"`},
	{`Digest ck="0011", IK=2233 response=""`, `Digest ck="*", IK=* response=""`},
	{`"Digest response=\"6629fae4\""`, `"Digest response=\"*\""`},
	{"<PubEncKey>" + strings.Repeat("AB2C7F", 20) + "</PubEncKey>", ""},
	{"response_type=code&token_type_hint=a&track=1 in heyJudeheyJudeheyJude there", ""},
}

func TestText(t *testing.T) {
	for _, c := range texts {
		want := strings.ReplaceAll(c.want, "*", Mark)
		if want == "" {
			want = c.text
		}
		if got := Text(c.text); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestEveryGeneratedSecretIsFound(t *testing.T) {
	for range 10_000 {
		secret := rand.Text()
		if got := Text("/" + secret + "/"); got != "/"+Mark+"/" {
			t.Fatalf("%s became %s", secret, got)
		}
	}
}

func TestLogsAreRedacted(t *testing.T) {
	var out bytes.Buffer
	log := slog.New(slog.NewJSONHandler(&out, &slog.HandlerOptions{ReplaceAttr: Attr}))
	log.With("who", jwt).Info(jwt, "error", errors.New(jwt), "list", []string{jwt}, "n", 7)
	if got := out.String(); strings.Count(got, Mark) != 4 || !strings.Contains(got, `"level":"INFO"`) || !strings.Contains(got, `"n":7`) {
		t.Error(got)
	}
}

func FuzzText(f *testing.F) {
	for _, c := range texts {
		f.Add(c.text, c.want)
	}
	f.Fuzz(func(t *testing.T, before, after string) {
		for _, secret := range []string{jwt, generated} {
			if got := Text(before + secret + after); strings.Contains(got, secret) {
				t.Errorf("%q is left in %q", secret, got)
			}
		}
	})
}
