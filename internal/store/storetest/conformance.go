package storetest

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/mcxcore/mcxcore/internal/store"
)

// An Opener opens one and the same store each time that it is called.
type Opener func() (store.Store, error)

// Conformance holds a backend to the contract of store.Store. fresh gives the
// Opener of a new, empty store.
func Conformance(t *testing.T, fresh func(t *testing.T) Opener) {
	for name, test := range map[string]func(*testing.T, Opener){
		"agrees with a map":             agreesWithMap,
		"tells empty from absent":       emptyIsNotAbsent,
		"refuses unstorable keys":       refusesKeys,
		"survives a panic":              survivesPanic,
		"serializes writers":            serializesWriters,
		"reads a snapshot":              readsSnapshot,
		"reports changes":               reportsChanges,
		"keeps writes when reopened":    keepsWrites,
		"refuses a newer format":        refusesNewerFormat,
		"is unavailable after Close":    unavailableAfterClose,
		"scans and deletes long runs":   scansLongRuns,
		"swaps on conditions":           swapsOnConditions,
		"updates records with any keys": updatesRecordsWithAnyKeys,
		"reads records and other keys":  readsBothKindsOfKey,
		"is linearizable":               func(t *testing.T, open Opener) { Linearizable(t, open.Must(t)) },
	} {
		t.Run(name, func(t *testing.T) { test(t, fresh(t)) })
	}
}

// Must opens a store that is closed with the test.
func (open Opener) Must(t testing.TB) store.Store {
	t.Helper()
	s, err := open()
	if err != nil {
		t.Fatal(err)
	}
	closeWith(t, s)
	return s
}

// Put writes one key.
func Put(t testing.TB, s store.Store, key, value string) {
	t.Helper()
	update(t, s, func(tx store.Tx) { tx.Put(key, []byte(value)) })
}

// Dump returns the keys under prefix with their values.
func Dump(t testing.TB, s store.Store, prefix string) map[string]string {
	t.Helper()
	all := map[string]string{}
	view(t, s, func(r store.Reader) {
		for key, value := range r.Scan(prefix, store.FirstKey) {
			all[key] = string(value)
		}
	})
	return all
}

func update(t testing.TB, s store.Store, fn func(store.Tx)) {
	t.Helper()
	if err := s.Update(t.Context(), func(tx store.Tx) error { fn(tx); return nil }); err != nil {
		t.Error(err)
	}
}

func view(t testing.TB, s store.Store, fn func(store.Reader)) {
	t.Helper()
	if err := s.View(t.Context(), func(r store.Reader) error { fn(r); return nil }); err != nil {
		t.Error(err)
	}
}

func agreesWithMap(t *testing.T, open Opener) {
	s, model := open.Must(t), map[string]string{}
	random := rand.New(rand.NewPCG(1, 2))
	key := func(longest int) string {
		k := []byte("k")
		for range random.IntN(longest + 1) {
			k = append(k, "\x00aB%'\xff"[random.IntN(6)])
		}
		return string(k)
	}
	errDiscard := errors.New("discard")
	for round := range 60 {
		next, want := maps.Clone(model), []error{nil, nil, errDiscard}[random.IntN(3)]
		err := s.Update(t.Context(), func(tx store.Tx) error {
			for range 8 {
				k := key(2)
				if random.IntN(3) == 0 {
					tx.Delete(k)
					delete(next, k)
				} else {
					next[k] = strconv.Itoa(round)
					tx.Put(k, []byte(next[k]))
				}
				compare(t, tx, next, key(1), key(2))
			}
			return want
		})
		if !errors.Is(err, want) {
			t.Fatalf("Update returned %v, want %v", err, want)
		}
		if err == nil {
			model = next
		}
		view(t, s, func(r store.Reader) { compare(t, r, model, "k", "") })
	}
}

