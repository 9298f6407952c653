package wolfssl_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"slices"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/testutil/wolfssl"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

var rounds = flag.Int("rounds", 6, "identities to exchange keys for")

type peer struct {
	*wolfssl.Peer
	t *testing.T
}

func start(t *testing.T) peer {
	t.Helper()
	p, err := wolfssl.Start(context.WithoutCancel(t.Context()), t.TempDir())
	if errors.Is(err, wolfssl.ErrUnavailable) {
		outside.Missing(t, err.Error())
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := p.Close(); err != nil {
			t.Error(err)
		}
	})
	return peer{p, t}
}

func (p peer) accepts(operation string, args ...[]byte) [][]byte {
	p.t.Helper()
	results, err := p.Do(operation, args...)
	if err != nil {
		p.t.Fatalf("%v, given %x", err, args)
	}
	return results
}

func (p peer) refuses(operation string, args ...[]byte) {
	p.t.Helper()
	if _, err := p.Do(operation, args...); !errors.Is(err, wolfssl.ErrRefused) {
		p.t.Errorf("%s of bad input gave %v", operation, err)
	}
}

func equal(t *testing.T, name string, ours, theirs []byte) {
	t.Helper()
	if !bytes.Equal(ours, theirs) {
		t.Errorf("our %s is %x, wolfSSL's %x", name, ours, theirs)
	}
}

// identifier goes through the three UID forms.
func identifier(i int) []byte {
	forms := []mikey.UIDForm{mikey.UIDRaw, mikey.UIDHex, mikey.UIDBase64}
	return mikey.UID(sha256.Sum256(fmt.Append(nil, i))).Identifier(forms[i%len(forms)])
}

func TestSAKKEBothWays(t *testing.T) {
	p := start(t)
	theirs := p.accepts("sakke-generate")
	imported := must.Get(sakke.NewMasterKey(theirs[0]))
	equal(t, "Z", imported.PublicKey().Bytes(), theirs[1])
	for i := range *rounds {
		master, id := []*sakke.MasterKey{imported, sakke.GenerateMasterKey()}[i%2], identifier(i)
		secret := mikey.GenerateKey(mikey.GMK).Secret
		exchange(p, master, id, secret[:])
	}
}

// exchange has both sides issue and encapsulate, and each open the other's.
func exchange(p peer, master *sakke.MasterKey, id, secret []byte) {
	t, public := p.t, master.PublicKey()
	z, rsk := public.Bytes(), must.Get(master.Issue(id)).Bytes()
	theirRSK := p.accepts("sakke-issue", master.Bytes(), id)[0]
	equal(t, "RSK", rsk, theirRSK)
	p.accepts("sakke-validate", z, id, rsk)
	receiver := must.Get(sakke.NewReceiverKey(public, id, theirRSK))
	if err := receiver.Validate(); err != nil {
		t.Error(err)
	}
	data, theirData := must.Get(public.Encapsulate(id, secret)), p.accepts("sakke-encapsulate", z, id, secret)[0]
	equal(t, "encapsulation", data, theirData)
	equal(t, "secret", secret, p.accepts("sakke-decapsulate", z, id, rsk, data)[0])
	equal(t, "decapsulation", must.Get(receiver.Decapsulate(theirData)), secret)
}

func TestSAKKELeadingZeros(t *testing.T) {
	master := must.Get(sakke.NewMasterKey([]byte("a short master secret")))
	id, secret := make([]byte, 32), make([]byte, sakke.SecretSize)
	for n := 0; n == 0 || must.Get(master.Issue(id)).Bytes()[1] != 0; n++ {
		copy(id[1:], identifier(n))
	}
	for n := 0; must.Get(master.PublicKey().Encapsulate(id, secret))[1] != 0; n++ {
		copy(secret[1:], identifier(n))
	}
	exchange(start(t), master, id, secret)
}

func TestECCSIBothWays(t *testing.T) {
	p, message := start(t), []byte("a message")
	theirs := p.accepts("eccsi-generate")
	imported := must.Get(eccsi.NewMasterKey(theirs[0]))
	equal(t, "KPAK", imported.PublicKey().Bytes(), theirs[1])
	for i := range *rounds {
		master, id := []*eccsi.MasterKey{imported, eccsi.GenerateMasterKey()}[i%2], identifier(i)
		kpak, ours := master.PublicKey().Bytes(), master.Issue(id)
		signature := p.accepts("eccsi-sign", kpak, id, ours.SSK(), ours.PVT(), message)[0]
		if err := master.PublicKey().Verify(id, message, signature); err != nil {
			t.Errorf("wolfSSL's signature %x: %v", signature, err)
		}
		pair := p.accepts("eccsi-issue", slices.Concat(master.Bytes(), kpak[1:]), id)
		key := must.Get(eccsi.NewSigningKey(master.PublicKey(), id, pair[0], pair[1]))
		if err := key.Validate(); err != nil {
			t.Errorf("wolfSSL's pair %x: %v", pair, err)
		}
		p.accepts("eccsi-verify", kpak, id, message, key.Sign(message))
	}
}

// The tests above mean something only if the driver can say no.
func TestWolfSSLRefusesBadInput(t *testing.T) {
	p, id, other, message := start(t), identifier(0), identifier(3), []byte("a message")
	enc, auth := sakke.GenerateMasterKey(), eccsi.GenerateMasterKey()
	z, rsk := enc.PublicKey().Bytes(), must.Get(enc.Issue(id)).Bytes()
	p.refuses("sakke-validate", z, other, rsk)
	p.refuses("sakke-decapsulate", z, id, rsk, must.Get(enc.PublicKey().Encapsulate(other, id[:sakke.SecretSize])))
	kpak, key := auth.PublicKey().Bytes(), auth.Issue(id)
	p.refuses("eccsi-sign", kpak, other, key.SSK(), key.PVT(), message)
	p.refuses("eccsi-verify", kpak, id, other, key.Sign(message))
}
