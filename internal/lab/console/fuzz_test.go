package console_test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/console"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

// FuzzRoutes sends any fields to any route, as a signed-in administrator.
func FuzzRoutes(f *testing.F) {
	routes := append(console.PrivateRoutes(), "GET /ca.pem", "GET /signin", "GET /auth/start", "GET /auth/callback", "GET /static/base.css")
	// These two start runs that take many seconds.
	routes = slices.DeleteFunc(routes, func(route string) bool { return route == "POST /tests" || route == "POST /exam" })
	fields := "login=alice&user=bob&users=bob&id=" + fire + "&q=%E2%80%AE&was={}&name=N&service=mcptt&priority=1&kind=delay&delay=0&to=1s" +
		"&of=ca&format=csv&impu=sip:a@b&sip_password=p&aliases=chief&profile_index=1&path=" + url.QueryEscape(profilePath)
	for i := range routes {
		f.Add(uint8(i), fields, "login,groups\nzoe,fire")
		f.Add(uint8(i), "id=%00&login=%FF&after=&after=x&path=/../~~/&was=[", "")
	}
	a := signedIn(f)
	f.Fuzz(func(t *testing.T, index uint8, query, file string) {
		a.TB = t
		method, path, _ := strings.Cut(routes[int(index)%len(routes)], " ")
		values, _ := url.ParseQuery(query) // what parses is enough
		form := a.get("/import")
		if form.url.Path != "/import" {
			form = a.signInAgain()
		}
		_, hidden := form.fill("Download YAML")
		var answer *page
		switch {
		case method == http.MethodGet && len(query) < 1000:
			answer = a.get(path + "?" + values.Encode())
		case path == "/import":
			answer = a.preview("file", file, "encoding", values.Get("encoding"), "prune", values.Get("prune"))
		default:
			values.Set("csrf", hidden.Get("csrf"))
			answer = a.do(formRequest(a.lab.Endpoints.Console+path, values))
		}
		if answer.status == http.StatusInternalServerError || strings.Contains(answer.source, "log says why") {
			t.Errorf("%s %s failed: %s", method, path, answer.text())
		}
		isBidi := func(c rune) bool { return unicode.Is(unicode.Bidi_Control, c) }
		isPage := strings.Contains(answer.source, "/static/base.css")
		if isPage && strings.ContainsFunc(answer.source, isBidi) {
			t.Errorf("%s %s shows a bidirectional control", method, path)
		}
	})
}

// signInAgain recovers from a request that ended the session.
func (a *agent) signInAgain() *page {
	must.Get(a.lab.Admin().ClearFaults(a.Context(), admin.FaultFilter{}))
	r := must.Get(roster.Parse("roster.yaml", []byte(strings.Replace(smallRoster, "admin: true", "admin: true, disabled: false", 1))))
	must.Get(roster.NewCore(a.lab.Admin()).Apply(a.Context(), r, roster.Options{}))
	return a.signIn("root", "/import")
}
