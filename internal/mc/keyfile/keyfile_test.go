package keyfile

import (
	"bytes"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

func sample(t testing.TB) []byte {
	enc, auth := sakke.GenerateMasterKey(), eccsi.GenerateMasterKey()
	own := mikey.Domain{KMSURI: "kms.a", KeyPeriod: 315360000000, UIDForm: mikey.UIDHex, PubEncKey: enc.PublicKey(), PubAuthKey: auth.PublicKey()}
	other := own
	other.KMSURI = "kms.b"
	keys, err := mikey.IssueKeySet(&own, enc, auth, "sip:alice@a", 0)
	if err != nil {
		t.Fatal(err)
	}
	return (&File{KeySets: []*mikey.KeySet{keys}, Domains: []*mikey.Domain{&other, &own}}).Marshal()
}

func TestRoundTrip(t *testing.T) {
	data := sample(t)
	f, err := Parse(data)
	if err != nil {
		t.Fatal(err)
	}
	if err := f.KeySets[0].Validate(); err != nil || len(f.Domains) != 2 || !bytes.Equal(f.Marshal(), data) {
		t.Errorf("%v: %s", err, f.Marshal())
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	good := string(sample(t))
	for want, text := range map[string]string{
		"not a key file":               "<KmsResponse/>",
		`no "domains"`:                 "{}",
		"hex digits":                   strings.Replace(good, `"ssk": "`, `"ssk": "x`, 1),
		"not among the file's domains": strings.Replace(good, `"kms.a"`, `"kms.c"`, 1),
		"the RSK of":                   strings.Replace(good, `"rsk": "04`, `"rsk": "`, 1),
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample(f))
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := Parse(data)
		if err == nil {
			if _, err := Parse(file.Marshal()); err != nil {
				t.Errorf("what was read cannot be written back: %v", err)
			}
		}
	})
}
