package mcserver_test

import (
	"slices"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/e2e/siptest"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

const (
	alice, bob, carol, dave = "sip:alice@mcx.example", "sip:bob@mcx.example", "sip:carol@mcx.example", "tel:+15550100"
	fire, chat, ems, police = "sip:fire@mcx.example", "sip:chat@mcx.example", "sip:ems@mcx.example", "sip:police@mcx.example"
	desk                    = "sip:desk@mcx.example"

	users = `
users:
  - login: alice
    aliases: ["` + desk + `"]
    rights:
      allow-request-affiliated-groups: true
      allow-request-to-affiliate-other-users: true
      allow-recommend-to-affiliate-other-users: true
      allow-takeover-functional-alias-other-user: true
  - {login: bob, aliases: ["` + desk + `"], max_affiliations: 2, max_authorisations: 2, rights: {allow-request-affiliated-groups: false}}
  - {login: carol, implicit_groups: ["` + chat + `"], profile_index: 3}
  - {login: dave, id: "` + dave + `", services: [mcptt]}
groups:
  - {id: "` + fire + `", members: [alice, bob, carol, dave]}
  - {id: "` + chat + `", members: [alice, bob, carol]}
  - {id: "` + ems + `", services: [mcptt], members: [alice, bob]}
  - {id: "` + police + `", members: [dave]}
`
)

var want = siptest.Want

type site struct {
	*labtest.Lab
	t *testing.T
}

func start(t *testing.T, configure func(*config.Config)) site {
	t.Parallel()
	return site{labtest.Start(t, labtest.Options{Roster: users, Configure: configure}), t}
}

func (s site) registered() *siptest.Phone {
	p := siptest.Dial(s.t, "udp", s.Endpoints.IMS.SIP, "sip:"+sipnet.Token()+"@ims.example")
	want(s.t, p.Register(nil), 200)
	return p
}

// A client is an authorised phone that follows its own affiliations.
type client struct {
	*siptest.Phone
	t        *testing.T
	service  string
	user, id string
	tag      string // of its settings
	watch    *sip.Response
	first    mcsip.Presence
}

func (s site) client(login, id, service string) *client {
	s.t.Helper()
	c := &client{Phone: s.registered(), t: s.t, service: service, id: id}
	c.user = must.Get(s.Admin().Account(s.t.Context(), login)).MCPTTID
	c.tag = sipnet.Value(want(s.t, c.Authorise(mcsip.Body{Service: service, Token: s.Token(login), ClientID: id}), 200), "SIP-ETag")
	c.watch = want(s.t, c.Watch(mcsip.Body{Service: service, RequestURI: c.user}), 200)
	c.first = c.Presence(c.watch)
	return c
}

// affiliate publishes groups, and checks which of them the NOTIFY has.
func (c *client) affiliate(groups []string, granted ...string) mcsip.Presence {
	c.t.Helper()
	id := sipnet.Token()
	want(c.t, c.Publish(mcsip.Presence{Service: c.service, Entity: c.user, PublishID: id}, c.id, groups...), 200, "Expires: 2000000")
	doc := c.Presence(c.watch, id)
	if doc.Tuples[0].ID != c.id || !slices.Equal(doc.Tuples[0].IDs(mcsip.Affiliated), granted) {
		c.t.Fatalf("%s asked for %q and got %+v, want %q", c.user, groups, doc.Tuples, granted)
	}
	return doc
}

// awaitGroups waits until the client is told that it has exactly these groups.
func (c *client) awaitGroups(groups ...string) {
	c.t.Helper()
	for !slices.Equal(c.Presence(c.watch).Tuple(c.id).IDs(mcsip.Affiliated), groups) {
		c.t.Log("not yet", groups)
	}
}

func (s site) authorisations() (all []admin.Authorisation) {
	for _, h := range must.Get(s.Admin().Handsets(s.t.Context(), admin.HandsetQuery{})).Handsets {
		all = append(all, h.Authorisations...)
	}
	return all
}

func xml(mediaType, text string) mcsip.Part { return mcsip.Part{Type: mediaType, Body: []byte(text)} }