func compare(t *testing.T, r store.Reader, model map[string]string, prefix, after string) {
	t.Helper()
	var got, want []string
	for key, value := range r.Scan(prefix, after) {
		got = append(got, key+"="+string(value))
	}
	for _, key := range slices.Sorted(maps.Keys(model)) {
		if strings.HasPrefix(key, prefix) && key > after {
			want = append(want, key+"="+model[key])
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("Scan(%q, %q) = %q, want %q", prefix, after, got, want)
	}
	if string(r.Get(after)) != model[after] {
		t.Errorf("Get(%q) = %q, want %q", after, r.Get(after), model[after])
	}
}

func emptyIsNotAbsent(t *testing.T, open Opener) {
	s := open.Must(t)
	update(t, s, func(tx store.Tx) { tx.Put("empty", nil) })
	view(t, s, func(r store.Reader) {
		if r.Get("empty") == nil || r.Get("absent") != nil {
			t.Errorf("empty reads as %#v and absent as %#v", r.Get("empty"), r.Get("absent"))
		}
	})
}

func refusesKeys(t *testing.T, open Opener) {
	s := open.Must(t)
	// Random bytes, because PostgreSQL compresses a repetitive key.
	longest := make([]byte, store.MaxKeyLen)
	_, _ = rand.NewChaCha8([32]byte{}).Read(longest) // never fails
	longest[0] = 'k'
	for _, key := range []string{"", string(longest) + "x"} {
		err := s.Update(t.Context(), func(tx store.Tx) error {
			tx.Put("beside", nil)
			tx.Put(key, nil)
			return nil
		})
		if !errors.Is(err, store.ErrKeyLength) {
			t.Errorf("a key of %d bytes gave %v", len(key), err)
		}
	}
	Put(t, s, string(longest), "v")
	got := Dump(t, s, "")
	if !maps.Equal(got, map[string]string{string(longest): "v"}) {
		t.Errorf("the store holds %d keys, want only the longest allowed", len(got))
	}
}

func survivesPanic(t *testing.T, open Opener) {
	s := open.Must(t)
	func() {
		defer func() {
			if recover() == nil {
				t.Error("the panic did not reach the caller")
			}
		}()
		update(t, s, func(tx store.Tx) {
			tx.Put("lost", nil)
			panic("in an update")
		})
	}()
	Put(t, s, "kept", "v")
	got := Dump(t, s, "")
	if !maps.Equal(got, map[string]string{"kept": "v"}) {
		t.Errorf("the store holds %q", got)
	}
}

func serializesWriters(t *testing.T, open Opener) { Count(t, open.Must(t)) }

// Count has many writers raise one counter through the given handles on one
// store, with failing updates among them, and checks that no step is lost.
func Count(t *testing.T, handles ...store.Store) {
	const writers, steps = 16, 10
	var wg sync.WaitGroup
	for i := range writers {
		s := handles[i%len(handles)]
		wg.Go(func() {
			for range steps {
				update(t, s, func(tx store.Tx) { tx.Put("count", append(slices.Clone(tx.Get("count")), '|')) })
				err := s.Update(t.Context(), func(tx store.Tx) error {
					tx.Delete("count")
					return errors.ErrUnsupported
				})
				if !errors.Is(err, errors.ErrUnsupported) {
					t.Errorf("a failing update returned %v", err)
				}
			}
		})
	}
	wg.Wait()
	got := len(Dump(t, handles[0], "count")["count"])
	if got != writers*steps {
		t.Errorf("counted to %d, want %d", got, writers*steps)
	}
}

func readsSnapshot(t *testing.T, open Opener) {
	s := open.Must(t)
	Snapshot(t, s, s)
}

// Snapshot checks that a view of one handle misses a later write through the
// other, and that the next view sees it.
func Snapshot(t *testing.T, reader, writer store.Store) {
	for round := range 20 {
		old, next := strconv.Itoa(round), strconv.Itoa(round+1)
		Put(t, writer, "k", old)
		view(t, reader, func(r store.Reader) {
			r.Get("other") // the snapshot is no later than the first read
			var wg sync.WaitGroup
			wg.Go(func() { Put(t, writer, "k", next) })
			wg.Wait()
			if string(r.Get("k")) != old {
				t.Errorf("a view saw the later write %q", r.Get("k"))
			}
		})
		if Dump(t, reader, "k")["k"] != next {
			t.Error("a view missed an acknowledged write")
		}
	}
}

func reportsChanges(t *testing.T, open Opener) {
	s := open.Must(t)
	var got []string
	stop := s.Watch("a/", func(keys []string) { got = append(got, keys...) })
	Put(t, s, "a/2", "v")
	Put(t, s, "b/1", "v")
	defer s.Watch("audit/", func(keys []string) { t.Errorf("the record keys %q were reported", keys) })()
	Put(t, s, "audit/1", "v")
	update(t, s, func(tx store.Tx) { tx.Delete("a/1") })
	stop()
	Put(t, s, "a/3", "v")
	want := []string{"a/2", "a/1"}
	if !slices.Equal(got, want) {
		t.Errorf("reported %q, want %q", got, want)
	}
}

func keepsWrites(t *testing.T, open Opener) {
	s := open.Must(t)
	Put(t, s, "k", "v")
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	got := Dump(t, open.Must(t), "k")["k"]
	if got != "v" {
		t.Errorf("after reopening, k is %q", got)
	}
}

func refusesNewerFormat(t *testing.T, open Opener) {
	s := open.Must(t)
	Put(t, s, "!format", strconv.Itoa(store.Format+1))
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := open(); err == nil || !strings.Contains(err.Error(), fmt.Sprintf("format %d", store.Format+1)) {
		t.Errorf("opening gave %v, want an error that names the format", err)
	}
}

func unavailableAfterClose(t *testing.T, open Opener) {
	s := open.Must(t)
	if err := s.Ready(t.Context()); err != nil {
		t.Errorf("an open store is not ready: %v", err)
	}
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	for _, err := range []error{
		store.Ping(t.Context(), s), s.Ready(t.Context()),
		s.Update(t.Context(), func(store.Tx) error { return nil }),
		s.Swap(t.Context(), store.Change{Writes: []store.Write{{Key: "audit/1"}}}),
	} {
		if !errors.Is(err, store.ErrUnavailable) {
			t.Errorf("got %v, want ErrUnavailable", err)
		}
	}
}

func scansLongRuns(t *testing.T, open Opener) {
	const n = 1500
	s, table := open.Must(t), store.Table[int]("n/")
	update(t, s, func(tx store.Tx) {
		for i := range n {
			if err := table.Put(tx, fmt.Sprintf("%04d", i), i); err != nil {
				t.Error(err)
			}
		}
	})
	update(t, s, func(tx store.Tx) {
		next := 100
		err := table.Each(tx, "0099", func(id string, v int) bool {
			table.Delete(tx, id)
			next++
			return v == next-1
		})
		if err != nil || next != n {
			t.Errorf("the scan stopped at %d of %d: %v", next, n, err)
		}
	})
	got := len(Dump(t, s, "n/"))
	if got != 100 {
		t.Errorf("%d records are left, want 100", got)
	}
}
