package recorder

import (
	"encoding/base64"
	"net/http"
	"net/url"

	"github.com/mcxcore/mcxcore/internal/config"
)

// forConsole reports whether a request at the IdMS belongs to an administrator's
// sign-in at the console, which is no handset's switch-on. The client ID stands
// in the query, in the request that the login form carries, or in the body.
func forConsole(req *http.Request, body *capture) bool {
	carried, _ := base64.RawURLEncoding.DecodeString(req.URL.Query().Get("request"))
	body.mu.Lock()
	defer body.mu.Unlock()
	for _, encoded := range []string{req.URL.RawQuery, string(carried), string(body.kept)} {
		form, _ := url.ParseQuery(encoded)
		if form.Has("client_id") {
			return form.Get("client_id") == config.ConsoleClientID
		}
	}
	return false
}
