package mikey

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
)

const (
	alice = "sip:alice@mcx.example"
	bob   = "sip:bob@mcx.example"
	carol = "sip:carol@mcx.example"
)

var noon = time.Date(2026, 3, 14, 12, 0, 0, 0, time.UTC)

type testKMS struct {
	*Domain
	enc  *sakke.MasterKey
	auth *eccsi.MasterKey
}

func newKMS(uri string, period uint64, form UIDForm) testKMS {
	enc, auth := must.Get(sakke.NewMasterKey([]byte(uri))), must.Get(eccsi.NewMasterKey([]byte(uri)))
	return testKMS{&Domain{uri, period, 0, form, enc.PublicKey(), auth.PublicKey()}, enc, auth}
}

func (k testKMS) keys(uri string, at time.Time) *KeySet {
	return must.Get(IssueKeySet(k.Domain, k.enc, k.auth, uri, k.PeriodAt(at)))
}

var (
	home      = sync.OnceValue(func() testKMS { return newKMS("kms.mcx.example", DefaultKeyPeriod, "") })
	aliceKeys = sync.OnceValue(func() *KeySet { return home().keys(alice, noon) })
	bobKeys   = sync.OnceValue(func() *KeySet { return home().keys(bob, noon) })
)

// toBob returns a message from Alice, sent at noon.
func toBob(key Key, opts BuildOptions) []byte {
	opts.Time = noon
	return must.Get(Build(key, aliceKeys(), Party{URI: bob}, opts))
}

func open(t *testing.T, data []byte, keys *KeySet, from Party) *Opened {
	t.Helper()
	m, err := Parse(data)
	if err != nil {
		t.Fatal(err)
	}
	o, err := m.Open(keys, from)
	if err != nil {
		t.Fatal(err)
	}
	return o
}

func checkKey(t *testing.T, got, want Key) {
	t.Helper()
	if got.ID != want.ID || got.Secret != want.Secret || !bytes.Equal(got.Rand, want.Rand) {
		t.Errorf("key is %v, want %v", got, want)
	}
}

func checkError(t *testing.T, name string, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("%s: got %v, want an error with %q", name, err, text)
	}
}

func TestEveryKindRoundTrips(t *testing.T) {
	for purpose := range MuSiK + 1 {
		parameters := &KeyParameters{SharedWithGateway: true, Activation: noon, Expiry: noon.AddDate(200, 0, 0), Text: "Löschzug <1>"}
		if purpose.hasGroups() {
			parameters.Groups = []string{"sip:fire@mcx.example", "sip:ems@mcx.example"}
		}
		everything := BuildOptions{Parameters: parameters, HideIdentities: true, ToSelf: true, SecurityPolicy: true}
		for _, opts := range []BuildOptions{{}, everything} {
			t.Run(fmt.Sprint(purpose, opts.HideIdentities), func(t *testing.T) {
				key := GenerateKey(purpose)
				data := toBob(key, opts)
				o := open(t, data, bobKeys(), Party{URI: alice})
				checkKey(t, o.Key, key)
				outcome{opts.Parameters, nil}.check(t, o)
				named := bytes.Contains(data, []byte("sip:"))
				if named == opts.HideIdentities || key.ID.Purpose() != purpose {
					t.Errorf("key %s, URIs in the clear: %t", key.ID, named)
				}
			})
		}
	}
}

func TestDefaultLayout(t *testing.T) {
	key := GenerateKey(GMK)
	m := must.Get(Parse(toBob(key, BuildOptions{Parameters: &KeyParameters{}})))
	want := []string{
		"011a0501" + key.UserKeyID(bob).String() + "0001", "0b00ed5fcc4000000000", fmt.Sprintf("0e10%x", key.Rand),
		fmt.Sprintf("0e01010015%x", alice), fmt.Sprintf("0e02010013%x", bob), "0e0601000f", "1a0701000f",
		"150102011104", "040700474000" + "69b54dc0" + "000000000001", "2081",
	}
	if !slices.EqualFunc(m.Payloads, want, func(p Payload, prefix string) bool {
		return strings.HasPrefix(fmt.Sprintf("%x", p.Data), prefix)
	}) {
		t.Errorf("payloads are %x, want them to start %s", m.Payloads, want)
	}
}

func TestSenderOpensTheCopyToSelf(t *testing.T) {
	key := GenerateKey(GMK)
	checkKey(t, open(t, toBob(key, BuildOptions{ToSelf: true}), aliceKeys(), Party{URI: alice}).Key, key)

	o := open(t, toBob(key, BuildOptions{ToSelf: true, HideIdentities: true}), aliceKeys(), Party{})
	checkKey(t, o.Key, Key{key.UserKeyID(bob), key.Secret, key.Rand})
	outcome{nil, []string{"GUK-ID"}}.check(t, o)
}

