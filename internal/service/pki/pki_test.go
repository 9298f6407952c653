package pki

import (
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

func write(t *testing.T, dir, name string, p PEM) (certFile, keyFile string) {
	t.Helper()
	certFile, keyFile = filepath.Join(dir, name+".pem"), filepath.Join(dir, name+".key")
	for path, data := range map[string][]byte{certFile: p.Cert, keyFile: p.Key} {
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return certFile, keyFile
}

func authority(t *testing.T, dir string) *Authority {
	return must.Get(LoadAuthority(write(t, dir, "ca", must.Get(NewAuthority("lab.test")))))
}

func TestOpenSSLAcceptsTheChain(t *testing.T) {
	dir := t.TempDir()
	cert, _ := write(t, dir, "leaf", must.Get(authority(t, dir).Issue(Subject{Name: "kms", Hosts: []string{"kms.lab.test", "::1"}})))
	out, err := exec.CommandContext(t.Context(), outside.Tool(t, "openssl"), "verify", "-x509_strict", "-purpose", "sslserver",
		"-verify_hostname", "kms.lab.test", "-verify_ip", "::1", "-CAfile", filepath.Join(dir, "ca.pem"), cert).CombinedOutput()
	if err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestOnlyOurOwnCertificatesAreOutdated(t *testing.T) {
	dir := t.TempDir()
	ours, theirs := authority(t, dir), authority(t, t.TempDir())
	fits := Subject{Hosts: []string{"a.test"}}
	certFile, keyFile := write(t, dir, "leaf", must.Get(ours.Issue(fits)))
	cert := must.Get(LoadKeyPair(certFile, keyFile, slog.Default())).Certificate().Leaf
	moved, legacy := Subject{Hosts: []string{"b.test"}}, Subject{RSA: true}
	if ours.Outdated(cert, fits) || !ours.Outdated(cert, moved) || !ours.Outdated(cert, legacy) || theirs.Outdated(cert, moved) {
		t.Error("a certificate is outdated only for its own authority, when it lacks a host or an RSA key")
	}
}

func TestARenewalIsPickedUpOnlyWhenWhole(t *testing.T) {
	dir := t.TempDir()
	ca := authority(t, dir)
	old, renewed := must.Get(ca.Issue(Subject{Name: "old"})), must.Get(ca.Issue(Subject{Name: "the renewed one"}))
	certFile, keyFile := write(t, dir, "leaf", old)
	pair := must.Get(LoadKeyPair(certFile, keyFile, slog.New(slog.DiscardHandler)))
	for _, step := range []struct {
		files PEM
		want  string
	}{{PEM{Cert: old.Cert, Key: append(renewed.Key, '\n')}, "old"}, {renewed, "the renewed one"}} {
		write(t, dir, "leaf", step.files)
		if got := pair.Certificate().Leaf.Subject.CommonName; got != step.want {
			t.Errorf("serving %q, want %q", got, step.want)
		}
	}
}
