package keytool

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/keyfile"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

var transportKey = &kmsapi.Security{Transport: kmsapi.SharedKey{ID: 1, Secret: bytes.Repeat([]byte{7}, kmsapi.SharedKeySize)}}

// answers returns alice's keys from a new KMS, with its KmsInit and KmsKeyProv.
func answers(sec *kmsapi.Security) (keys *mikey.KeySet, init, keyprov string) {
	enc, auth := sakke.GenerateMasterKey(), eccsi.GenerateMasterKey()
	d := &mikey.Domain{KMSURI: "kms.a", KeyPeriod: mikey.DefaultKeyPeriod, PubEncKey: enc.PublicKey(), PubAuthKey: auth.PublicKey()}
	keys = must.Get(mikey.IssueKeySet(d, enc, auth, "sip:alice@a", 15))
	first := kmsapi.Response{UserURI: keys.URI, KMSURI: d.KMSURI, Time: time.Now()}
	second := first
	first.Init, second.KeySets = kmsapi.NewCertificate(d), []kmsapi.KeySet{*kmsapi.NewKeySet(keys)}
	return keys, string(must.Get(first.Marshal(sec))), string(must.Get(second.Marshal(sec)))
}

func read(t *testing.T, sec *kmsapi.Security, texts ...string) (*keyfile.File, error) {
	var paths []string
	for _, text := range texts {
		paths = append(paths, filepath.Join(t.TempDir(), "capture"))
		must.Succeed(t, os.WriteFile(paths[len(paths)-1], []byte(text), 0o600))
	}
	return Reader{Security: sec, Note: func(string) {}}.Read(paths...)
}

func part(text, name string) string {
	return regexp.MustCompile(`(?s)<` + name + `\b.*</` + name + `>`).FindString(text)
}

func TestCapturesAreReadAsTheyAre(t *testing.T) {
	keys, init, keyprov := answers(nil)
	_, rotated, _ := answers(nil)
	prefixed := regexp.MustCompile(`<(/?)(\w)`).ReplaceAllString(part(init, "KmsInit"), "<${1}k:$2")
	const headers = "HTTP/1.1 200 OK\r\nContent-Type: text/xml\r\n\r\n"
	for name, texts := range map[string][]string{
		"two files":             {init, keyprov},
		"keys first":            {keyprov, init},
		"one HTTP stream":       {"\uFEFF" + headers + init + headers + keyprov},
		"messages alone":        {part(init, "KmsInit"), part(keyprov, "KmsKeyProv")},
		"their contents alone":  {part(init, "KmsCertificate") + part(keyprov, "KmsKeySet")},
		"an undeclared prefix":  {prefixed, keyprov},
		"two master keys":       {rotated, init, keyprov},
		"a certificate in JSON": {string((&keyfile.File{Domains: []*mikey.Domain{keys.Domain}}).Marshal()), keyprov},
		"a URI that was masked": {init, strings.ReplaceAll(keyprov, "sip:alice@a", "xxx")},
		"JSON with a bare UID":  {strings.Replace(string((&keyfile.File{KeySets: []*mikey.KeySet{keys}}).Marshal()), `"uri": "sip:alice@a",`, "", 1)},
	} {
		file, err := read(t, nil, texts...)
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		verdicts, valid := Check(must.Get(keyfile.Parse(file.Marshal())))
		if !valid || len(verdicts) != 1 || verdicts[0].UID != keys.UID().String() {
			t.Errorf("%s: %+v", name, verdicts)
		}
	}
	_, valid := Check(must.Get(read(t, nil, rotated, keyprov)))
	if valid {
		t.Error("keys passed under another certificate")
	}
}

func TestWrappedCapturesNeedTheirTransportKey(t *testing.T) {
	_, init, keyprov := answers(transportKey)
	_, valid := Check(must.Get(read(t, transportKey, init, keyprov)))
	if !valid {
		t.Error("the unwrapped keys are not valid")
	}
	if _, err := read(t, nil, init, keyprov); err == nil || !strings.Contains(err.Error(), "--trk") {
		t.Errorf("without the key: %v", err)
	}
}

func TestUnusableCapturesNameTheCause(t *testing.T) {
	_, init, keyprov := answers(nil)
	for want, text := range map[string]string{
		"KmsInit too":    keyprov,
		"cut short":      init[:len(init)/2],
		"nor XML with a": "<html>Forbidden</html>",
		"UserDecryptKey": init + strings.Replace(keyprov, `">04`, `">zz`, 1),
	} {
		if _, err := read(t, nil, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAThirdPartyCaptureShowsItsUIDForm(t *testing.T) {
	file, err := Reader{Note: func(text string) { t.Error(text) }}.Read(outside.Data(t, "kms-data/kms-responses/hextext-init.xml"), outside.Data(t, "kms-data/kms-responses/hextext-keyprov.xml"))
	must.Succeed(t, err)
	verdicts, valid := Check(file)
	if !valid || verdicts[0].Period != 625 || verdicts[0].UIDForm != "hex" || file.Domains[0].UIDForm != mikey.UIDHex {
		t.Errorf("got %+v", verdicts)
	}
}

func TestOutsideTextStaysInItsCell(t *testing.T) {
	text := FormatAudit([]admin.AuditRecord{{URI: "sip:a\n\t\u009b\u202e@x", Detail: "end"}})
	if strings.Count(text, "\n") != 2 || strings.ContainsAny(text, "\u009b\u202e") {
		t.Errorf("got %q", text)
	}
}

func FuzzReader(f *testing.F) {
	_, init, keyprov := answers(transportKey)
	f.Add([]byte(init + keyprov))
	_, init, keyprov = answers(nil)
	f.Add([]byte(part(init, "KmsCertificate") + part(keyprov, "KmsKeySet")))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := Reader{Security: transportKey, Note: func(string) {}}
		err := r.add("input", data)
		for _, c := range r.captured {
			if err == nil {
				err = r.addKeys(c.KeySet)
			}
		}
		if err == nil && len(r.file.Domains) > 0 && r.file.Domains[0].Validate() != nil {
			t.Error("an unusable certificate was taken")
		}
	})
}
