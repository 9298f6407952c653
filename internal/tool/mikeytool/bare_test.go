package mikeytool

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/tool/keytool"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

func TestBareDataAndSignatures(t *testing.T) {
	secret, message, at := []byte("0123456789abcdef"), []byte("message"), keytool.At(noon)
	for _, keys := range []*mikey.KeySet{home.keys(bob, period-1), kms{home.name, home.secret, mikey.UIDHex}.keys(bob, period)} {
		uid := keys.UID()
		id := uid.Identifier(keys.Domain.UIDForm)
		data, signature := must.Get(keys.Domain.PubEncKey.Encapsulate(id, secret)), keys.Signer.Sign(message)
		own, others := holding(home.keys(carol, period), keys), holding(home.keys(carol, period))
		for name, c := range map[string]struct {
			source Source
			query  BareQuery
			fits   bool
		}{
			"any in the files":     {own, BareQuery{}, true},
			"bare keys":            {holding(bare(keys)), BareQuery{Who: uid.String()}, true},
			"by URI":               {own, BareQuery{Who: bob}, true},
			"by UID":               {own, BareQuery{Who: base64.StdEncoding.EncodeToString(uid[:])}, true},
			"by identifier":        {own, BareQuery{ID: id}, true},
			"certificate and URI":  {others, BareQuery{Who: bob, RSK: keys.Receiver.Bytes()}, true},
			"certificate and UID":  {others, BareQuery{Who: uid.String(), RSK: keys.Receiver.Bytes()}, true},
			"someone else":         {own, BareQuery{Who: carol}, false},
			"nobody in the files":  {others, BareQuery{}, false},
			"another KMS":          {holding(kms{home.name, "other", ""}.keys(bob, keys.Period)), BareQuery{Who: bob}, false},
			"no keys, only a name": {holding(), BareQuery{Who: bob}, false},
		} {
			c.query.At = at
			opened, err := Open(t.Context(), c.source, data, c.query)
			if (err == nil) != c.fits || c.fits && (!bytes.Equal(opened.Secret, secret) || !bytes.Equal(opened.ID, id)) {
				t.Errorf("%s: opened %v, %v", name, opened, err)
			}
			signer, err := Verify(t.Context(), c.source, signature, message, c.query)
			if (err == nil) != c.fits || c.fits && !bytes.Equal(signer.ID, id) {
				t.Errorf("%s: verified %v, %v", name, signer, err)
			}
		}
		if _, err := Verify(t.Context(), own, signature, message[1:], BareQuery{}); err == nil {
			t.Error("a changed message passed")
		}
	}
}

func TestOctetsComeInAnyForm(t *testing.T) {
	want, file := home.keys(bob, period).Signer.Sign(nil), filepath.Join(t.TempDir(), "signature")
	must.Succeed(t, os.WriteFile(file, want, 0o600))
	for _, argument := range []string{file, "-", hex.EncodeToString(want), base64.StdEncoding.EncodeToString(want)} {
		got, err := LoadOctets(argument, strings.NewReader(fmt.Sprintf("% X\n", want)))
		if !bytes.Equal(got, want) {
			t.Errorf("%s gave %x, %v", argument, got, err)
		}
	}
	if _, err := LoadOctets("missing", nil); !os.IsNotExist(err) {
		t.Errorf("a missing file gave %v", err)
	}
}

// Other vendors' keys are given as their KMS would send them.
func TestThirdPartyMessagesOpenWithCapturedKeys(t *testing.T) {
	for _, name := range []string{"alea", "streamwide", "period-mismatch", "thales-ids"} {
		var v struct {
			KMS struct {
				URI            string `json:"kms_uri"`
				Period, Offset uint64
				Enc            string `json:"pub_enc_key"`
				Auth           string `json:"pub_auth_key"`
			}
			Users []struct {
				URI, UID, RSK, SSK, PVT string
				Period                  uint64 `json:"period_no"`
			}
			Messages []struct {
				Name    string
				Key     Hex
				Message []byte `json:"i_message"`
			}
		}
		must.Succeed(t, json.Unmarshal(outside.ReadData(t, "kms-data/imessage-"+name+".json"), &v))
		capture := fmt.Sprintf(`<KmsInit><KmsCertificate><KmsUri>%s</KmsUri><UserIdFormat>2</UserIdFormat><UserKeyPeriod>%d</UserKeyPeriod>
			<UserKeyOffset>%d</UserKeyOffset><PubEncKey>%s</PubEncKey><PubAuthKey>%s</PubAuthKey></KmsCertificate></KmsInit>`,
			v.KMS.URI, v.KMS.Period, v.KMS.Offset, v.KMS.Enc, v.KMS.Auth)
		for _, u := range v.Users {
			capture += fmt.Sprintf(`<KmsKeySet><KmsUri>%s</KmsUri><UserUri>%s</UserUri><UserID>%s</UserID><KeyPeriodNo>%d</KeyPeriodNo>
				<UserDecryptKey>%s</UserDecryptKey><UserSigningKeySSK>%s</UserSigningKeySSK><UserPubTokenPVT>%s</UserPubTokenPVT></KmsKeySet>`,
				v.KMS.URI, u.URI, u.UID, u.Period, u.RSK, u.SSK, u.PVT)
		}
		path := filepath.Join(t.TempDir(), "capture.xml")
		must.Succeed(t, os.WriteFile(path, []byte(capture), 0o600))
		source := Files(must.Get(keytool.Reader{Note: func(text string) { t.Error(text) }}.Read(path)))
		for _, m := range v.Messages {
			report := must.Get(Show(t.Context(), source, m.Message, Query{}))
			if report.Key == nil || !bytes.Equal(report.Key.Secret, m.Key) {
				t.Errorf("%s, %s:\n%s", name, m.Name, printed(report))
			}
		}
	}
}