func TestAcrossDomains(t *testing.T) {
	for _, form := range uidForms {
		partner, key := newKMS("kms.partner.example", 3600, form), GenerateKey(PCK)
		theirs := partner.keys(carol, noon)
		there := must.Get(Build(key, aliceKeys(), Party{URI: carol, Domain: partner.Domain}, BuildOptions{Time: noon}))
		checkKey(t, open(t, there, theirs, Party{URI: alice, Domain: home().Domain}).Key, key)
		back := must.Get(Build(key, theirs, Party{URI: alice, Domain: home().Domain}, BuildOptions{Time: noon, HideIdentities: true}))
		checkKey(t, open(t, back, aliceKeys(), Party{URI: carol, Domain: partner.Domain}).Key, key)
		checkError(t, "wrong certificate", must.Err(must.Get(Parse(there)).Open(theirs, Party{})), `names KMS "kms.mcx.example"`)
	}
}

func TestOpenNamesTheStepThatFailed(t *testing.T) {
	key, later := GenerateKey(GMK), noon.AddDate(0, 2, 0)
	named, hidden := toBob(key, BuildOptions{}), toBob(key, BuildOptions{HideIdentities: true})
	rotated := newKMS("another secret", DefaultKeyPeriod, "")
	rotated.KMSURI = home().KMSURI
	for name, c := range map[string]struct {
		data []byte
		keys *KeySet
		from Party
		want error
	}{
		"another signer":           {named, bobKeys(), Party{URI: carol}, ErrSignature},
		"another hidden signer":    {hidden, bobKeys(), Party{URI: carol}, ErrSignature},
		"another master key":       {named, rotated.keys(bob, noon), Party{}, ErrSignature},
		"the sender, with no copy": {named, aliceKeys(), Party{}, ErrRecipient},
		"another period":           {named, home().keys(bob, later), Party{}, ErrRecipient},
		"another period, hidden":   {hidden, home().keys(bob, later), Party{}, ErrRecipient},
		"keys after a rotation":    {named, rotated.keys(bob, noon), Party{Domain: home().Domain}, ErrDecapsulation},
	} {
		m := must.Get(Parse(c.data))
		if _, err := m.Open(c.keys, c.from); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
		if m.IsFor(c.keys) == errors.Is(c.want, ErrRecipient) {
			t.Errorf("%s: IsFor is %t", name, m.IsFor(c.keys))
		}
	}
}

func TestNoOctetCanChange(t *testing.T) {
	data := toBob(GenerateKey(CSK), BuildOptions{Parameters: &KeyParameters{}, SecurityPolicy: true})
	for i := range data {
		changed := bytes.Clone(data)
		changed[i] ^= 0x01
		m, err := Parse(changed)
		if err == nil && m.Verify(Party{Domain: home().Domain}) == nil {
			t.Errorf("a change to octet %d went unnoticed", i)
		}
		if _, err := Parse(data[:i]); !errors.Is(err, ErrMalformed) {
			t.Errorf("the first %d octets gave %v", i, err)
		}
	}
}

func TestBuildRefuses(t *testing.T) {
	gmk := GenerateKey(GMK)
	build := func(key Key, to string, at time.Time, p *KeyParameters) error {
		return must.Err(Build(key, aliceKeys(), Party{URI: to}, BuildOptions{Time: at, Parameters: p}))
	}
	for text, err := range map[string]error{
		"recipient URI has 0":  build(gmk, "", noon, nil),
		"RAND has 0":           build(Key{}, bob, noon, nil),
		"are for period":       build(gmk, bob, noon.AddDate(1, 0, 0), nil),
		"1968 and 2104":        build(gmk, bob, noon.AddDate(100, 0, 0), nil),
		"cannot hold the time": build(gmk, bob, noon, &KeyParameters{Expiry: time.Unix(-1, 0)}),
		"PCK has no group":     build(GenerateKey(PCK), bob, noon, &KeyParameters{Groups: []string{"sip:g"}}),
		"256 group IDs":        build(gmk, bob, noon, &KeyParameters{Groups: make([]string, 256)}),
		"limit of 65536":       build(gmk, bob, noon, &KeyParameters{Text: strings.Repeat("x", 70000)}),
	} {
		checkError(t, "Build", err, text)
	}
}
