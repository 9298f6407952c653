package lab_test

import (
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
)

func TestMisplacedSecretsReachNeitherLogNorTrace(t *testing.T) {
	var log bytes.Buffer
	l := must.Get(lab.Start(t.Context(), lab.Options{Log: &log, Plan: lab.Plan{
		Dir: t.TempDir(), Site: config.Site{Host: servicetest.Host()}, FreePorts: true,
		Configure: func(c *config.Config) { c.Log.Level = "debug" },
	}}))
	defer l.Close()
	token := must.Get(l.Admin().MintToken(t.Context(), admin.TokenRequest{Login: "alice"})).AccessToken
	generated := must.Get(service.ReadSecret(l.Path(labdir.AdminSecretFile)))
	const chosen = "correct+horse/battery"

	sent := 0
	send := func(target, body string, prepare func(*http.Request)) {
		method := http.MethodGet
		if body != "" {
			method = http.MethodPost
		}
		req := must.Get(http.NewRequestWithContext(t.Context(), method, target, strings.NewReader(body)))
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		if prepare != nil {
			prepare(req)
		}
		resp, err := l.HTTP().Do(req)
		must.Succeed(t, err)
		resp.Body.Close()
		sent++
	}
	tokenEndpoint, profile := l.Config.IdMS.URL+"/idms/token", l.Endpoints.CMS.Root+"/org.3gpp.mcptt.user-profile/users/"
	for _, secret := range []string{token, generated} {
		send(l.Config.KMS.URL+"/"+secret, "", nil)
		send(profile+secret+"/index", "", nil)
		send(profile+"sip:bob@mcx.example/index", "", func(r *http.Request) {
			r.Header.Set("Authorization", "Bearer "+token)
			r.Header.Set("X-3GPP-Intended-Identity", secret)
		})
		send(tokenEndpoint, "client_id=c&grant_type="+secret, nil)
	}
	for _, secret := range []string{generated, url.QueryEscape(chosen)} {
		send(tokenEndpoint, "client_id=c&grant_type=refresh_token%3Brefresh_token%3D"+secret, nil)
		send(tokenEndpoint, "client_id=c&grant_type=refresh_token;refresh_token="+secret, nil)
		send(tokenEndpoint, "grant_type=client_credentials", func(r *http.Request) { r.SetBasicAuth(secret, config.AdminClientID) })
		send(l.Config.GMS.URL+"/"+secret, "", func(r *http.Request) { r.Header.Set("Authorization", "Bearer "+secret) })
	}
	send(tokenEndpoint, "grant_type=client_credentials&client_secret=admin&client_id="+generated, nil)

	var trace strings.Builder
	for _, s := range admin.Services() {
		fmt.Fprintf(&trace, "%+v", must.Get(l.Admin().Trace(t.Context(), s, 0)))
	}
	must.Succeed(t, l.Close())
	for name, text := range map[string]string{"log": log.String(), "trace": trace.String()} {
		if n := strings.Count(text, "refusal"); n < sent {
			t.Errorf("the %s has %d refusals of %d", name, n, sent)
		}
		for _, part := range []string{token[len(token)-20:], token[:20], generated[:20], "horse"} {
			if before, _, found := strings.Cut(text, part); found {
				t.Errorf("the %s holds %q after %q", name, part, before[max(0, len(before)-200):])
			}
		}
	}
}
