package xmlsec

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"strings"
	"testing"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(s)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func text(e *etree.Element) string {
	var out bytes.Buffer
	e.WriteTo(&out, &etree.WriteSettings{})
	return out.String()
}

func TestRFC3394Vector(t *testing.T) { // section 4.6
	kek := unhex(t, "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f")
	plain := unhex(t, "00112233445566778899aabbccddeeff000102030405060708090a0b0c0d0e0f")
	want := unhex(t, "28c9f404c4b810f4cbccb35cfb87f8263f5786e2d80ed326cbc7f0e71a99f43bfb988b9b7a02dd21")
	if got, err := wrap(kek, ivRFC3394, plain); err != nil || !bytes.Equal(got, want) {
		t.Errorf("wrapped %x, %v", got, err)
	}
	if got, err := unwrapPadded(kek, want, len(plain)); err != nil || !bytes.Equal(got, plain) {
		t.Errorf("unwrapped %x, %v", got, err)
	}
}

func TestRFC5649Vector(t *testing.T) { // section 6
	kek := unhex(t, "5840df6e29b02af1ab493b705bf16ea1ae8338f4dcc176a8")
	plain := unhex(t, "c37b7e6492584340bed12207808941155068f738")
	want := unhex(t, "138bdeaa9b8fa7fc61f97742e72248ee5ae6ae5360d1ae6a5f54f373fa543b6a")
	if got, err := wrapPadded(kek, plain, RFC5649); err != nil || !bytes.Equal(got, want) {
		t.Errorf("wrapped %x, %v", got, err)
	}
}

func TestCountedPaddingIsThatOfAnotherImplementation(t *testing.T) {
	var file struct {
		Cases []struct{ KEK, Key, Padded, Wrapped string } `json:"key_wrap"`
	}
	if err := json.Unmarshal(outside.ReadData(t, "kms-data/kdf.json"), &file); err != nil {
		t.Fatal(err)
	}
	checked := 0
	for _, c := range file.Cases {
		if c.Key == c.Padded {
			continue
		}
		checked++
		if got, err := wrapPadded(unhex(t, c.KEK), unhex(t, c.Key), Counted); err != nil || hex.EncodeToString(got) != c.Wrapped {
			t.Errorf("wrapped %x, %v; want %s", got, err, c.Wrapped)
		}
	}
	if checked == 0 {
		t.Error("no padded case was found")
	}
}

func TestEncryptedKeyRoundTrip(t *testing.T) {
	for _, padding := range []Padding{Counted, RFC5649} {
		for _, size := range []int{32, 65, 257} {
			secret := bytes.Repeat([]byte{byte(size)}, size)
			built, err := EncryptedKey(key, KeyName(1), secret, "", padding)
			if err != nil {
				t.Fatal(err)
			}
			e := parse(t, text(built)).Root()
			if got, err := DecryptKey(key, e, size); err != nil || !bytes.Equal(got, secret) {
				t.Errorf("padding %d, size %d: %x, %v", padding, size, got, err)
			}
			if _, err := DecryptKey(make([]byte, 32), e, size); err == nil || !strings.Contains(err.Error(), `"AAAAAQ=="`) {
				t.Errorf("padding %d, size %d, under another key: %v", padding, size, err)
			}
			if _, err := DecryptKey(key, e, size-1); err == nil {
				t.Errorf("padding %d: a key of %d octets passed for a shorter one", padding, size)
			}
		}
	}
}

func TestKeyInHexInEncryptedData(t *testing.T) {
	wrapped, err := wrapPadded(key, key, RFC5649)
	if err != nil {
		t.Fatal(err)
	}
	doc := parse(t, "<EncryptedData><CipherData><CipherValue>"+hex.EncodeToString(wrapped)+"</CipherValue></CipherData></EncryptedData>")
	if got, err := DecryptKey(key, doc.Root(), len(key)); err != nil || !bytes.Equal(got, key) {
		t.Errorf("%x, %v", got, err)
	}
}

func FuzzUnwrap(f *testing.F) {
	wrapped, err := wrapPadded(key, key, Counted)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(wrapped, uint8(len(key)))
	f.Fuzz(func(t *testing.T, data []byte, size uint8) {
		if _, err := unwrapPadded(key, data, int(size)); err == nil && !bytes.Equal(data, wrapped) {
			t.Errorf("%x unwraps", data)
		}
	})
}
