package console_test

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside/browser"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/xcap"
)

type css = chromedp.CSS

// sampleLab starts the sample roster, with a known password for admin.
func sampleLab(t *testing.T) *labtest.Lab {
	lab := labtest.Start(t, labtest.Options{})
	lab.Apply("users: [{login: admin, password: " + password + "}]")
	return lab
}

// A chromium is a real browser at a lab's console.
type chromium struct {
	*testing.T
	ctx context.Context
	lab *labtest.Lab
}

func startChromium(t *testing.T) *chromium {
	if testing.Short() {
		t.Skip("a browser takes long to start")
	}
	ctx := browser.Start(t)
	c := &chromium{t, ctx, sampleLab(t)}
	c.do(chromedp.EmulateViewport(1440, 1030))
	return c
}

func (c *chromium) do(steps ...chromedp.Action[chromedp.Void]) {
	c.Helper()
	if err := chromedp.Do(c.ctx, steps...); err != nil {
		c.Fatal(err)
	}
}

// load takes steps that lead to another page.
func (c *chromium) load(steps ...chromedp.Action[chromedp.Void]) {
	c.Helper()
	if _, err := chromedp.RunResponse(c.ctx, steps...); err != nil {
		c.Fatal(err)
	}
}

func (c *chromium) open(path string) { c.do(chromedp.Navigate(c.lab.Endpoints.Console + path)) }

func (c *chromium) eval(script string) string {
	return must.Get(chromedp.Run(c.ctx, chromedp.Evaluate[string]("String("+script+")")))
}

func (c *chromium) await(selector string) { c.do(chromedp.WaitVisible(css(selector))) }

func (c *chromium) signIn() {
	c.load(chromedp.Click(css("#signin")))
	c.load(chromedp.SendKeys(css("#user"), "admin"), chromedp.SendKeys(css("#password"), password+"\r"))
	c.await("#services")
}

func typeIn(name, keys string) chromedp.Action[chromedp.Void] {
	return chromedp.SendKeys(css("main [name="+name+"]"), keys)
}

func TestChromiumSeesANewUserSwitchOn(t *testing.T) {
	const name = `<img src=x onerror="document.title=1"> Zoë`
	c := startChromium(t)
	c.open("/")
	c.signIn()
	c.load(chromedp.KeyEvent("gu"))
	c.load(chromedp.Click(css(`a[href="/users/new"]`)))
	c.load(typeIn("login", "zoe"), typeIn("name", name), typeIn("password", "0123\r"))
	c.await("#notice.good")
	c.open("/groups/new")
	c.load(typeIn("id", "rescue"), typeIn("members", "zoe"), chromedp.Click(css("#save")))
	c.await(".members")
	if got := c.eval(`document.querySelector(".members a").textContent`); got != name {
		t.Errorf("the member is shown as %q", got)
	}

	c.open("/trace")
	c.await("#ladder .empty")
	handset := c.lab.SwitchOn(ue.At(t.Context(), c.lab.Folder).As(roster.User{Login: "zoe", Password: "0123"}).ThroughIMS())
	if _, ok := handset.GroupKey("sip:rescue@mcx.example"); !ok {
		t.Error("the handset has no key of the new group")
	}
	c.await("#diagnosis.done") // with no reload
	lanes := c.eval(`["idms", "kms", "ims", "cms", "gms"].filter(s => document.querySelector(".rung." + s))`)
	if who := c.eval(`document.querySelector("#ladder h2").textContent`); who != "sip:zoe@mcx.example" || lanes != "idms,kms,ims,cms,gms" {
		t.Errorf("the ladder is that of %q, across %s", who, lanes)
	}
	c.do(chromedp.Click(css(".rung.kms")))
	c.await("#message pre")
	if got := c.eval(`document.querySelector("#message").textContent.includes("/keymanagement/identity/v1/init")`); got != "true" {
		t.Error("the click did not open the message")
	}
	c.do(chromedp.KeyEvent("j"))
	c.await(".rung.kms + .rung.kms[aria-current]")
	c.do(chromedp.Click(css("#theme")))
	if got := c.eval(`getComputedStyle(document.documentElement).colorScheme`); got != "dark" {
		t.Errorf("after a click the theme is %q", got)
	}

	inline := `document.head.appendChild(document.createElement("script")).append("window.ran = true") ?? window.ran`
	if got := c.eval(inline); got != "undefined" {
		t.Error("the policy lets an inline script run")
	}
}

