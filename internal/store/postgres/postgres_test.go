package postgres

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/store/postgres/pgtest"
	"github.com/mcxcore/mcxcore/internal/store/storetest"
)

func TestPostgreSQL(t *testing.T) {
	server := pgtest.Start(t)
	fresh := func(t *testing.T) storetest.Opener {
		url := server.NewDatabase()
		return func() (store.Store, error) { return Open(t.Context(), url, "test") }
	}
	t.Run("conformance", func(t *testing.T) { storetest.Conformance(t, fresh) })

	t.Run("replicas that start together serialize their writes", func(t *testing.T) {
		open, replicas := fresh(t), make([]store.Store, 3)
		var wg sync.WaitGroup
		for i := range replicas {
			wg.Go(func() { replicas[i] = open.Must(t) })
		}
		wg.Wait()
		storetest.Count(t, replicas...)
	})

	t.Run("a write reaches the other replica once", func(t *testing.T) {
		open := fresh(t)
		a, b := open.Must(t), open.Must(t)
		atA, atB := watch(a), watch(b)
		storetest.Put(t, a, "k/\x00 1", "v")
		expect(t, atB, []string{"k/\x00 1"})
		storetest.Put(t, b, "k/2", "v")
		expect(t, atA, []string{"k/\x00 1"})
		expect(t, atA, []string{"k/2"})
	})

	t.Run("a dropped LISTEN connection loses no change", func(t *testing.T) {
		open := fresh(t)
		a, b := open.Must(t), open.Must(t)
		atB := watch(b)
		server.SQL("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'mcxcore test'")
		expect(t, atB, nil)
		storetest.Put(t, a, "k/after", "v")
		expect(t, atB, []string{"k/after"})
	})

	t.Run("a lost database is unavailable, and service resumes", func(t *testing.T) {
		s := fresh(t).Must(t)
		storetest.Put(t, s, "k", "acknowledged")
		err := s.Update(t.Context(), func(tx store.Tx) error {
			server.Crash()
			tx.Put("k", append([]byte("built on a failed read: "), tx.Get("k")...))
			return nil
		})
		for _, err := range []error{err, store.Ping(t.Context(), s)} {
			if !errors.Is(err, store.ErrUnavailable) {
				t.Errorf("got %v, want ErrUnavailable", err)
			}
		}
		server.Resume()
		if got := storetest.Dump(t, s, "k")["k"]; got != "acknowledged" {
			t.Errorf("after the crash, k is %q", got)
		}
		storetest.Put(t, s, "k", "again")
	})
}

func watch(s store.Store) <-chan []string {
	changes := make(chan []string, 16)
	s.Watch("k/", func(keys []string) { changes <- keys })
	return changes
}

func expect(t *testing.T, changes <-chan []string, want []string) {
	t.Helper()
	select {
	case got := <-changes:
		if !slices.Equal(got, want) {
			t.Errorf("reported %q, want %q", got, want)
		}
	case <-time.After(time.Minute):
		t.Fatalf("%q was never reported", want)
	}
}

func TestErrorsHideThePassword(t *testing.T) {
	for _, url := range []string{"postgres://u:hunter2@/db?host=/nonexistent", "postgres://u:hunter2%zz@[/db"} {
		if _, err := Open(t.Context(), url, "test"); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("Open(%q) gave %v", url, err)
		}
	}
}

func FuzzPayloads(f *testing.F) {
	f.Add("xcap/a b\x00", uint8(3))
	f.Add(strings.Repeat("k", store.MaxKeyLen), uint8(9))
	f.Fuzz(func(t *testing.T, key string, count uint8) {
		parsePayload(key)
		if key == "" || len(key) > store.MaxKeyLen {
			return
		}
		want := slices.Repeat([]string{key}, int(count))
		var got []string
		for _, payload := range payloads("ORIGIN", want) {
			origin, keys := parsePayload(payload)
			if origin != "ORIGIN" || len(payload) >= 8000 {
				t.Fatalf("a payload of %d bytes has the origin %q", len(payload), origin)
			}
			got = append(got, keys...)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%d keys came back as %d", len(want), len(got))
		}
	})
}
