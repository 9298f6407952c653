package console_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
)

var profilePath = mcdoc.MCPTT.ProfilePath("sip:alice@mcx.example", 0)

func TestEditingADocument(t *testing.T) {
	a := signedIn(t)
	original := a.profile()
	editor := a.get("/documents?user=alice").follow("mcptt-user-profile-0.xml")
	editor.submit("Save").shows("Saved")
	if a.profile() != original {
		t.Fatal("saving an untouched document changed its bytes")
	}

	at := strings.Index(original, "<Status>")
	line := fmt.Sprint(1 + strings.Count(original[:at], "\n"))
	for _, fault := range []string{"<Statos/>", "<a b></a>"} {
		broken := original[:at] + fault + original[at:]
		p := editor.submit("Save", "text", broken).is(http.StatusConflict).shows("Not saved")
		if got := attrOr(elements(p.root, "mark")[0], "data-line", ""); got != line || text(elements(p.root, "textarea")[0]) != broken {
			t.Errorf("%s is marked on line %s, want %s with the text kept", fault, got, line)
		}
	}

	a.lab.Apply("users: [{login: alice, name: Theirs}]")
	mine := strings.ReplaceAll(original, "Alice", "Mine")
	conflict := editor.submit("Save", "text", mine).is(http.StatusPreconditionFailed).shows("changed while you were editing", "Theirs", "Mine")
	if !strings.Contains(a.profile(), "Theirs") {
		t.Fatal("the other change was lost")
	}
	saved := conflict.submit("Save mine over it").shows("Saved")
	if got := saved.follow("Download").source; got != mine {
		t.Errorf("stored: %s", got)
	}

	editor.submit("Delete the document").shows("has changed")
	saved.submit("Delete the document").shows("Deleted")
	absent := a.get("/document?path=" + url.QueryEscape(profilePath)).shows("Nothing is stored")
	misspelt := strings.ReplaceAll(original, "allow-private-call>", "allow-privat-call>")
	absent.submit("Create", "text", misspelt).shows("Saved", "did you mean <allow-private-call>")
	absent.submit("Create", "text", mine).is(http.StatusPreconditionFailed)
	a.get("/document?path=org.3gpp.mcptt.user-profil/global/x").shows("did you mean")
}
