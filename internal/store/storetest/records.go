package storetest

import (
	"errors"
	"maps"
	"strconv"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/store"
)

func swapsOnConditions(t *testing.T, open Opener) {
	s := open.Must(t)
	for _, prefix := range []string{"oauth/", "other/"} {
		full, empty, absent := prefix+"full", prefix+"empty", prefix+"absent"
		Put(t, s, full, "v")
		Put(t, s, empty, "")
		for i, c := range []struct {
			condition store.Condition
			holds     bool
		}{
			{store.Equal(full, []byte("v")), true}, {store.Equal(full, []byte("w")), false}, {store.Equal(full, nil), false},
			{store.Equal(empty, []byte{}), true}, {store.Equal(empty, nil), false},
			{store.Equal(absent, nil), true}, {store.Equal(absent, []byte{}), false},
			{store.Differs(full, []byte("w")), true}, {store.Differs(full, []byte("v")), false}, {store.Differs(absent, []byte("v")), false},
			{store.Exists(empty), true}, {store.Exists(absent), false},
		} {
			out := prefix + "out/" + strconv.Itoa(i) + "/"
			Put(t, s, out+"old", "v")
			err := s.Swap(t.Context(), store.Change{
				If:     []store.Condition{store.Exists(full), c.condition},
				Writes: []store.Write{{Key: out + "old"}, {Key: out + "new", Value: []byte("first")}, {Key: out + "new", Value: []byte{}}},
			})
			want, wantErr := map[string]string{out + "new": ""}, error(nil)
			if !c.holds {
				want, wantErr = map[string]string{out + "old": "v"}, store.ErrConflict
			}
			got := Dump(t, s, out)
			if !errors.Is(err, wantErr) || !maps.Equal(got, want) {
				t.Errorf("%+v gave %v, and left %q", c.condition, err, got)
			}
		}
		err := s.Swap(t.Context(), store.Change{Writes: []store.Write{{Key: prefix + strings.Repeat("k", store.MaxKeyLen), Value: []byte("v")}}})
		if !errors.Is(err, store.ErrKeyLength) {
			t.Errorf("a long key gave %v", err)
		}
	}
}

func updatesRecordsWithAnyKeys(t *testing.T, open Opener) {
	s := open.Must(t)
	Put(t, s, "other/1", "a")
	Put(t, s, "audit/1", "b")
	for _, fn := range []func(store.Tx){
		func(tx store.Tx) { tx.Put("oauth/get", tx.Get("other/1")) },
		func(tx store.Tx) {
			for _, value := range tx.Scan("audit/", "") {
				tx.Put("oauth/scan", value)
			}
		},
		func(tx store.Tx) {
			for i := range 2 * store.MaxChangeKeys {
				tx.Put("expiry/"+strconv.Itoa(i), nil)
			}
		},
	} {
		if err := s.UpdateRecords(t.Context(), func(tx store.Tx) error { fn(tx); return nil }); err != nil {
			t.Error(err)
		}
	}
	err := s.UpdateRecords(t.Context(), func(tx store.Tx) error {
		tx.Put("oauth/discarded", append(tx.Get("oauth/absent"), tx.Get("audit/1")...))
		return errors.ErrUnsupported
	})
	if !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("a failing update returned %v", err)
	}
	got, many := Dump(t, s, "oauth/"), len(Dump(t, s, "expiry/"))
	if !maps.Equal(got, map[string]string{"oauth/get": "a", "oauth/scan": "b"}) || many != 2*store.MaxChangeKeys {
		t.Errorf("the store holds %q, and %d keys of a large update", got, many)
	}
}

// readsBothKindsOfKey guards against a cache that only Update invalidates.
func readsBothKindsOfKey(t *testing.T, open Opener) {
	s := open.Must(t)
	for _, want := range []string{"first", "second"} {
		if err := s.Swap(t.Context(), store.Change{Writes: []store.Write{{Key: "oauth/k", Value: []byte(want)}}}); err != nil {
			t.Fatal(err)
		}
		view(t, s, func(r store.Reader) {
			r.Get("other")
			got := []string{string(r.Get("oauth/k"))}
			for _, value := range r.Scan("o", "") {
				got = append(got, string(value))
			}
			if len(got) != 2 || got[0] != want || got[1] != want {
				t.Errorf("Get and Scan gave %q, want %q", got, want)
			}
		})
	}
}
