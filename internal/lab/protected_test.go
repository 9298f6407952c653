package lab_test

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/tool/keytool"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	protectedGroup  = "sip:fire@mcx.example"
	protectedRoster = `
users: [{login: alice}, {login: bob}]
groups: [{id: "` + protectedGroup + `", members: [alice, bob]}]
`
)

// A protectedClient is alice, subscribing by hand to her group's key.
type protectedClient struct {
	*labtest.Lab
	t          *testing.T
	subscriber *notify.Subscriber
	keys       *mikey.KeySet
	body       mcsip.Body
}

func newProtectedClient(t *testing.T) *protectedClient {
	c := &protectedClient{t: t, Lab: labtest.Start(t, labtest.Options{
		Roster: protectedRoster, Configure: func(c *config.Config) { c.GMS.Subscriptions.NotifyInterval = 0 },
	})}
	c.keys = c.keysOf("alice")
	c.body = mcsip.Body{Token: c.Token("alice"), Entries: []string{mcdoc.GKTPEntry(protectedGroup)}}
	sockets, err := notify.ListenFor(t.Context(), c.Endpoints.GMS.SIP)
	c.check(err)
	c.subscriber, err = notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets})
	c.check(err)
	t.Cleanup(func() { c.subscriber.Close() })
	return c
}

func (c *protectedClient) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

func (c *protectedClient) keysOf(login string) *mikey.KeySet {
	file, err := keytool.Fetch(c.t.Context(), c.Dir, login, time.Time{})
	c.check(err)
	return file.KeySets[0]
}

func (c *protectedClient) subscribe() (*notify.Dialog, *mcsip.CSK) {
	request, csk, err := mcsip.ProtectedRequest(c.Endpoints.GMS.SIP, c.Endpoints.GMS.PSI, c.keys.URI, c.body, c.keys, time.Now())
	c.check(err)
	dialog, err := c.subscriber.Subscribe(c.t.Context(), request)
	c.check(err)
	return dialog, csk
}

// await returns the next NOTIFY whose decoded content satisfies wanted.
func (c *protectedClient) await(dialog *notify.Dialog, wanted func(notify.Diff) bool) *notify.Notification {
	ctx, cancel := context.WithTimeout(c.t.Context(), labtest.Patience)
	defer cancel()
	for {
		n, err := dialog.Next(ctx)
		c.check(err)
		c.check(n.Err)
		if body := n.Message.Body(); bytes.Contains(body, []byte("fire")) || bytes.Contains(body, []byte("GKTP ")) {
			c.t.Fatalf("a NOTIFY is in clear: %s", body)
		}
		if wanted(n.Diff) {
			return n
		}
	}
}

func hasKey(d notify.Diff) bool { return len(d.Nodes) == 1 && d.Nodes[0].Exists }

func TestXmlsec1OpensAProtectedNotify(t *testing.T) {
	xmlsec1, dir := outside.Tool(t, "xmlsec1"), t.TempDir()
	c := newProtectedClient(t)
	dialog, csk := c.subscribe()
	n := c.await(dialog, hasKey)
	parts, err := mcsip.Split(n.Message.ContentType().Value(), n.Message.Body())
	c.check(err)
	file := func(name string, data []byte) string {
		c.check(os.WriteFile(filepath.Join(dir, name), data, 0o600))
		return filepath.Join(dir, name)
	}
	diff, name := file("diff.xml", parts[0].Body), base64.StdEncoding.EncodeToString(csk.ID.Bytes())

	plain, err := exec.CommandContext(t.Context(), xmlsec1, "--decrypt",
		"--aeskey:"+name, file("aes", mikey.XMLConfidentialityKey(csk.Secret[:], csk.User, csk.ID)), diff).Output()
	c.check(err)
	payloads, err := mcdoc.ReadGKTPs(plain)
	if err != nil || len(payloads) != 1 {
		t.Fatalf("%v: %s", err, plain)
	}
	message, err := mikey.Parse(payloads[0].Message)
	c.check(err)
	_, err = message.Open(c.keys, mikey.Party{URI: c.Endpoints.GMS.Signer})
	c.check(err)

	out, err := exec.CommandContext(t.Context(), xmlsec1, "--verify", "--url-map:cid:"+parts[0].ID, diff,
		"--hmackey:"+name, file("hmac", mikey.XMLIntegrityKey(csk.Secret[:], csk.User, csk.ID)), file("signed.xml", parts[1].Body)).CombinedOutput()
	if err != nil {
		t.Errorf("xmlsec1 does not verify the NOTIFY: %v: %s", err, out)
	}
}

