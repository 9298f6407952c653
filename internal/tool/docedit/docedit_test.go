package docedit_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/tool/docedit"
	"github.com/mcxcore/mcxcore/xcap"
)

type editor struct {
	*testing.T
	lab *labtest.Lab
}

func start(t *testing.T) editor {
	return editor{t, labtest.Start(t, labtest.Options{Roster: "users: [{login: alice}]\ngroups: [{id: fire, members: [alice]}]"})}
}

func (e editor) open(path string) *docedit.Resource {
	e.Helper()
	r, err := docedit.Open(e.lab.Admin(), path, "")
	if err != nil {
		e.Fatal(err)
	}
	return r
}

func (e editor) get(path string) string {
	e.Helper()
	resp, err := e.open(path).Get(e.Context())
	if err != nil {
		e.Fatalf("%s: %v", path, err)
	}
	return string(resp.Body)
}

func TestPutPicksServerAndMediaType(t *testing.T) {
	e := start(t)
	profile, group := mcdoc.MCPTT.ProfilePath("sip:alice@mcx.example", 0), mcdoc.GroupPath("sip:fire@mcx.example")
	renamed := strings.ReplaceAll(e.get(group), "sip:fire@", "sip:new@")
	for _, c := range []struct{ path, file, want string }{
		{"/" + profile, "\uFEFF" + e.get(profile), e.get(profile)},
		{e.lab.Endpoints.GMS.Root + "/" + group, e.get(group) + "\n", e.get(group) + "\n"},
		{mcdoc.GroupPath("sip:new@mcx.example"), renamed, renamed},
		{profile + "/~~/mcptt-user-profile/Name", "<?xml version='1.0' encoding='latin1'?>\r\n<Name>Zo\xEB</Name>\r\n", "<Name>Zoë</Name>"},
		{profile + "/~~/mcptt-user-profile/Common/@index", "a&b\n", `"a&amp;b"`},
		{profile + "/%7E%7E/mcptt-user-profile/Common/%40index", `"c"`, `"c"`},
		{group + `/~~/group/list-service/list/entry[@uri="sip:b@mcx.example"]`, `<entry uri="sip:b@mcx.example"/>`, `<entry uri="sip:b@mcx.example"/>`},
	} {
		if _, err := e.open(c.path).Put(t.Context(), []byte(c.file), ""); err != nil {
			t.Errorf("%s: %v", c.path, err)
		} else if got := e.get(c.path); got != c.want {
			t.Errorf("%s: got %s, want %s", c.path, got, c.want)
		}
	}
}

func TestPutReturnsFindings(t *testing.T) {
	e := start(t)
	profile := mcdoc.MCPTT.ProfilePath("sip:alice@mcx.example", 0)
	resp, err := e.open(profile).Put(t.Context(), []byte(strings.ReplaceAll(e.get(profile), "allow-private-call>", "allow-privat-call>")), "")
	if err != nil || len(resp.Findings) != 1 || !strings.Contains(resp.Findings[0], "<allow-private-call>") {
		t.Errorf("a misspelt right: %+v, %v", resp, err)
	}
}

func TestRefusals(t *testing.T) {
	e := start(t)
	if _, err := docedit.Open(e.lab.Admin(), "org.3gpp.mcptt.userprofile/users/x/y", ""); err == nil || !strings.Contains(err.Error(), `"org.3gpp.mcptt.user-profile"?`) {
		t.Errorf("a misspelt AUID: %v", err)
	}
	path := mcdoc.GroupPath("sip:fire@mcx.example")
	fire := []byte(e.get(path))
	_, err := e.open(mcdoc.GroupPath("sip:other@mcx.example")).Put(t.Context(), fire, "")
	if err == nil || !strings.Contains(err.Error(), "not of sip:other@") {
		t.Errorf("another group's document: %v", err)
	}
	if _, err := e.open(path).Delete(t.Context(), "stale"); xcap.StatusOf(err) != http.StatusPreconditionFailed {
		t.Errorf("a stale ETag: %v", err)
	}
	if _, err := e.open(path).Delete(t.Context(), ""); err != nil {
		t.Fatal(err)
	}
	if _, err := e.open(path).Get(t.Context()); xcap.StatusOf(err) != http.StatusNotFound {
		t.Errorf("after deleting: %v", err)
	}
}
