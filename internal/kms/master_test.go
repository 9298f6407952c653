package kms

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
)

func TestMasterKeysAreMadeOnceAndThatIsAlwaysLogged(t *testing.T) {
	ctx, env := t.Context(), servicetest.New(t).Env("kms")
	var log bytes.Buffer
	env.Log = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelError}))
	must.Get(New(ctx, env))
	must.Get(New(ctx, env))
	if strings.Count(log.String(), `master keys" certificate=cert1.kms.mcx.example`) != 1 {
		t.Errorf("two starts logged %q", &log)
	}

	const key = string(masters) + currentMaster
	must.Succeed(t, env.Store.Update(ctx, func(tx store.Tx) error {
		tx.Delete(key)
		return nil
	}))
	_, err := New(ctx, env)
	if err == nil || !strings.Contains(err.Error(), "store.db has lost the master keys") || must.Get(env.Store.Get(ctx, key)) != nil {
		t.Errorf("with the master keys gone: %v", err)
	}
}
