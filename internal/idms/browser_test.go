package idms

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"golang.org/x/oauth2"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside/browser"
)

// pageFaults lists what would trouble a phone's user or a screen reader.
const pageFaults = `[
	document.documentElement.scrollWidth > 360 && "scrolls sideways",
	performance.getEntriesByType("resource").length > 0 && "loads an asset",
	[...document.querySelectorAll("input")].some(i => i.labels.length != 1) && "has a field without a label",
	[...document.querySelectorAll("input,button")].some(e => e.offsetHeight < 48) && "has a small target",
].filter(Boolean).join(", ")`

func TestChromiumLogsIn(t *testing.T) {
	if testing.Short() {
		t.Skip("starting a browser takes seconds")
	}
	ctx := browser.Start(t)
	r := newRig(t)
	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		fmt.Fprintf(w, "<code>%s</code>", r.FormValue("code"))
	}))
	defer app.Close()
	must.Get(r.admin.PutOAuthClients(ctx, []admin.OAuthClient{{ID: "app", RedirectURIs: []string{app.URL}}}, false))
	rp := oauth2.Config{ClientID: "app", RedirectURL: app.URL, Scopes: []string{"openid"}, Endpoint: oauth2.Endpoint{
		AuthURL: r.Config.IdMS.AuthorizationEndpoint(), TokenURL: r.Config.IdMS.TokenEndpoint(),
	}}
	verifier := oauth2.GenerateVerifier()

	type css = chromedp.CSS

	must.Succeed(t, chromedp.Do(ctx,
		chromedp.EmulateViewport(360, 640, chromedp.EmulateMobile, chromedp.EmulateScale(2)),
		chromedp.Navigate(rp.AuthCodeURL("st", oauth2.S256ChallengeOption(verifier)))))
	if faults := must.Get(chromedp.Run(ctx, chromedp.Evaluate[string](pageFaults))); faults != "" {
		t.Errorf("the page %s", faults)
	}
	browser.Screenshot(ctx, t, "login")

	dark := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: "dark"}}
	must.Get(chromedp.Call(ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: dark}))
	must.Get(chromedp.RunResponse(ctx, chromedp.SendKeys(css("#user"), "alice"), chromedp.SendKeys(css("#password"), "wrong\r")))
	must.Succeed(t, chromedp.Do(ctx, chromedp.WaitVisible(css("#alert"))))
	browser.Screenshot(ctx, t, "wrong-password-dark")

	must.Get(chromedp.RunResponse(ctx, chromedp.SendKeys(css("#password"), alicePassword), chromedp.Click(css("button"))))
	code := must.Get(chromedp.Run(ctx, chromedp.Text(css("code"))))
	token := must.Get(rp.Exchange(context.WithValue(ctx, oauth2.HTTPClient, r.HTTP), code, oauth2.VerifierOption(verifier)))
	if c := must.Get(r.service.provider.Verify(ctx, token.AccessToken)); c.IDs.MCPTT != aliceID {
		t.Errorf("logged in as %+v", c)
	}
}
