package gms

import (
	"bytes"
	"encoding/binary"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap"
)

func (w *world) speaking(login string, name dialect.Name) (token string) {
	claims := w.idms.UserClaims(login)
	claims.Dialect = string(name)
	return w.idms.Sign(claims)
}

// protectedPayload returns the key parameters of a message from their first
// octet on (TS 33.180 8.5.4). Their key ID, at offset 28, is the header's CSB ID.
func protectedPayload(message []byte) []byte {
	csbID := message[4:8]
	return message[bytes.LastIndex(message, csbID)-28:]
}

func TestSignerRootAndFramingFollowTheDialect(t *testing.T) {
	const own = "keys.mcx.example"
	w := fireBrigade(t, func(c *config.Config) {
		c.Dialects = must.Get(config.Parse(`dialects:
  - {name: acme, base: openmcx, signer: $psi, key_framing: 430000}
  - {name: apex, signer: ` + own + `, xcap_root: "https://proxy.example/"}`)).Dialects
	})
	alice := w.handset("alice", "fire")
	usual, root := alice.key(), w.Config.GMS.XCAPRoot()
	for _, c := range []struct {
		name                   dialect.Name
		root, signer           string
		messageType, iei, more byte // more is the size of a header inside the ciphertext
	}{
		{dialect.Default, root, root + "/org.3gpp.MCPTT-GKTP/", 0x40, 0, 0},
		{dialect.OpenMCX, root + "/", root + "/org.openmobilealliance.groups", 0x0a, 0x78, 3},
		{"acme", root + "/", w.Config.GMS.PSI, 0x43, 0, 0},
		{"apex", "https://proxy.example/", own, 0x40, 0, 0},
	} {
		d, _ := w.trySubscribe(mcsip.Body{Token: w.speaking("alice", c.name), Entries: []string{mcdoc.GKTPEntry(uri("fire"))}}, "")
		n := next(t, d)
		for len(n.Diff.Nodes) == 0 {
			n = next(t, d)
		}
		message := must.Get(mcdoc.ReadGKTPs(n.Diff.Nodes[0].Content))[0].Message
		m := must.Get(mikey.Parse(message))
		opened, err := m.Open(must.Get(alice.kms.KeySet(t.Context(), uri("alice"), m.Time)), mikey.Party{URI: c.signer})
		if err != nil || opened.Secret != usual.Secret || opened.Parameters.Groups[0] != uri("fire") || n.Diff.Root != c.root {
			t.Fatalf("%q: xcap-root %s, signer %s, %v", c.name, n.Diff.Root, m.Initiator.URI, err)
		}
		payload := protectedPayload(message)
		more := binary.BigEndian.Uint16(payload[33:]) - binary.BigEndian.Uint16(protectedPayload(usual.Message)[33:])
		created := time.Unix(int64(binary.BigEndian.Uint32(payload[2:])), 0)
		if payload[0] != c.messageType || payload[32] != c.iei || more != uint16(c.more) || !created.Equal(m.Time) {
			t.Errorf("%q: the key parameters begin % x", c.name, payload[:35])
		}
	}
}

func TestOpenMCXIsGivenTheBareMCDataEnabler(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	service := func(enabler string) string { return `<oxe:service enabler="` + enabler + `"/>` }
	bare := service(mcdoc.EnablerMCData)
	openMCX := w.client(w.speaking("alice", dialect.OpenMCX))
	for services, want := range map[string]int{service(mcdoc.EnablerMCData + ".sds"): 1, bare: 1, service(mcdoc.EnablerMCPTT): 0} {
		supported := "<oxe:supported-services>" + services + "</oxe:supported-services>"
		w.put("fire", members("alice")+supported)
		short := must.Get(openMCX.Post(t.Context(), path("fire"), mcdoc.GMOPMediaType, mcdoc.GetExcludingMembersRequest()))
		for _, got := range []string{w.get(openMCX, path("fire")), string(short.Body)} {
			if strings.Count(got, bare) != want {
				t.Errorf("got %s", got)
			}
		}
		if got := w.get(w.user("alice"), path("fire")); !strings.Contains(got, supported) {
			t.Errorf("without the dialect: %s", got)
		}
	}
	w.put("fire", members("alice")+"<oxe:supported-services>"+service(mcdoc.EnablerMCData+".fd")+"</oxe:supported-services>")
	outside.ValidXML(t, "xsd/group.xsd", []byte(w.get(openMCX, path("fire"))))
}

func TestAnOperatorsDialectCanBeStrict(t *testing.T) {
	t.Parallel()
	w := newWorld(t, func(c *config.Config) {
		c.Dialects = must.Get(config.Parse(`dialects: [{name: picky, base: mcop, strict: true}]`)).Dialects
	})
	w.put("fire", members("alice"))
	picky := w.client(w.speaking("alice", "picky"))
	etag := must.Get(picky.Get(t.Context(), path("fire"), always)).ETag
	unchanged := status(picky.Get(t.Context(), path("fire"), xcap.Precondition{IfNoneMatch: etag}))
	misspelt := status(picky.Get(t.Context(), mcdoc.GroupAUID+"/global/byGroup/"+uri("fire"), always))
	if unchanged != http.StatusOK || misspelt != http.StatusBadRequest {
		t.Errorf("got %d and %d", unchanged, misspelt)
	}
}
