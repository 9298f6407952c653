package mcserver_test

import (
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/e2e/siptest"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
)

func TestWhatChangedWhileTheServerWasDownIsCaughtUpWith(t *testing.T) {
	s := start(t, nil)
	b, c := s.client("bob", "b", "mcptt"), s.client("carol", "c", "mcptt")
	b.affiliate([]string{fire, chat}, fire, chat)
	s.Restart(func(c *config.Config) { c.IMS.Off = true })
	s.Apply(`{users: [{login: carol, disabled: true}], groups: [{id: "` + fire + `", members: [alice]}]}`)
	s.Restart(func(c *config.Config) { c.IMS.Off = false })
	b.awaitGroups(chat)
	c.Await("terminated;reason=rejected")
	want(t, b.Do("PUBLISH", siptest.PSI, nil, settings, siptest.Forever, "SIP-If-Match: "+b.tag), 200)
}

func TestAGroupsStatusStaysWithinOneDatagram(t *testing.T) {
	if testing.Short() {
		t.Skip("authorises 200 clients")
	}
	s := start(t, nil)
	var last *siptest.Phone
	for i := range 200 {
		login, user := []string{"alice", "carol"}[i%2], []string{alice, carol}[i%2]
		id := strings.Repeat("c", 250) + string(rune('a'+i))
		last = s.registered()
		want(t, last.Authorise(mcsip.Body{Token: s.Token(login), ClientID: id}), 200)
		want(t, last.Publish(mcsip.Presence{Entity: user}, id, fire), 200)
	}
	for _, target := range []string{fire, carol} {
		res := want(t, last.Watch(mcsip.Body{RequestURI: target}), 200)
		if len(last.Presence(res).Tuples) == 0 {
			t.Errorf("the status of %s is empty", target)
		}
	}
}
