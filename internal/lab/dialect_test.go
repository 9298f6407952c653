package lab_test

import (
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

// The dialect of the client that a user logs in through reaches the other
// three services in the token. Each service's own tests cover all its switches.
func TestAClientsDialectActsAtEveryService(t *testing.T) {
	l := labtest.Start(t, labtest.Options{Roster: smallRoster, Configure: quickKeys})
	hexUserID := regexp.MustCompile(`UserID>[0-9A-Fa-f]{64}<`)
	for dialect, want := range map[string]string{"": "", "streamwide": "hex-uid", "mcop": "no-304", "strict": "no-misspelling"} {
		client := admin.OAuthClient{ID: roster.DefaultClientID, RedirectURIs: []string{roster.DefaultRedirectURI}, Dialect: dialect}
		succeeds(l.Admin().PutOAuthClients(t.Context(), []admin.OAuthClient{client}, false))
		token := succeeds(loginClient(l).Login(t.Context(), "alice", "a-secret", nil)).AccessToken
		send := func(method, url, ifNoneMatch string) (int, []byte) {
			req := succeeds(http.NewRequestWithContext(t.Context(), method, url, nil))
			req.Header.Set("Authorization", "Bearer "+token)
			if ifNoneMatch != "" {
				req.Header.Set("If-None-Match", ifNoneMatch)
			}
			resp := succeeds(l.HTTP().Do(req)) //nolint:bodyclose // closed below
			defer resp.Body.Close()
			return resp.StatusCode, succeeds(io.ReadAll(resp.Body))
		}
		var got []string
		if _, keys := send(http.MethodPost, l.Endpoints.KMS.URL+"/keymanagement/identity/v1/keyprov", ""); hexUserID.Match(keys) {
			got = append(got, "hex-uid")
		}
		if code, _ := send(http.MethodGet, l.Endpoints.CMS.Root+"/"+mcdoc.MCPTT.ProfilePath(alice, 0), "*"); code != http.StatusNotModified {
			got = append(got, "no-304")
		}
		if code, _ := send(http.MethodGet, l.Endpoints.GMS.Root+"/"+mcdoc.GroupAUID+"/global/byGroup/"+fire, ""); code != http.StatusOK {
			got = append(got, "no-misspelling")
		}
		if strings.Join(got, " ") != want {
			t.Errorf("dialect %q: got %q, want %q", dialect, got, want)
		}
	}
}
