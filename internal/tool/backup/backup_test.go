package backup_test

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/store/postgres/pgtest"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/internal/tool/backup"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap"
)

const fire = "sip:fire@mcx.example"

// state is what a handset can see of a core's secrets and documents.
type state struct {
	gmk       mikey.Key
	masterKey []byte
	etag      string
}

func observe(t *testing.T, l *labtest.Lab) state {
	t.Helper()
	handset := l.SwitchOn(l.Handset("alice"))
	defer handset.Close()
	gmk, held := handset.GroupKey(fire)
	group, err := l.GMS(l.Token("alice")).Get(t.Context(), mcdoc.GroupPath(fire), xcap.Precondition{})
	if err != nil || !held {
		t.Fatalf("key held: %v; group document: %v", held, err)
	}
	return state{gmk, handset.KeySet().Domain.PubEncKey.Bytes(), group.ETag}
}

// take backs up and stops a lab.
func take(t *testing.T, l *labtest.Lab, keyFile string) (*backup.Backup, string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "backup")
	if err := backup.Take(t.Context(), l.Folder, path); err != nil {
		t.Fatal(err)
	}
	l.Stop()
	b, err := backup.Open(path, keyFile)
	if err != nil {
		t.Fatal(err)
	}
	return b, path
}

func TestRestore(t *testing.T) {
	source := labtest.Start(t, labtest.Options{Roster: "users: [{login: alice}]\ngroups: [{id: " + fire + ", members: [alice]}]"})
	want, keyFile := observe(t, source), source.Path(labdir.RecoveryKeyFile)
	b, path := take(t, source, keyFile)

	restore := func(t *testing.T, b *backup.Backup, dir, storeURL string) *labtest.Lab {
		t.Helper()
		if _, err := b.Restore(t.Context(), dir, storeURL); err != nil {
			t.Fatal(err)
		}
		l := labtest.Open(t, dir)
		if got := observe(t, l); !reflect.DeepEqual(got, want) {
			t.Error("the restored core has other keys or ETags")
		}
		return l
	}

	t.Run("to PostgreSQL and back", func(t *testing.T) {
		cluster := restore(t, b, t.TempDir(), pgtest.Start(t).NewDatabase())
		again, _ := take(t, cluster, keyFile)
		restore(t, again, t.TempDir(), "")
	})

	t.Run("into a prepared folder, after an interrupted attempt", func(t *testing.T) {
		plan := lab.Plan{Dir: t.TempDir(), Site: config.Site{Host: servicetest.Host()}, FreePorts: true}
		cfg, err := lab.Init(t.Context(), plan)
		if err != nil {
			t.Fatal(err)
		}
		interrupt(t, cfg)
		if _, err := lab.Start(t.Context(), lab.Options{Plan: plan, Log: t.Output()}); err == nil || !strings.Contains(err.Error(), "partly restored") {
			t.Fatalf("a partly restored lab started with %v", err)
		}
		l := restore(t, b, plan.Dir, "")
		initial, err := l.CMS("").Get(t.Context(), mcdoc.UEInitConfigPath("urn:uuid:1"), xcap.Precondition{})
		if err != nil || !strings.Contains(string(initial.Body), l.Endpoints.CMS.Root) {
			t.Errorf("handsets are not told the new addresses: %v", err)
		}
	})

	t.Run("not from a cut file", func(t *testing.T) {
		data, err := os.ReadFile(path)
		if err == nil {
			err = os.WriteFile(path, data[:len(data)-1], 0o600)
		}
		if err != nil {
			t.Fatal(err)
		}
		if _, err := backup.Open(path, keyFile); err == nil || !strings.Contains(err.Error(), "cut short") {
			t.Errorf("got %v", err)
		}
	})
}

// interrupt leaves the GMS's store as a killed restore does.
func interrupt(t *testing.T, cfg *config.Config) {
	t.Helper()
	s, err := service.OpenStore(t.Context(), cfg, "gms")
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	if _, err := store.BeginFill(t.Context(), s); err != nil {
		t.Fatal(err)
	}
}
