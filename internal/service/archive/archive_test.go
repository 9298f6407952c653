package archive

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/cloudflare/circl/kem"
)

func keyPair(seed byte) (kem.PublicKey, kem.PrivateKey) {
	return scheme.DeriveKeyPair(bytes.Repeat([]byte{seed}, scheme.SeedSize()))
}

func section(t testing.TB, items ...Item) []byte {
	t.Helper()
	var out bytes.Buffer
	public, _ := keyPair(1)
	w, err := NewWriter(&out, "kms", public)
	for _, item := range items {
		err = errors.Join(err, w.Add(item))
	}
	if err = errors.Join(err, w.Finish()); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func read(data io.Reader, name string, seed byte) (items []Item, err error) {
	_, private := keyPair(seed)
	err = Read(data, name, private, func(i Item) error { items = append(items, i); return nil })
	return items, err
}

func sampleItems() []Item {
	large := make([]byte, 3*frameSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(large) // never fails
	return []Item{{File, "kms/seal.key", []byte("the secret")}, {Record, "\x00\xff", []byte{}}, {Record, "large", large}}
}

func TestSectionsComeBackWhole(t *testing.T) {
	want := sampleItems()
	data := section(t, want...)
	if bytes.Contains(data, want[2].Value[:16]) {
		t.Error("the section is not encrypted")
	}
	var two bytes.Buffer
	for range 2 {
		if err := Copy(&two, bytes.NewReader(append(data, "next"...))); err != nil {
			t.Fatal(err)
		}
	}
	for range 2 {
		if got, err := read(&two, "kms", 1); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("read %d items, %v", len(got), err)
		}
	}
}

func TestFaultsAreNamed(t *testing.T) {
	data := section(t, sampleItems()...)
	twoFrames := 4 + scheme.CiphertextSize() + 4 + maxFrame
	flipped, endedEarly := bytes.Clone(data), bytes.Clone(data)
	flipped[len(data)-1] ^= 1
	endedEarly[twoFrames] |= 0x80
	for _, c := range []struct {
		data    []byte
		section string
		seed    byte
		want    string
	}{
		{data, "kms", 2, "another recovery key"},
		{data, "gms", 1, "another recovery key"},
		{data[:twoFrames], "kms", 1, "cut short"},
		{data[:len(data)-1], "kms", 1, "cut short"},
		{flipped, "kms", 1, "damaged"},
		{endedEarly, "kms", 1, "damaged"},
	} {
		if _, err := read(bytes.NewReader(c.data), c.section, c.seed); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
	if err := Copy(io.Discard, bytes.NewReader(data[:twoFrames])); !errors.Is(err, errCut) {
		t.Errorf("copying a cut section gave %v", err)
	}
	if err := readItems(bufio.NewReader(strings.NewReader("\x02")), nil); err == nil || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("a newer format gave %v", err)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(section(f, Item{Record, "k", []byte("v")}))
	f.Add([]byte("\x01R\x01k\x01v"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := read(bytes.NewReader(data), "kms", 2); err == nil {
			t.Error("a section opened with the wrong key")
		}
		size := 0
		_ = readItems(bufio.NewReader(bytes.NewReader(data)), func(i Item) error { size += len(i.Name) + len(i.Value); return nil })
		if size > len(data) {
			t.Errorf("%d bytes gave items of %d", len(data), size)
		}
	})
}
