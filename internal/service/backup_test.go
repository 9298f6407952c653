package service_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"os"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/archive"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
)

// An openToy lets anyone use its admin routes.
type openToy struct{ *toy }

func (openToy) AdminOnly(next http.Handler) http.Handler { return next }

func TestAStalledBackupDoesNotGrowTheStore(t *testing.T) {
	core := servicetest.New(t)
	s, _ := servicetest.Start(core, "kms", func(_ context.Context, env *service.Env) (openToy, error) { return openToy{&toy{env: env}}, nil })
	value := make([]byte, 512<<10)
	rand.Read(value) // a backup is compressed
	put := func(key string) {
		must.Succeed(t, s.env.Store.Update(t.Context(), func(tx store.Tx) error {
			tx.Put(key, value)
			return nil
		}))
	}
	const records = 32 // more than the sockets hold
	for i := range records {
		put(fmt.Sprint("record/", i))
	}
	size := func() int64 { return must.Get(os.Stat(service.File(core.Config, "kms", service.StoreFile))).Size() }
	download := must.Get(core.Admin("").Backup(t.Context(), admin.KMS))
	defer download.Close()
	before := size()
	for range 40 {
		put("record/0")
	}
	if size() > before+10<<20 {
		t.Errorf("the store grew from %d to %d bytes", before, size())
	}

	got, key := 0, must.Get(archive.ReadPrivateKey(core.Config.Path(labdir.RecoveryKeyFile)))
	must.Succeed(t, archive.Read(download, "kms", key, func(item archive.Item) error {
		if item.Kind == archive.Record {
			got++
		}
		return nil
	}))
	if got != records || must.Get(io.Copy(io.Discard, download)) != 0 {
		t.Errorf("the backup has %d records of %d", got, records)
	}
}
