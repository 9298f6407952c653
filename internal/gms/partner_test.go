package gms

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap"
)

const otherPSI = "sip:gms@other.example"

// withOtherPartner adds a second partner, which has nothing to do with any group.
func withOtherPartner(c *config.Config) {
	other := c.GMS.Partners[0]
	other.Domain, other.PSI, other.TokenEndpoint = "other.example", otherPSI, "https://other.example/token"
	c.GMS.Partners = append(c.GMS.Partners, other)
}

// joinPartners marks a group as a constituent of a temporary group of the first partner.
func (w *world) joinPartners(group, temporary string) {
	w.t.Helper()
	mark := mcdoc.Regrouping{TemporaryID: temporary, Requestor: theirs("r"), Constituents: []string{uri(group)}}.Element(xmldoc.Element{})
	must.Get(w.asserting(partnerPSI).Put(w.t.Context(), mcdoc.RegroupedPath(uri(group), temporary), "", []byte(mark), always))
}

func TestAPartnerHasRightsOnlyThroughItsOwnGroupsAndUsers(t *testing.T) {
	_, w := newFakePartner(t, withOtherPartner)
	if got := w.formAcross(); got != http.StatusOK {
		t.Fatalf("got %d", got)
	}
	must.Get(w.create("olga", "olgas", ""))
	w.joinPartners("olgas", theirs("t"))
	ctx, partner, other := t.Context(), w.asserting(partnerPSI), w.asserting(otherPSI)
	visitor := w.idms.UserClaims("visitor")
	visitor.IDs.MCPTT = theirs("visitor")
	create := func(c *xcap.Client) int {
		return status(c.Put(ctx, mcdoc.GroupHomePath(w.Config.GMS.CreationXUI, "g"), mcdoc.GroupMediaType, document("g", ""), always))
	}
	subscribe := func(asserted string, body mcsip.Body) int {
		body.Entries = []string{mcdoc.GKTPEntry(uri("storm"))}
		_, got := w.trySubscribe(body, asserted)
		return got
	}
	for _, c := range []struct {
		what      string
		got, want int
	}{
		{"reading with a constituent", status(partner.Get(ctx, path("storm"), always)), 200},
		{"reading without one", status(other.Get(ctx, path("storm"), always)), 403},
		{"keys with a constituent", subscribe(partnerPSI, mcsip.Body{CallingGroup: theirs("one")}), 200},
		{"keys without one", subscribe(otherPSI, mcsip.Body{CallingGroup: "sip:g@other.example"}), 403},
		{"keys in the name of our user", subscribe(partnerPSI, mcsip.Body{CallingUser: uri("alice")}), 403},
		{"a rekey with a constituent", status(partner.Post(ctx, path("storm"), mcdoc.GMOPMediaType, mcdoc.RekeyRequest())), 200},
		{"a rekey without one", status(other.Post(ctx, path("storm"), mcdoc.GMOPMediaType, mcdoc.RekeyRequest())), 403},
		{"removing another partner's mark", status(other.Delete(ctx, mcdoc.RegroupedPath(uri("olgas"), theirs("t")), always)), 403},
		{"the owner removing it", status(w.user("olga").Delete(ctx, mcdoc.RegroupedPath(uri("olgas"), theirs("t")), always)), 403},
		{"its GMS creating a group", create(partner), 403},
		{"its user creating a group", create(w.client(w.idms.Sign(visitor))), 403},
	} {
		if c.got != c.want {
			t.Errorf("%s: got %d, want %d", c.what, c.got, c.want)
		}
	}
}

func TestOnlyMembersReadAJoinedGroupUnderTheGMSsName(t *testing.T) {
	p, w := newFakePartner(t)
	w.joinPartners("fire", theirs("t"))
	for login, want := range map[string]string{"alice": w.Config.GMS.PSI, "sam": uri("sam")} {
		must.Get(w.user(login).Get(t.Context(), path(theirs("t")), always))
		p.comply() // takes the lock that guards p.last
		if got := p.last.Header.Get(auth.AssertedIdentity); got != `"`+want+`"` {
			t.Errorf("%s was forwarded as %s", login, got)
		}
	}
}

func TestTheScheduleLeavesAPartnersKeyAlone(t *testing.T) {
	_, w := newFakePartner(t, func(c *config.Config) { c.GMS.RekeyEvery = time.Hour })
	old := keyChain{{Activation: w.Clock.Now().Add(-2 * time.Hour)}}
	for group, want := range map[string]bool{uri("fire"): true, theirs("t"): false} {
		if _, due := w.gms.scheduled(group, old, w.Clock.Now()); due != want {
			t.Errorf("%s: due is %t", group, due)
		}
	}
}

func TestKeysBetweenGMSsHaveTheAgreedSigner(t *testing.T) {
	_, w := newFakePartner(t, func(c *config.Config) { c.Dialect = dialect.OpenMCX })
	w.withKMS()
	if got := w.formAcross(); got != http.StatusOK {
		t.Fatalf("got %d", got)
	}
	d, _ := w.trySubscribe(mcsip.Body{CallingGroup: theirs("one"), Entries: []string{mcdoc.GKTPEntry(uri("storm"))}}, partnerPSI)
	n := next(t, d)
	for len(n.Diff.Nodes) == 0 {
		n = next(t, d)
	}
	sent := must.Get(mikey.Parse(must.Get(mcdoc.ReadGKTPs(n.Diff.Nodes[0].Content))[0].Message))
	if sent.Initiator.URI != w.Config.GMS.SignerURI() {
		t.Errorf("in spite of the default dialect, want the usual signer; got %s", sent.Initiator.URI)
	}

	// A key is taken from the partner's signer alone, not from anyone whom a trusted KMS serves.
	now := w.Clock.Now()
	signer := must.Get(w.gms.Keys.Fetch(t.Context(), w.Config.GMS.SignerURI(), now))
	message := must.Get(mikey.Build(mikey.GenerateKey(mikey.GMK), signer, mikey.Party{URI: w.Config.GMS.PSI}, mikey.BuildOptions{Time: now}))
	for expected, accepted := range map[string]bool{signer.URI: true, theirs("signer"): false} {
		f := &keyFollower{Service: w.gms, from: &route{partner: &config.PartnerGMS{Signer: expected}}}
		if _, err := f.openMessage(t.Context(), message); (err == nil) != accepted {
			t.Errorf("expecting %s: %v", expected, err)
		}
	}
}

func TestPartnersAreListedWithTheirTokenEndpoints(t *testing.T) {
	_, w := newFakePartner(t, withOtherPartner, func(c *config.Config) {
		c.IdMS.Partners = []config.Partner{{Issuer: config.Issuer{URL: "https://idms.partner.example", Domains: []string{"Partner.example"}}}}
	})
	want := []admin.Partner{
		{Domain: partnerDomain, PSI: partnerPSI, TokenEndpoint: "https://idms.partner.example/idms/token"},
		{Domain: "other.example", PSI: otherPSI, TokenEndpoint: "https://other.example/token"},
	}
	if got := must.Get(w.admin().Partners(t.Context())); !slices.Equal(got, want) {
		t.Errorf("got %+v", got)
	}
}
