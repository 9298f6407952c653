package endpoints

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const sample = `{"domain": "d", "ca": "ca.pem", "idms": {"issuer": "https://a"}, "kms": {"url": "http://b"},
	"cms": {"xcap_root": "https://c/x"}, "gms": {"xcap_root": "https://d/x"}}`

func TestTheCAIsRelativeToTheFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "core.json")
	if err := os.WriteFile(path, []byte("\uFEFF"+sample), 0o600); err != nil {
		t.Fatal(err)
	}
	if e, err := Load(path); err != nil || e.CA != filepath.Join(dir, "ca.pem") {
		t.Errorf("got %q, %v", e.CA, err)
	}
}

func TestFaultsAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"{\n\n,}": "line 3",
		strings.Replace(sample, "http://b", "b", 1): `kms.url is "b"`,
	} {
		if _, err := parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %s", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Fuzz(func(t *testing.T, data []byte) {
		if e, err := parse(data); err == nil && e.IdMS.Issuer == "" {
			t.Errorf("%q passes with no issuer", data)
		}
	})
}
