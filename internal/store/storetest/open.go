// Package storetest gives tests a throw-away store, and holds the conformance
// suite that every backend passes.
package storetest

import (
	"path/filepath"
	"testing"

	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/store/bolt"
)

// Open returns an empty store that is closed and removed with the test.
func Open(t testing.TB) store.Store {
	t.Helper()
	s, err := bolt.Open(t.Context(), filepath.Join(t.TempDir(), "store.db"))
	if err != nil {
		t.Fatal(err)
	}
	closeWith(t, s)
	return s
}

func closeWith(t testing.TB, s store.Store) {
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Errorf("closing the store: %v", err)
		}
	})
}
