package mikey

import (
	"encoding/json"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
)

// The example of TS 33.180 F.2.1.2.
func TestUIDOfTheStandard(t *testing.T) {
	d := Domain{KMSURI: "kms.example.org", KeyPeriod: DefaultKeyPeriod}
	uid := d.UID("sip:user@example.org", d.PeriodAt(FromNTP(3599719634<<32)))
	const digits = "3a81fb14c3b1d0fe43c9c577104d55a6d81788bfd2f09743c4557746a5a0353b"
	got := fmt.Sprintf("%x %s %s", uid.Identifier(""), uid.Identifier(UIDHex), uid.Identifier(UIDBase64))
	want := digits + " " + digits + " OoH7FMOx0P5DycV3EE1VptgXiL/S8JdDxFV3RqWgNTs="
	if got != want {
		t.Errorf("forms are %s, want %s", got, want)
	}
}

func TestPeriodBounds(t *testing.T) {
	for _, d := range []Domain{{KeyPeriod: DefaultKeyPeriod}, {KeyPeriod: 3600, KeyOffset: 3599}, {KeyPeriod: 1}} {
		for _, at := range []time.Time{noon, noon.AddDate(20, 0, 0)} {
			n := d.PeriodAt(at)
			start := d.PeriodStart(n)
			if start.After(at) || !d.PeriodStart(n+1).After(at) || d.PeriodAt(start) != n || d.PeriodAt(start.Add(-1)) != n-1 {
				t.Errorf("%+v: %s is in period %d, which starts %s", d, at, n, start)
			}
		}
	}
	long := Domain{KeyPeriod: 315360000000}
	if long.PeriodAt(noon) != 0 || long.PeriodAt(time.Time{}) != 0 || long.PeriodStart(math.MaxUint64).Year() != 9999 {
		t.Error("a period of 10,000 years overflows")
	}
}

func TestNTP(t *testing.T) {
	for ntp, want := range map[uint64]time.Time{
		0xD6B4323200000000: time.Date(2014, 2, 23, 8, 39, 14, 0, time.UTC),
		0xFFFFFFFF80000000: time.Date(2036, 2, 7, 6, 28, 15, 5e8, time.UTC),
		0x0000000100000000: time.Date(2036, 2, 7, 6, 28, 17, 0, time.UTC),
	} {
		got := FromNTP(ntp)
		if !got.Equal(want) || NTP(want) != ntp {
			t.Errorf("%x is %s, and %s is %x", ntp, got, want, NTP(want))
		}
	}
	last := noon.Add(-1)
	if !FromNTP(NTP(last)).Equal(last) {
		t.Errorf("%s came back as %s", last, FromNTP(NTP(last)))
	}
}

func TestDomainValidate(t *testing.T) {
	for text, change := range map[string]func(*Domain){
		"KMS URI has 0":      func(d *Domain) { d.KMSURI = "" },
		"greater than":       func(d *Domain) { d.KeyOffset = d.KeyPeriod },
		"lacks a public key": func(d *Domain) { d.PubEncKey = nil },
		"unknown UID form":   func(d *Domain) { d.UIDForm = "octal" },
	} {
		d := *home().Domain
		change(&d)
		checkError(t, "Validate", d.Validate(), text)
	}
	checkError(t, "Verify", must.Get(Parse(toBob(GenerateKey(PCK), BuildOptions{}))).Verify(Party{}), "no domain")
	checkError(t, "IssueKeySet", must.Err(IssueKeySet(home().Domain, home().enc, eccsi.GenerateMasterKey(), bob, 1)), "not those of the domain")
}

func TestKeySetValidateNamesTheCause(t *testing.T) {
	ours, theirs := aliceKeys(), bobKeys()
	inHex := newKMS(home().KMSURI, DefaultKeyPeriod, UIDHex).keys(alice, noon)
	for text, c := range map[string]struct{ receiver, signer *KeySet }{
		"the RSK of":         {theirs, ours},
		"the SSK and PVT of": {ours, theirs},
		`UID form "hex"`:     {inHex, inHex},
		"in any UID form":    {theirs, theirs},
	} {
		keys := must.Get(NewKeySet(ours.Domain, alice, ours.Period, c.receiver.Receiver.Bytes(), c.signer.Signer.SSK(), c.signer.Signer.PVT()))
		checkError(t, "Validate", keys.Validate(), text)
	}
}

// The expected values are from openssl dgst -sha256 -mac HMAC, over the string
// S of TS 33.220 B.2.
func TestXMLKeys(t *testing.T) {
	short, long := []byte("0123456789abcdef"), []byte("0123456789abcdef0123456789abcdef")
	for want, got := range map[string][]byte{
		"78656aebe24234764252177275f0c2de":                                 XMLConfidentialityKey(short, bob, 0x20000001),
		"6e02aaec6378aab377ec7530c45cb19c":                                 XMLIntegrityKey(short, bob, 0x20000001),
		"d3c1206ccac02de4ac980225c314b83568efe4ddd482eaac78aee9a77fe2d858": XMLConfidentialityKey(long, bob, 0x20000001),
		"ac19025ec27d348d46c1ab374e904492c9fa615cdac635521851ca4136c62193": XMLIntegrityKey(long, bob, 0x20000001),
	} {
		if fmt.Sprintf("%x", got) != want {
			t.Errorf("got %x, want %s", got, want)
		}
	}
}

func TestTextForms(t *testing.T) {
	var v struct {
		Kind Purpose
		ID   KeyID
		Form UIDForm
	}
	if err := json.Unmarshal([]byte(`{"Kind":"musik","ID":"0000ABCD","Form":"hex"}`), &v); err != nil {
		t.Fatal(err)
	}
	got, want := string(must.Get(json.Marshal(v))), `{"Kind":"MuSiK","ID":"0000abcd","Form":"hex"}`
	if got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for _, bad := range []string{`{"Kind":"16"}`, `{"ID":"abcd"}`, `{"ID":"+1234567"}`, `{"Form":"HEX"}`} {
		checkError(t, bad, json.Unmarshal([]byte(bad), &v), "mikey: ")
	}
}
