package sipauth

import (
	"encoding/hex"
	"fmt"
	"slices"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

func key(digits string) Key { return Key(must.Get(hex.DecodeString(digits))) }

// The values are test set 1 of 3GPP TS 35.208.
func TestMilenageReproducesThePublishedSet(t *testing.T) {
	k, random := key("465b5ce8b199b49faa5f0a2ee238a6bc"), key("23553cbe9637a89d218ae64dae47bf35")
	opc := OPc(k, key("cdc202d5123e20f62b6d676ac72cb318"))
	m := NewMilenage(k, opc)
	macA, macS := m.f1(random, 0xff9bb4d0b607, [2]byte{0xb9, 0xb9})
	res, ak := m.f2(random)
	got := fmt.Sprintf("OPc %x, f1 %x, f1* %x, f2 %x, f5 %x, f5* %x", opc, macA, macS, res, ak, m.f5Star(random))
	want := "OPc cd63cb71954a9f4e48a5994e37a02baf, f1 4a9ffac354dfafb3, f1* 01cfaf9ec4e871e9, f2 a54211d5e3ba50bf, f5 aa689c648370, f5* 451e8beca43b"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestAChallengeIsAnsweredOnlyUnderTheSameKeys(t *testing.T) {
	network, other := NewMilenage(Key{1}, Key{2}), NewMilenage(Key{1}, Key{3})
	for sqn := SQN(0); sqn < 200*32; sqn = sqn.Next() {
		nonce, want := network.Challenge(sqn)
		res, seen, err := network.Answer(nonce)
		if err != nil || !slices.Equal(res, want) || seen != sqn || slices.Contains(res, 0) {
			t.Fatalf("SQN %d: RES %x, SQN %d, %v; want RES %x with no zero octet", sqn, res, seen, err, want)
		}
		if _, _, err := other.Answer(nonce); err == nil {
			t.Fatal("another OPc accepted the challenge")
		}
		own, ok := network.Resynchronise(nonce, network.AUTS(nonce, sqn+77))
		_, forged := network.Resynchronise(nonce, other.AUTS(nonce, sqn+77))
		if !ok || own != sqn+77 || forged {
			t.Fatalf("resynchronised to %d, %v; under another OPc: %v", own, ok, forged)
		}
	}
}

// The values are those of RFC 7616 §3.9.1.
func TestDigestReproducesThePublishedResponses(t *testing.T) {
	for algorithm, response := range map[string]string{
		MD5:    "8ca523f5e9506fed4657c9700eebdbec",
		SHA256: "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1",
	} {
		d, ok := Parse(`digest username="Mufasa",realm = "http-auth@example.org", uri="/dir/index.html", algorithm=` + algorithm +
			`, nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", nc=00000001, cnonce="f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ", qop=auth, response="` + response + `"`)
		if !ok || !d.Verify("GET", []byte("Circle of Life")) || d.Verify("GET", []byte("Circle of life")) {
			t.Errorf("%s: %+v", algorithm, d)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(`Digest username="a\"b,c", realm="r", nonce="", response="", qop=auth, auts="AAAAAAAAAAAAAAAAAAA="`)
	f.Fuzz(func(t *testing.T, value string) {
		d, _ := Parse(value)
		m := NewMilenage(Key{}, Key{})
		if _, ok := m.Resynchronise(d.Nonce, d.AUTS); ok || d.Verify("REGISTER", []byte("unknown to the fuzzer")) {
			t.Fatalf("%q passed", value)
		}
		once, _ := Parse(Digest{Username: d.Username, Realm: d.Realm}.String())
		twice, _ := Parse(once.String())
		if once != twice {
			t.Fatalf("%+v is read back as %+v", once, twice)
		}
	})
}
