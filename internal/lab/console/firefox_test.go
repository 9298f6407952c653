package console_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

// firefox drives a headless Firefox by Marionette, its own remote protocol.
// Each message is a length, a colon and a JSON array.
type firefox struct {
	*testing.T
	conn   net.Conn
	reader *bufio.Reader
}

// firefoxTimeout covers a cold start on a loaded machine.
const firefoxTimeout = 3 * time.Minute

// With no DNS, the browser can reach only the lab's numeric address.
const firefoxPreferences = `user_pref("marionette.port", 0);
user_pref("network.dns.disabled", true);
user_pref("network.proxy.type", 0);
user_pref("network.captive-portal-service.enabled", false);
user_pref("network.connectivity-service.enabled", false);
`

func startFirefox(t *testing.T) *firefox {
	if testing.Short() {
		t.Skip("a browser takes long to start")
	}
	program, profile := outside.Tool(t, "firefox-esr"), t.TempDir()
	if err := os.WriteFile(filepath.Join(profile, "user.js"), []byte(firefoxPreferences), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), program, "--headless", "--marionette", "--no-remote", "--profile", profile)
	cmd.Env = append(os.Environ(), "HOME="+profile)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // the test's context has killed it
	f := &firefox{T: t}
	f.until("Marionette listens", func() bool {
		port, _ := os.ReadFile(filepath.Join(profile, "MarionetteActivePort"))
		f.conn, _ = net.Dial("tcp", "127.0.0.1:"+strings.TrimSpace(string(port)))
		return f.conn != nil
	})
	t.Cleanup(func() { f.conn.Close() })
	f.reader = bufio.NewReader(f.conn)
	f.receive() // the greeting
	f.call("NewSession", `{"acceptInsecureCerts": true, "timeouts": {"implicit": %d}}`, firefoxTimeout.Milliseconds()/2)
	f.call("SetWindowRect", `{"width": 1440, "height": 1000}`)
	return f
}

func (f *firefox) until(what string, holds func() bool) {
	f.Helper()
	for deadline := time.Now().Add(firefoxTimeout); !holds(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			f.Fatalf("timed out waiting until %s", what)
		}
	}
}

func (f *firefox) receive() []byte {
	f.Helper()
	var length int
	if err := f.conn.SetDeadline(time.Now().Add(firefoxTimeout)); err != nil {
		f.Fatal(err)
	}
	if _, err := fmt.Fscanf(f.reader, "%d:", &length); err != nil {
		f.Fatal(err)
	}
	return must.Get(io.ReadAll(io.LimitReader(f.reader, int64(length))))
}

// call sends a WebDriver command, and returns the value of its answer.
func (f *firefox) call(command, format string, args ...any) json.RawMessage {
	f.Helper()
	message := fmt.Sprintf(`[0, 1, "WebDriver:%s", %s]`, command, fmt.Sprintf(format, args...))
	must.Get(fmt.Fprintf(f.conn, "%d:%s", len(message), message))
	var kind, id int
	var failure *struct{ Message string }
	var result struct{ Value json.RawMessage }
	if err := json.Unmarshal(f.receive(), &[]any{&kind, &id, &failure, &result}); err != nil || failure != nil {
		f.Fatalf("%s: %v %+v", message, err, failure)
	}
	return result.Value
}

// find waits for an element, and returns its reference.
func (f *firefox) find(selector string) string {
	f.Helper()
	var element struct {
		ID string `json:"element-6066-11e4-a52e-4f735466cecf"`
	}
	if err := json.Unmarshal(f.call("FindElement", `{"using": "css selector", "value": %q}`, selector), &element); err != nil {
		f.Fatal(err)
	}
	return element.ID
}

func (f *firefox) click(selector string) { f.call("ElementClick", `{"id": %q}`, f.find(selector)) }

func (f *firefox) typeIn(selector, text string) {
	f.call("ElementSendKeys", `{"id": %q, "text": %q}`, f.find(selector), text)
}

func (f *firefox) eval(script string) (text string) {
	if err := json.Unmarshal(f.call("ExecuteScript", `{"script": %q, "args": []}`, "return String("+script+")"), &text); err != nil {
		f.Fatal(err)
	}
	return text
}

func TestFirefoxSeesANewUserSwitchOn(t *testing.T) {
	f := startFirefox(t)
	lab := sampleLab(t)
	open := func(path string) { f.call("Navigate", `{"url": %q}`, lab.Endpoints.Console+path) }
	open("/")
	f.click("#signin")
	f.typeIn("#user", "admin")
	f.typeIn("#password", password+"\uE007") // WebDriver's Enter key
	f.find("#services")

	f.click(`nav a[href="/users"]`)
	f.click(`a[href="/users/new"]`)
	f.typeIn("main [name=login]", "zoe")
	f.typeIn("main [name=name]", "Zoë")
	f.typeIn("main [name=groups]", "fire")
	f.click("#save")
	f.find("#notice.good")

	open("/trace")
	f.find("#ladder .empty")
	handset := lab.Handset("zoe")
	handset.Token = lab.Token("zoe")
	lab.SwitchOn(handset)
	f.find("#diagnosis.done") // with no reload
	f.eval(`document.querySelector(".rung.kms").click()`)
	f.find("#message pre")
	f.click("#theme")
	if got := f.eval(`getComputedStyle(document.documentElement).colorScheme`); got != "dark" {
		t.Errorf("after a click the theme is %q", got)
	}
	for _, path := range everyPage {
		open(path)
		if faults := f.eval(pageFaults); faults != "" {
			t.Errorf("the page %s %s", path, faults)
		}
	}
}
