package xcap

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
)

func (f *fixture) lookup(uri string) Listing {
	f.Helper()
	listings, err := f.Lookup(f.Context(), Caller{ID: f.who, Trusted: f.who == operator}, uri)
	if err != nil {
		f.Fatal(err)
	}
	return listings[0]
}

func TestLookupKindsOfEntry(t *testing.T) {
	f := withNotes(t, `<e k="a&amp;b"/>`)
	const global, bobs, escaped = "notes/global/index", "notes/users/" + bob + "/index", "notes/users/sip%3Aalice%40example.org/"
	f.as(operator).put(global, "<n/>")
	f.as(bob).put(bobs, "<n/>")
	for uri, want := range map[string][]string{
		escaped + "index": {escaped + "index"}, "http://other.example/root/" + notes: {"http://other.example/root/" + notes},
		escaped: {notes}, "notes/users/": {notes}, "notes/": {global, notes}, testRoot + "/": {global, notes}, notes + "2": nil,
		"notes/users/" + alice + "/empty/": nil,
	} {
		l := f.lookup(uri)
		var got []string
		for _, r := range l.Resources {
			got = append(got, r.Sel)
		}
		if l.Err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: %q, %v; want %q", uri, got, l.Err, want)
		}
	}
	for uri, status := range map[string]int{
		bobs: 403, bobs + "2": 403, "notes/users/" + bob + "/": 403, "other/": 404, "junk": 404, node + "n/namespace::*": 400, node + "p:n": 400,
	} {
		if l := f.lookup(uri); StatusOf(l.Err) != status || l.Resources != nil {
			t.Errorf("%s: %v, want %d", uri, l.Err, status)
		}
	}

	element, _ := f.lookup(node + "n/e").Resources[0].Content(t.Context())
	if string(element.Body) != `<e k="a&amp;b"/>` || !maps.Equal(element.Namespaces, map[string]string{"": "urn:notes"}) {
		t.Errorf("the element is %s in %v", element.Body, element.Namespaces)
	}
	r := f.lookup(node + "n/e/@k").Resources[0]
	if attribute, _ := r.Content(t.Context()); !r.Attribute || string(attribute.Body) != "a&b" {
		t.Errorf("the attribute is %s", attribute.Body)
	}
}

func TestListingNamesWhatItDependsOn(t *testing.T) {
	f := serve(t, sharedNotes())
	touches := func(uri string, write func()) (touched bool) {
		l := f.lookup(uri)
		defer f.Watch(func(keys []string) {
			for _, key := range keys {
				touched = touched || slices.Contains(l.Keys, key) ||
					slices.ContainsFunc(l.Prefixes, func(p string) bool { return strings.HasPrefix(key, p) })
			}
		})()
		write()
		return touched
	}
	for i, c := range []struct {
		uri, written string
		want         bool
	}{
		{alias, notes, true}, {"notes/global/", notes, true}, {notes + "2", notes + "2", true}, {notes, notes + "2", false},
		{"notes/users/" + alice + "/", notes + "3", true}, {directory, notes + "4", true},
	} {
		if got := touches(c.uri, func() { f.put(c.written, inNotes(fmt.Sprint(i))) }); got != c.want {
			t.Errorf("a write to %s touches %s: %t", c.written, c.uri, got)
		}
	}
}

// spyStore fails the test if a body is read.
type spyStore struct {
	Store
	t *testing.T
}

func (s spyStore) View(ctx context.Context, fn func(Reader) error) error {
	return s.Store.View(ctx, func(r Reader) error { return fn(spyReader{r, s.t}) })
}

type spyReader struct {
	Reader
	t *testing.T
}

func (r spyReader) Get(key string) []byte {
	if strings.HasPrefix(key, bodyPrefix) {
		r.t.Errorf("%s was read", key)
	}
	return r.Reader.Get(key)
}

func TestHeadsAnswerWithoutBodies(t *testing.T) {
	store := withNotes(t, "").config.Store
	f := serveWith(t, Config{Store: spyStore{store, t}})
	f.get(notes, "If-None-Match", f.lookup(notes).Resources[0].ETag).is(http.StatusNotModified)
	f.get(directory).mentions(notes)
	f.as(bob).get(notes).is(http.StatusForbidden)
}

func TestCollectionIsBounded(t *testing.T) {
	f := serve(t)
	f.update(func(t *Txn) (err error) {
		for i := 0; i <= maxCollection && err == nil; i++ {
			_, err = t.PutDocument(Key{"notes", fmt.Sprintf("%05d", i), "index"}, []byte("<n/>"))
		}
		return err
	})
	for _, uri := range []string{"notes/users/", "/"} {
		if l := f.lookup(uri); StatusOf(l.Err) != http.StatusForbidden {
			t.Errorf("%s, over the limit: %v", uri, l.Err)
		}
	}

	f.as(operator).delete("notes/users/00000/index").is(http.StatusOK)
	listings, err := f.Lookup(t.Context(), Caller{ID: "00001"}, append(slices.Repeat([]string{"notes/"}, 2000), "notes/users/00001/index")...)
	if err != nil {
		t.Fatal(err)
	}
	for i, l := range listings {
		if served := i < maxSpanned/maxCollection || i == 2000; served != (len(l.Resources) == 1) || served != (l.Err == nil) {
			t.Fatalf("entry %d of a list that spans too much: %d documents, %v", i, len(l.Resources), l.Err)
		}
	}
}

func TestListingDropsWhatAPrefixCovers(t *testing.T) {
	l := Listing{Keys: []string{"a", "a/z", "b", "b/", "c/1", "c/1", "d/1"}, Prefixes: []string{"d/", "a/b/", "a/", "b/", "a/"}}
	l.compact()
	if !slices.Equal(l.Keys, []string{"a", "b", "c/1"}) || !slices.Equal(l.Prefixes, []string{"a/", "b/", "d/"}) {
		t.Errorf("keys %q, prefixes %q", l.Keys, l.Prefixes)
	}
}
