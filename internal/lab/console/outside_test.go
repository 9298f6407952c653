package console_test

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/xcap"
)

func TestAUsersGroupIsMarkedAndCanBeTakenOver(t *testing.T) {
	const id, name = "sip:swat@mcx.example", "a\u202eb\u009bc"
	a := signedIn(t)
	must.Get(a.lab.GMS(a.lab.Token("bob")).Put(t.Context(), mcdoc.GroupHomePath("sip:bob@mcx.example", "swat"), mcdoc.GroupMediaType,
		build.NewGroup(build.Group{ID: id, Name: name, Members: []build.Member{{ID: "sip:alice@mcx.example"}}}), xcap.Precondition{}))
	list := a.get("/groups").shows("A user's", `a\u202eb\u009bc`)
	a.get("/user?login=alice").lacks(id)
	a.preview("list.csv", "login,groups\nalice,swat").is(http.StatusUnprocessableEntity).shows("belongs to sip:bob@mcx.example")

	// The controls are shown as text, but a form gives them back unchanged.
	group := list.follow(`a\u202eb\u009bc`).shows("belongs to sip:bob@mcx.example")
	editor := group.follow("XML")
	if strings.Contains(editor.source+list.source+group.source, "\u202e") || !strings.Contains(editor.text(), name) {
		t.Errorf("the editor shows %+q", editor.text())
	}
	group.submit("Take it over and rekey").shows("Updated 1 user, 1 group").lacks("belongs to")
	a.get("/user?login=alice").shows(id)
}

func TestImportInAnotherCodePage(t *testing.T) {
	const file = "Username;Display Name\nlukasz;\xA3ukasz Wa\xB3\xEAsa\n"
	a := signedIn(t)
	a.preview("list.csv", file).is(http.StatusUnprocessableEntity).shows("£ukasz Wa³êsa", "windows-1250")
	a.preview("list.csv", file, "encoding", "windows-1250").shows(`"Username" as login`).submit("Apply these changes")
	a.get("/users").shows("Łukasz Wałęsa")
}

func TestAHandsetCanScanItsLinks(t *testing.T) {
	a := signedIn(t)
	if got := a.get("/ca.pem").header.Get("Content-Type"); got != "application/x-x509-ca-cert" {
		t.Errorf("the CA is served as %s", got)
	}
	zbarimg := outside.Tool(t, "zbarimg")
	for of, want := range map[string]string{"ca": "BEGIN CERTIFICATE", "settings": "<idms-auth-endpoint>"} {
		image := filepath.Join(t.TempDir(), "code.png")
		if err := os.WriteFile(image, []byte(a.get("/qr.png?of="+of).source), 0o600); err != nil {
			t.Fatal(err)
		}
		link := must.Get(exec.CommandContext(t.Context(), zbarimg, "--quiet", "--raw", "--nodbus", image).Output())
		if got := newAgent(t, a.lab).get(strings.TrimSpace(string(link))).source; !strings.Contains(got, want) {
			t.Errorf("%s leads to %s", link, got)
		}
	}
}
