package mikeytool

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/mc/keyfile"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

const (
	alice = "sip:alice@mcx.example"
	bob   = "sip:bob@mcx.example"
	carol = "sip:carol@mcx.example"

	period = 1536 // that of noon
)

var noon = time.Date(2026, 3, 14, 12, 0, 0, 0, time.UTC)

// A kms is named by name and derives its master keys from secret.
type kms struct {
	name, secret string
	form         mikey.UIDForm
}

var home = kms{"kms.mcx.example", "home", ""}

func (k kms) keys(uri string, period uint64) *mikey.KeySet {
	enc, auth := must.Get(sakke.NewMasterKey([]byte(k.secret))), must.Get(eccsi.NewMasterKey([]byte(k.secret)))
	d := &mikey.Domain{KMSURI: k.name, KeyPeriod: mikey.DefaultKeyPeriod, UIDForm: k.form, PubEncKey: enc.PublicKey(), PubAuthKey: auth.PublicKey()}
	return must.Get(mikey.IssueKeySet(d, enc, auth, uri, period))
}

// bare returns the same keys without their URI and period.
func bare(k *mikey.KeySet) *mikey.KeySet {
	return must.Get(keyfile.NewBareKeySet(k.Domain, k.UID(), k.Receiver.Bytes(), k.Signer.SSK(), k.Signer.PVT()))
}

func holding(sets ...*mikey.KeySet) Source {
	f := files{keyfile.File{KeySets: sets}}
	for _, k := range sets {
		f.Domains = append(f.Domains, k.Domain)
	}
	return f
}

// send returns a GMK message stamped noon, whatever period the keys are of.
func send(t *testing.T, from *mikey.KeySet, change func(*Order)) []byte {
	t.Helper()
	o := Order{From: from.URI, To: bob, Period: from.Period, Options: mikey.BuildOptions{Time: noon}}
	if change != nil {
		change(&o)
	}
	made, err := Make(t.Context(), holding(from, home.keys(carol, period)), o)
	must.Succeed(t, err)
	return made.Message
}

func hide(o *Order) { o.Options.HideIdentities = true }

func printed(r *Report) string {
	var b strings.Builder
	_ = r.Print(&b) // a Builder never fails
	return b.String()
}

// A verdict is the first letters of the steps' results, then "+" if a key is shown.
func checkVerdict(t *testing.T, r *Report, want, text string) {
	t.Helper()
	got := ""
	for _, s := range r.Steps {
		got += s.Result[:1]
	}
	if r.Key != nil {
		got += "+"
	}
	if got != want || !strings.Contains(printed(r), text) || (r.Err() != nil) != strings.Contains(want, "f") {
		t.Errorf("got %s, want %s with %q:\n%s", got, want, text, printed(r))
	}
}

