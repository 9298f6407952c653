package eccsi

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"filippo.io/bigmod"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/sakke/internal/reference"
)

var rfc = reference.ECCSI

func TestRFC6507(t *testing.T) {
	master := must.Get(NewMasterKey(rfc("ksak")))
	key, _ := master.issue(rfc("id"), reduce(rfc("v")))
	signature, _ := key.sign(rfc("message"), reduce(rfc("j")))
	for name, got := range map[string][]byte{
		"ksak": master.Bytes(), "kpak": master.PublicKey().Bytes(),
		"pvt": key.PVT(), "hs": key.hs, "ssk": key.SSK(), "signature": signature,
	} {
		if !bytes.Equal(got, rfc(name)) {
			t.Errorf("%s = %x, want %x", name, got, rfc(name))
		}
	}
	public := must.Get(NewPublicKey(rfc("kpak")))
	if err := must.Get(NewSigningKey(public, rfc("id"), rfc("ssk"), rfc("pvt"))).Validate(); err != nil {
		t.Error(err)
	}
	if err := public.Verify(rfc("id"), rfc("message"), rfc("signature")); err != nil {
		t.Error(err)
	}
}

func TestKeysAndSignaturesAreFresh(t *testing.T) {
	master, id, message := GenerateMasterKey(), []byte("alice"), []byte("hello")
	key := master.Issue(id)
	if bytes.Equal(key.PVT(), master.Issue(id).PVT()) || bytes.Equal(key.Sign(message), key.Sign(message)) {
		t.Error("an ephemeral value was used twice")
	}
	if err := master.PublicKey().Verify(id, message, key.Sign(message)); err != nil {
		t.Error(err)
	}
}

func TestLeadingZeros(t *testing.T) {
	master, id, message := must.Get(NewMasterKey(rfc("ksak"))), rfc("id"), rfc("message")
	missing := map[string]bool{"SSK": true, "PVT": true, "HS": true, "r": true, "s": true, "HE": true}
	for n := uint32(1); len(missing) > 0; n++ {
		ephemeral := func(label string) *bigmod.Nat {
			return reduce(hash([]byte(label), binary.BigEndian.AppendUint32(nil, n)))
		}
		key, _ := master.issue(id, ephemeral("v"))
		signature, _ := key.sign(message, ephemeral("j"))
		for name, first := range map[string]byte{
			"SSK": key.SSK()[0], "PVT": key.pvt[1], "HS": key.hs[0],
			"r": signature[0], "s": signature[scalarSize], "HE": hash(key.hs, signature[:scalarSize], message)[0],
		} {
			if first != 0 || !missing[name] {
				continue
			}
			delete(missing, name)
			if err := must.Get(NewSigningKey(master.public, id, key.SSK(), key.PVT())).Validate(); err != nil {
				t.Errorf("short %s: %v", name, err)
			}
			if err := master.public.Verify(id, message, signature); err != nil {
				t.Errorf("short %s: %v", name, err)
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	public, id, message, signature := must.Get(NewPublicKey(rfc("kpak"))), rfc("id"), rfc("message"), rfc("signature")
	r, s, zero := signature[:32], signature[32:64], make([]byte, 32)
	offCurve := slices.Concat([]byte{4}, r, s)
	verify := func(parts ...[]byte) error { return public.Verify(id, message, slices.Concat(parts...)) }
	for name, err := range map[string]error{
		"zero KSAK":         must.Err(NewMasterKey(zero)),
		"KSAK n":            must.Err(NewMasterKey(orderBytes)),
		"long KSAK":         must.Err(NewMasterKey(rfc("kpak"))),
		"KPAK at infinity":  must.Err(NewPublicKey([]byte{0})),
		"KPAK off curve":    must.Err(NewPublicKey(offCurve)),
		"zero SSK":          must.Err(NewSigningKey(public, id, zero, rfc("pvt"))),
		"PVT off curve":     must.Err(NewSigningKey(public, id, rfc("ssk"), offCurve)),
		"wrong SSK":         must.Get(NewSigningKey(public, id, r, rfc("pvt"))).Validate(),
		"another's pair":    must.Get(NewSigningKey(public, []byte("bob"), rfc("ssk"), rfc("pvt"))).Validate(),
		"another signer":    public.Verify([]byte("bob"), message, signature),
		"another message":   public.Verify(id, nil, signature),
		"another domain":    GenerateMasterKey().PublicKey().Verify(id, message, signature),
		"short signature":   verify(r, s),
		"zero r":            verify(zero, s, rfc("pvt")),
		"zero s":            verify(r, zero, rfc("pvt")),
		"s = n":             verify(r, orderBytes, rfc("pvt")),
		"signed, off curve": verify(r, s, offCurve),
	} {
		if err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}

func FuzzVerify(f *testing.F) {
	public := must.Get(NewPublicKey(rfc("kpak")))
	f.Add(rfc("message"), rfc("signature"))
	f.Fuzz(func(t *testing.T, message, signature []byte) {
		genuine := bytes.Equal(message, rfc("message")) && bytes.Equal(signature, rfc("signature"))
		if err := public.Verify(rfc("id"), message, signature); (err == nil) != genuine {
			t.Errorf("Verify(%x, %x) = %v", message, signature, err)
		}
	})
}
