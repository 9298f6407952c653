package bolt_test

import (
	"errors"
	"path/filepath"
	"testing"

	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/store/bolt"
	"github.com/mcxcore/mcxcore/internal/store/storetest"
)

func fresh(t *testing.T) storetest.Opener {
	path := filepath.Join(t.TempDir(), "store.db")
	return func() (store.Store, error) { return bolt.Open(t.Context(), path) }
}

func TestConformance(t *testing.T) { storetest.Conformance(t, fresh) }

func TestSecondOpenerIsRefused(t *testing.T) {
	open := fresh(t)
	open.Must(t)
	if _, err := open(); !errors.Is(err, bolt.ErrLocked) {
		t.Errorf("got %v, want ErrLocked", err)
	}
}