func TestShowExplains(t *testing.T) {
	sender, receiver := home.keys(alice, period), home.keys(bob, period)
	both, plain := holding(sender, receiver), send(t, sender, nil)
	damaged := bytes.Clone(plain)
	damaged[30] ^= 1
	inHex, partner := kms{home.name, home.secret, mikey.UIDHex}, kms{"kms.partner.example", "partner", ""}
	forHex := inHex.keys(bob, period)
	mislabelled := must.Get(mikey.NewKeySet(receiver.Domain, bob, period, forHex.Receiver.Bytes(), forHex.Signer.SSK(), forHex.Signer.PVT()))
	toHome := func(o *Order) { o.ToKMS = home.name }
	toSelf := func(o *Order) { o.Options.ToSelf = true }
	early, earlyReceiver := home.keys(alice, period-13), home.keys(bob, period-13)
	far, farReceiver := home.keys(alice, 15), home.keys(bob, 15)
	senderUID, receiverUID := sender.UID().String(), receiver.UID().String()

	for name, c := range map[string]struct {
		message       []byte
		source        Source
		query         Query
		verdict, text string
	}{
		"good":                      {plain, both, Query{From: alice}, "oooo+", `signed by "sip:alice@mcx.example"`},
		"no keys":                   {plain, nil, Query{}, "osss", "--keys"},
		"cut short":                 {plain[:200], both, Query{}, "fsss", "SAKKE payload at octet"},
		"damaged":                   {damaged, both, Query{}, "ofss", "was changed"},
		"another signer":            {plain, both, Query{From: carol}, "ofss", `validly signed by "sip:alice`},
		"another user's keys":       {plain, holding(sender), Query{}, "oofs", `no keys of "sip:bob`},
		"as another user":           {plain, both, Query{As: alice}, "oofs", `not "sip:alice`},
		"expired keys":              {plain, holding(home.keys(bob, period-1)), Query{}, "oofs", "only for period 1535"},
		"hidden":                    {send(t, sender, hide), both, Query{}, "oooo+", `signed by "sip:alice`},
		"hidden stranger signs":     {send(t, sender, hide), holding(receiver), Query{}, "oooo+", "none of the known"},
		"hidden stranger gets":      {send(t, sender, hide), holding(sender), Query{}, "oofs", "no known identity"},
		"copy to self":              {send(t, sender, toSelf), holding(sender), Query{}, "oooo+", "own copy"},
		"copy to self, asked":       {send(t, sender, toSelf), both, Query{As: alice}, "oooo+", "own copy"},
		"partner":                   {send(t, partner.keys(alice, period), toHome), holding(receiver, partner.keys(carol, period)), Query{}, "oooo+", partner.name},
		"unknown partner":           {send(t, partner.keys(alice, period), toHome), both, Query{}, "ofss", "no certificate"},
		"same keys, other name":     {send(t, kms{"alias", home.secret, ""}.keys(alice, period), toHome), both, Query{}, "ofoo+", `public key of KMS "kms.mcx`},
		"sender uses hex":           {send(t, inHex.keys(alice, period), nil), both, Query{}, "ofof", `valid with UID form "hex"`},
		"only encrypts to hex":      {send(t, sender, func(o *Order) { o.UIDForm = mikey.UIDHex }), both, Query{}, "ooof", "another UID form"},
		"our keys are for hex":      {plain, holding(mislabelled), Query{}, "ooof", `issued for UID form "hex"`},
		"earlier period":            {send(t, early, nil), holding(receiver, earlyReceiver), Query{}, "ofof+", "opens with the keys of period 1523"},
		"earlier period, hidden":    {send(t, early, hide), holding(earlyReceiver), Query{}, "oofo+", "in period 1523"},
		"far period":                {send(t, far, nil), holding(farReceiver), Query{}, "offs+", "opens with the keys of period 15 "},
		"far period, hidden":        {send(t, far, hide), holding(farReceiver), Query{}, "oofo+", "in period 15 "},
		"far period, named signer":  {send(t, far, hide), holding(farReceiver), Query{From: alice}, "offo+", "valid with period 15 "},
		"far future, receiver only": {send(t, sender, func(o *Order) { o.Period = 9000 }), holding(home.keys(bob, 9000)), Query{}, "oofs+", "period 9000"},
		"bare keys":                 {plain, holding(bare(receiver)), Query{}, "oooo+", `keys of "sip:bob`},
		"bare keys, far period":     {send(t, far, nil), holding(bare(farReceiver)), Query{}, "offs+", "period 15 "},
		"bare keys, hidden":         {send(t, sender, hide), holding(bare(receiver)), Query{}, "oooo+", "GUK-ID and not"},
		"bare keys, hidden, named":  {send(t, sender, hide), holding(bare(receiver)), Query{As: bob}, "oooo+", `keys of "sip:bob`},
		"UIDs of clear ends":        {plain, holding(receiver), Query{From: senderUID, As: receiverUID}, "oooo+", ""},
		"UIDs of hidden ends":       {send(t, sender, hide), holding(bare(receiver)), Query{From: senderUID, As: receiverUID}, "oooo+", ""},
		"another signer's UID":      {send(t, sender, hide), holding(bare(receiver)), Query{From: receiverUID}, "ofss", "not"},
		"another recipient's UID":   {send(t, sender, hide), holding(bare(receiver)), Query{As: senderUID}, "oofs", "no known identity"},
		"periods from 1970":         {send(t, home.keys(alice, 684), nil), both, Query{}, "ofof", "counts from 1970"},
		"next period's receiver":    {send(t, sender, func(o *Order) { o.Period = period + 1 }), holding(receiver, home.keys(bob, period+1)), Query{}, "ooof+", "period 1537"},
	} {
		t.Run(name, func(t *testing.T) {
			checkVerdict(t, must.Get(Show(t.Context(), c.source, c.message, c.query)), c.verdict, c.text)
		})
	}
}

