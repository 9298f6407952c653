package kms

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/auth/authtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

const (
	alice = "sip:alice@mcx.example"
	bob   = "sip:bob@mcx.example"
)

// A fixture is a running KMS behind a stand-in IdMS.
type fixture struct {
	*servicetest.Core
	t     testing.TB
	idms  *authtest.IdMS
	kms   *Service
	admin *admin.Client
	stop  func()
	// sent holds every answer to post, to be checked against the schema.
	sent [][]byte
}

func start(t testing.TB, settings ...func(*config.KMS)) *fixture {
	t.Helper()
	f := &fixture{Core: servicetest.New(t), t: t}
	for _, set := range settings {
		set(&f.Config.KMS)
	}
	f.start()
	f.admin = f.Admin(f.idms.Admin())
	return f
}

func (f *fixture) start() {
	f.kms, f.stop = servicetest.Start(f.Core, "kms", func(ctx context.Context, env *service.Env) (*Service, error) {
		if f.idms == nil {
			f.idms = authtest.New(f.t, env)
		}
		return New(ctx, env)
	})
}

func (f *fixture) restart() {
	f.stop()
	f.start()
}

func (f *fixture) client(token string) *kmsapi.Client {
	return &kmsapi.Client{
		URL: f.Config.KMS.URL, HTTPClient: f.HTTP, KMSURI: f.Config.KMS.URI, Now: f.Clock.Now,
		Token: func(context.Context) (string, error) { return token, nil },
	}
}

// token gives alice's token in a dialect.
func (f *fixture) token(name dialect.Name) string {
	claims := f.idms.UserClaims("alice")
	claims.Dialect = string(name)
	return f.idms.Sign(claims)
}

func (f *fixture) url(path string) string { return f.Config.KMS.URL + kmsapi.BasePath + path }

type answer struct {
	status int
	header http.Header
	body   []byte
}

// post sends a request with the path exactly as given.
func (f *fixture) post(token, path string, body []byte) answer {
	f.t.Helper()
	a := f.send(http.MethodPost, token, kmsapi.BasePath+path, body)
	f.sent = append(f.sent, a.body)
	return a
}

func (f *fixture) send(method, token, path string, body []byte) answer {
	f.t.Helper()
	req := must.Get(http.NewRequestWithContext(f.t.Context(), method, f.Config.KMS.URL, bytes.NewReader(body)))
	req.URL.Opaque = path
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := f.HTTP.Do(req)
	if err != nil {
		f.t.Fatal(err)
	}
	defer resp.Body.Close()
	return answer{resp.StatusCode, resp.Header, must.Get(io.ReadAll(resp.Body))}
}

// ok returns the content of an answer that must be a success.
func (a answer) ok(t testing.TB, sec *kmsapi.Security) *kmsapi.Response {
	t.Helper()
	resp, err := kmsapi.ParseResponse(a.body, sec)
	if err != nil || a.status != http.StatusOK {
		t.Fatalf("status %d, %v: %s", a.status, err, a.body)
	}
	return resp
}

// refused checks that the answer is a KmsError with that status and wording.
func (a answer) refused(t testing.TB, status int, words string) {
	t.Helper()
	resp, err := kmsapi.ParseResponse(a.body, nil)
	if err != nil || a.status != status || resp.Error == nil || resp.Error.Code != status ||
		!strings.Contains(resp.Error.Message, words) || bytes.Contains(a.body, []byte("KmsMessage")) {
		t.Errorf("want %d with %q; got %d, %v: %s", status, words, a.status, err, a.body)
	}
}

func wantStatus(t *testing.T, err error, status int) {
	t.Helper()
	if e, ok := errors.AsType[*admin.Error](err); !ok || e.Status != status {
		t.Errorf("got %v, want status %d", err, status)
	}
}
