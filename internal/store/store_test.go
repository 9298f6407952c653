package store_test

import (
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/store/storetest"
)

func TestTableNamesADamagedRecord(t *testing.T) {
	s := storetest.Open(t)
	storetest.Put(t, s, "n/bad", "{")
	err := s.View(t.Context(), func(r store.Reader) error {
		_, found, err := store.Table[int]("n/").Get(r, "absent")
		if found || err != nil {
			t.Errorf("an absent record gave %v, %v", found, err)
		}
		_, _, err = store.Table[int]("n/").Get(r, "bad")
		return err
	})
	if err == nil || !strings.Contains(err.Error(), `"n/bad" is damaged`) {
		t.Errorf("got %v", err)
	}
}

func BenchmarkConcurrentUpdates(b *testing.B) {
	s, value := storetest.Open(b), strings.Repeat("x", 2048)
	b.SetParallelism(32)
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			storetest.Put(b, s, "key", value)
		}
	})
}
