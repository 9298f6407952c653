package labdir

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/mcxcore/mcxcore/internal/config"
)

func content(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestAFailedWriteLeavesTheOldFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	if err := WriteFile(path, []byte("old"), Private); err != nil {
		t.Fatal(err)
	}
	err := WriteStream(path, Private, func(w io.Writer) error {
		_, err := io.WriteString(w, "half")
		return errors.Join(err, io.ErrUnexpectedEOF)
	})
	left, _ := os.ReadDir(dir)
	if err == nil || content(t, path) != "old" || len(left) != 1 {
		t.Errorf("got %v, and the folder holds %v", err, left)
	}
}

func TestALinkIsWrittenThrough(t *testing.T) {
	dir := t.TempDir()
	link, target := filepath.Join(dir, "link"), filepath.Join(dir, "target")
	if err := os.Symlink(target, link); err != nil {
		t.Skip("no symbolic links here:", err)
	}
	if err := WriteFile(link, []byte("new"), Private); err != nil || content(t, target) != "new" {
		t.Errorf("the link was replaced: %v", err)
	}
}

func TestCreatingAgainKeepsEverySecret(t *testing.T) {
	cfg := config.Default(config.DefaultDomain, config.DefaultSite())
	cfg.Dir = t.TempDir()
	create := func() (all string) {
		if err := errors.Join(CreateSecrets(cfg), IssueCertificates(cfg)); err != nil {
			t.Fatal(err)
		}
		for _, name := range []string{CAKeyFile, RecoveryKeyFile, AdminSecretFile, "kms/seal.key", "gms/client.secret", "cms/tls.key"} {
			all += content(t, cfg.Path(name))
		}
		return all
	}
	first := create()
	if create() != first || len(cfg.IdMS.ServiceClients) != 5 {
		t.Error("a second attempt replaced a secret, or listed a client twice")
	}
}
