package substore

import (
	"errors"
	"log/slog"
	"testing"

	"github.com/mcxcore/mcxcore/internal/store/storetest"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// Leases and takeovers are tested in simulated time with the notifier, and with
// real processes in internal/e2e/crashtest.
func TestARecordHasOneHolder(t *testing.T) {
	ctx, db := t.Context(), storetest.Open(t)
	one, other := New(db, true, slog.New(slog.DiscardHandler)), New(db, true, slog.New(slog.DiscardHandler))
	if err := one.Create(ctx, "id", []byte("first")); !errors.Is(err, errNoLease) {
		t.Errorf("a record that nobody would take over was stored: %v", err)
	}
	for _, k := range []*Keeper{one, other} {
		if _, err := (&watch{Keeper: k}).renew(ctx); err != nil {
			t.Fatal(err)
		}
	}
	if err := one.Create(ctx, "id", []byte("first")); err != nil {
		t.Fatal(err)
	}
	record, err := other.Claim(ctx, "id", func([]byte) bool { return false })
	if record != nil || err != nil {
		t.Errorf("a claim that does not match gave %q, %v", record, err)
	}
	record, err = other.Claim(ctx, "id", func([]byte) bool { return true })
	if string(record) != "first" || err != nil {
		t.Errorf("the claim gave %q, %v", record, err)
	}
	for _, err := range []error{one.Update(ctx, "id", []byte("stale")), one.Delete(ctx, "id")} {
		if !errors.Is(err, notify.ErrMoved) {
			t.Errorf("the former holder's write gave %v", err)
		}
	}
	if err := other.Delete(ctx, "id"); err != nil {
		t.Error(err)
	}
}