func TestShowGivesWhatMakeSent(t *testing.T) {
	source := holding(home.keys(alice, period), home.keys(bob, period))
	for kind := range mikey.MuSiK + 1 {
		id := mikey.KeyID(kind)<<28 | 7
		made := must.Get(Make(t.Context(), source, Order{
			Kind: kind, From: alice, To: bob, Secret: Hex("0123456789abcdef"), KeyID: &id, Rand: Hex("fedcba9876543210"),
			Options: mikey.BuildOptions{Time: noon, Parameters: &mikey.KeyParameters{Text: "\x1b[2J", Expiry: noon.AddDate(20000, 0, 0)}},
		}))
		report := must.Get(Show(t.Context(), source, made.Message, Query{}))
		got, want := must.Get(json.Marshal(report.Key)), must.Get(json.Marshal(made.Key))
		if !bytes.Equal(got, want) || made.Key.ID != id || string(made.Key.Secret) != "0123456789abcdef" || string(made.Key.Rand) != "fedcba9876543210" {
			t.Errorf("shown %s, made %s", got, want)
		}
		checkVerdict(t, report, "oooo+", `"\x1b[2J"`)
	}
}

func TestMakeTakesBareUIDs(t *testing.T) {
	sender, receiver := home.keys(alice, period), home.keys(bob, period)
	for name, keys := range map[string]*mikey.KeySet{"named": sender, "bare": bare(sender)} {
		made := must.Get(Make(t.Context(), holding(keys), Order{
			From: sender.UID().String(), To: receiver.UID().String(),
			Options: mikey.BuildOptions{Time: noon, Parameters: &mikey.KeyParameters{Text: "sealed"}},
		}))
		opened, err := must.Get(mikey.Parse(made.Message)).Open(receiver, mikey.Party{URI: alice})
		if err != nil || !bytes.Equal(opened.Secret[:], made.Key.Secret) || opened.Parameters == nil || opened.UserKeyID(bob) != made.Key.ID {
			t.Errorf("from %s keys: opened %+v, %v", name, opened, err)
		}
	}
}

func TestTalkersSRTPKeys(t *testing.T) {
	source, key := holding(home.keys(alice, period), home.keys(bob, period)), mikey.GenerateKey(mikey.GMK)
	message := send(t, home.keys(alice, period), func(o *Order) { o.Secret, o.KeyID, o.Rand = key.Secret[:], &key.ID, key.Rand })
	masterKey, masterSalt := key.SRTP(5, key.UserKeyID(carol))
	checkVerdict(t, must.Get(Show(t.Context(), source, message, Query{Talker: carol, Sessions: []uint8{5}})), "oooo+",
		fmt.Sprintf("MKI %s%s\n           key %x  salt %x", key.ID, key.UserKeyID(carol), masterKey, masterSalt))
}

func TestMakeRefuses(t *testing.T) {
	wrongID := mikey.KeyID(0x10000000)
	for text, change := range map[string]func(*Order){
		"16 octets, not 2":    func(o *Order) { o.Secret = Hex("ab") },
		"starts with the":     func(o *Order) { o.KeyID = &wrongID },
		"only for period":     func(o *Order) { o.Options.Time = noon.AddDate(1, 0, 0) },
		`only of ["sip:alice`: func(o *Order) { o.From = carol },
		"no certificate":      func(o *Order) { o.ToKMS = "elsewhere" },
	} {
		o := Order{From: alice, To: bob, Options: mikey.BuildOptions{Time: noon}}
		change(&o)
		if _, err := Make(t.Context(), holding(home.keys(alice, period)), o); err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want %q", err, text)
		}
	}
}
