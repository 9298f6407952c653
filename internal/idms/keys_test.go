package idms

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
)

func TestEveryNewSigningKeyIsLoggedAndALostOneIsNotReplaced(t *testing.T) {
	core := servicetest.New(t)
	core.Config.IdMS.Algorithm, core.Config.IdMS.KeyRotation = "ES256", day
	ctx, env := t.Context(), core.Env("idms")
	var log bytes.Buffer
	env.Log = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelError}))
	must.Get(New(ctx, env))
	must.Get(New(ctx, env))
	env.Clock.Advance(day + time.Minute)
	running := must.Get(New(ctx, env))
	if strings.Count(log.String(), "first signing key") != 1 || strings.Count(log.String(), "signing key on schedule") != 1 {
		t.Errorf("three starts logged %q", &log)
	}

	env.Clock.Advance(day + time.Minute)
	stored := func() []byte { return must.Get(env.Store.Get(ctx, string(signingKeys))) }
	before, otherLab := stored(), *env
	otherLab.Vault = servicetest.New(t).Env("idms").Vault
	if _, err := New(ctx, &otherLab); err == nil || !bytes.Equal(stored(), before) {
		t.Errorf("with another lab's sealing key, when a rotation is due: %v", err)
	}
	for _, damaged := range [][]byte{[]byte("[]"), []byte("[{"), nil} {
		must.Succeed(t, env.Store.Update(ctx, func(tx store.Tx) error {
			tx.Delete(string(signingKeys))
			if damaged != nil {
				tx.Put(string(signingKeys), damaged)
			}
			return nil
		}))
		for _, err := range []error{must.Err(New(ctx, env)), running.keys.upkeep(ctx)} {
			if err == nil || !strings.Contains(err.Error(), "store.db are lost or damaged") || !bytes.Equal(stored(), damaged) {
				t.Errorf("with the keys %q: %v", damaged, err)
			}
		}
	}
}