// pageFaults lists what would trouble a keyboard or a screen reader.
const pageFaults = `[
	document.documentElement.scrollWidth > innerWidth && "scrolls sideways",
	performance.getEntriesByType("resource").some(r => !r.name.startsWith(origin + "/")) && "loads from outside",
	document.querySelector("[style], style, script:not([src])") && "has inline style or script",
	[...document.querySelectorAll("input:not([type=hidden]), select, textarea")].some(e => !e.labels.length && !e.ariaLabel) && "has a field without a label",
	document.querySelectorAll("h1").length != 1 && "has not one heading",
].filter(Boolean).join(", ")`

// inspect checks the page, and with go test -artifacts pictures it in both themes.
func (c *chromium) inspect(name string) {
	c.Helper()
	if faults := c.eval(pageFaults); faults != "" {
		c.Errorf("the page %s %s", name, faults)
	}
	if !keepsArtifacts() {
		return
	}
	for _, theme := range []string{"dark", "light"} {
		features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: theme}}
		must.Get(chromedp.Call(c.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features}))
		browser.Screenshot(c.ctx, c, name+"-"+theme)
	}
}

func TestChromiumShowsEveryPage(t *testing.T) {
	c := startChromium(t)
	c.open("/")
	c.inspect("signin")
	c.signIn()
	c.open("/trace")
	c.inspect("trace-empty")
	stageTrace(t, c.lab)
	c.do(chromedp.Click(css(".rung.refusal")))
	c.await("#message pre")
	c.inspect("trace") // the picture in the README

	must.Get(c.lab.Admin().SetFault(t.Context(), admin.FaultRequest{Kind: "delay", User: "erin", Times: 2}))
	for i, path := range everyPage {
		c.open(path)
		c.inspect(fmt.Sprintf("page%02d", i))
	}

	c.open("/document?path=" + url.QueryEscape(profilePath))
	c.eval(`(t => t.value = t.value.replace("<Status>", "<Statos/><Status>"))(document.querySelector("textarea"))`)
	c.load(chromedp.Click(css("#save")))
	c.await("#refused")
	c.inspect("refused")
	c.lab.Apply("users: [{login: alice, name: Alice Other}]")
	c.load(chromedp.Click(css("#save")))
	c.inspect("conflict")

	list := filepath.Join(t.TempDir(), "units.csv")
	if err := os.WriteFile(list, []byte("login,name,groups\nunit1,Unit 1,fire\nbob,Robert,air\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	c.open("/import")
	c.load(chromedp.SetUploadFiles(css(".file"), []string{list}), chromedp.Click(css("#preview")))
	c.await("#apply")
	c.inspect("preview")

	c.open("/user?login=alice")
	c.do(chromedp.Click(css(".fold summary")), chromedp.Click(css("[popovertarget]")))
	c.await("#confirm")
	c.inspect("confirm")

	c.open("/tests")
	c.load(chromedp.Click(css("#run")))
	c.await("#summary")
	c.do(chromedp.Click(css(".case summary")), chromedp.Click(css(".case .fold summary")))
	c.inspect("probe")

	c.open("/exam")
	c.load(typeIn("login", "alice"), chromedp.Click(css("#start")))
	c.await("#prompt")
	c.inspect("exam")
	c.load(chromedp.Click(css("#stop")))

	c.do(chromedp.EmulateViewport(375, 800))
	for i, path := range everyPage {
		c.open(path)
		c.inspect(fmt.Sprintf("phone%02d", i))
	}
}

// stageTrace switches on some handsets. Dave's bends one rule, and then asks for
// a group that he is not in.
func stageTrace(t *testing.T, lab *labtest.Lab) {
	lab.SwitchOn(lab.Handset("alice").ThroughIMS())
	lab.SwitchOn(lab.Handset("bob").ThroughIMS())
	dave := lab.Handset("dave")
	dave.Transport = withoutACR{lab.Transport.Clone()}
	lab.SwitchOn(dave.ThroughIMS())
	if _, err := lab.GMS(lab.Token("dave")).Get(t.Context(), mcdoc.GroupPath(fire), xcap.Precondition{}); err == nil {
		t.Fatal("dave may read a group that he is not in")
	}
}

// withoutACR leaves acr_values out of the authentication request.
type withoutACR struct{ next http.RoundTripper }

func (w withoutACR) RoundTrip(req *http.Request) (*http.Response, error) {
	if query := req.URL.Query(); query.Has("acr_values") {
		query.Del("acr_values")
		req = req.Clone(req.Context())
		req.URL.RawQuery = query.Encode()
	}
	return w.next.RoundTrip(req)
}

func keepsArtifacts() bool { return flag.Lookup("test.artifacts").Value.String() == "true" }
