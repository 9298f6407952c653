package postgres

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/store/postgres/pgtest"
	"github.com/mcxcore/mcxcore/internal/store/storetest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

// ready asks as /readyz does.
func ready(t *testing.T, s store.Store) error {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
	defer cancel()
	return s.Ready(ctx)
}

func wantUnready(t *testing.T, s store.Store, when string) {
	t.Helper()
	if err := ready(t, s); !errors.Is(err, store.ErrUnavailable) {
		t.Errorf("%s, Ready gave %v", when, err)
	}
}

// within repeats try until it succeeds.
func within(t *testing.T, limit time.Duration, try func() error) {
	t.Helper()
	for deadline := time.Now().Add(limit); ; time.Sleep(20 * time.Millisecond) {
		err := try()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", limit, err)
		}
	}
}

func put(ctx context.Context, s store.Store, key, value string) error {
	return s.Swap(ctx, store.Change{Writes: []store.Write{{Key: key, Value: []byte(value)}}})
}

// The relay keeps the server's connection open, so keep-alives cannot help.
func TestAReplicaCutOffInAPipelineLosesItsLocks(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t)
	keys, others := []string{"plain", "oauth/record"}, map[string]store.Store{}
	for _, key := range keys {
		database, relay := server.NewDatabase(), server.NewRelay(0)
		others[key] = mustOpen(t, database)
		cutOff := mustOpen(t, pgtest.Via(database, relay.Address()))
		must.Succeed(t, put(t.Context(), cutOff, key, "before"))
		relay.SilenceAt("never arrives")
		if err := put(t.Context(), cutOff, key, "never arrives"); !errors.Is(err, store.ErrUnavailable) {
			t.Fatalf("the write that was cut off gave %v", err)
		}
		wantUnready(t, cutOff, "while cut off")
	}
	for key, other := range others {
		within(t, 30*time.Second, func() error { return put(t.Context(), other, key, "after") })
		within(t, time.Minute, func() error { return ready(t, other) })
	}
}

func TestNotReadyWhileAnotherHoldsTheLock(t *testing.T) {
	t.Parallel()
	database := pgtest.Start(t).NewDatabase()
	holder, other := mustOpen(t, database), mustOpen(t, database)
	must.Succeed(t, holder.Update(t.Context(), func(store.Tx) error {
		wantUnready(t, other, "while the lock is held")
		return nil
	}))
	within(t, time.Minute, func() error { return ready(t, other) })
}

func TestOnlyThePrimaryIsUsed(t *testing.T) {
	t.Parallel()
	primary := pgtest.Start(t)
	database := primary.NewDatabase()
	standby := primary.StartStandby()
	moving, toStandby := primary.NewRelay(0), standby.NewRelay(0)

	_, err := Open(t.Context(), pgtest.Via(database, toStandby.Address()), "test")
	if !errors.Is(err, store.ErrUnavailable) || !strings.Contains(err.Error(), "standby") {
		t.Errorf("a standby alone gave %v", err)
	}
	standbyFirst := mustOpen(t, pgtest.Via(database, toStandby.Address(), moving.Address()))
	storetest.Put(t, standbyFirst, "k", "through the second host")

	s := mustOpen(t, pgtest.Via(database, moving.Address()))
	moving.PointAt(standby)
	for range 3 {
		wantUnready(t, s, "at the standby")
	}
	moving.PointAt(primary)
	within(t, time.Minute, func() error { return ready(t, s) })
	storetest.Linearizable(t, s, standbyFirst)

	// Sessions that are open when the server turns read-only must not stay so.
	primary.SQL("ALTER SYSTEM SET default_transaction_read_only = on")
	primary.SQL("SELECT pg_reload_conf()")
	within(t, time.Minute, func() error {
		if ready(t, s) == nil {
			return errors.New("ready on a read-only server")
		}
		return nil
	})
	primary.SQL("ALTER SYSTEM RESET default_transaction_read_only")
	primary.SQL("SELECT pg_reload_conf()")
	within(t, time.Minute, func() error { return ready(t, s) })

	standby.Crash()
	wantUnready(t, s, "without the synchronous standby")
	standby.Resume()
	within(t, time.Minute, func() error { return ready(t, s) })
}