func wantForbidden(t *testing.T, err error, words string) {
	t.Helper()
	if e, ok := errors.AsType[*notify.Error](err); !ok || e.Status != 403 || !strings.Contains(e.Error(), words) {
		t.Errorf("got %v, want 403 with %q", err, words)
	}
}

func TestAProtectedDialogStaysProtected(t *testing.T) {
	c := newProtectedClient(t)
	dialog, csk := c.subscribe()
	c.await(dialog, hasKey)

	list := mcsip.Body{Entries: []string{mcdoc.GroupPath(protectedGroup)}}
	contentType, body := list.Marshal()
	wantForbidden(t, dialog.Refresh(t.Context(), contentType, body), "integrity protection check failed")

	c.Restart(nil)
	c.await(dialog, hasKey)
	parts, err := csk.Protect(list.Parts())
	c.check(err)
	contentType, body = mcsip.Join(parts)
	c.check(dialog.Refresh(t.Context(), contentType, body))
	c.await(dialog, func(d notify.Diff) bool { return len(d.Documents) == 1 && d.Documents[0].Sel == list.Entries[0] })

	c.check(dialog.Refresh(t.Context(), "", nil))
	c.Apply(`groups: [{id: "` + protectedGroup + `", name: Renamed}]`)
	c.await(dialog, func(d notify.Diff) bool { return len(d.Documents) == 1 && d.Documents[0].PreviousETag != "" })
}

func TestWhoseCSKIsTaken(t *testing.T) {
	c := newProtectedClient(t)
	gms := c.Endpoints.GMS
	send := func(keys *mikey.KeySet, purpose mikey.Purpose, to, from string, hide bool) error {
		key, body := mikey.GenerateKey(purpose), c.body
		var err error
		body.MIKEY, err = mikey.Build(key, keys, mikey.Party{URI: to}, mikey.BuildOptions{HideIdentities: hide})
		c.check(err)
		parts, err := (&mcsip.CSK{ID: key.ID, Secret: key.Secret, User: keys.URI}).Protect(body.Parts())
		c.check(err)
		request := mcsip.Request(gms.SIP, gms.PSI, from, mcsip.Body{})
		request.ContentType, request.Body = mcsip.Join(parts)
		_, err = c.subscriber.Subscribe(t.Context(), request)
		return err
	}
	const public = "sip:+4412345@ims.example"
	c.check(send(c.keys, mikey.CSK, gms.PSI, public, false))
	c.check(send(c.keys, mikey.CSK, gms.PSI, c.keys.URI, true))
	wantForbidden(t, send(c.keys, mikey.CSK, gms.PSI, public, true), "hides the sender's ID")
	wantForbidden(t, send(c.keysOf("bob"), mikey.CSK, gms.PSI, public, false), "the CSK is from sip:bob@mcx.example")
	wantForbidden(t, send(c.keys, mikey.PCK, gms.PSI, public, false), "says PCK")
	wantForbidden(t, send(c.keys, mikey.CSK, c.Endpoints.CMS.PSI, public, false), "the responder is")
}

func TestAProtectedHandsetFollowsAMasterKeyRotation(t *testing.T) {
	l := labtest.Start(t, labtest.Options{Roster: protectedRoster})
	opts := l.Handset("alice")
	opts.Protected = true
	watcher := l.Watch(opts)
	if _, err := l.Admin().RotateMasterKey(t.Context(), admin.Rotation{}); err != nil {
		t.Fatal(err)
	}
	keytool.Spread(t.Context(), l.Admin(), func(text string) { t.Error(text) })
	watcher.Await(ue.StepGroupKeys, "under a CSK, I_MESSAGE verified and opened")
}
