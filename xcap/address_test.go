package xcap

import (
	"net/http"
	"testing"
)

func TestAddressShapes_RFC4825_6(t *testing.T) {
	u := notesUsage()
	u.Subdirectories = true
	f := serve(t, u).as(operator)
	for _, path := range []string{notes, "notes/global/index", "notes/users/" + alice + "/a/b/c"} {
		f.put(path, inNotes(path)).is(http.StatusCreated)
		f.get(path).gives(inNotes(path))
		f.get(path + "/~~/p:n?xmlns(p=urn:notes)").gives(inNotes(path))
	}
	for _, path := range []string{
		"", "notes", "notes/", "notes/users/", "notes/users/" + alice, "notes/users/" + alice + "/", "notes/users//index",
		"notes/others/index", "notes/global/a//b", "notes/global/../index", "notes/global/a%2F..", node, notes + "/~~",
	} {
		f.get(path).is(http.StatusNotFound)
		f.put(path, "<n/>").is(http.StatusNotFound)
	}
	for _, root := range []string{"/root", "https://xcap.example/root?q"} {
		if _, err := NewServer(Config{Root: root, Store: NewMemoryStore(), Authenticate: byHeader}); err == nil {
			t.Errorf("the root %s was accepted", root)
		}
	}
	serveWith(t, Config{Root: "http://xcap.example"}).put(notes, "<n/>").is(http.StatusCreated)
}

func TestFirstSeparatorCounts_RFC4825_6(t *testing.T) {
	f := withNotes(t, `<e k="a/~~/b"/>`)
	for _, separator := range []string{"~~", "%7E%7E", "%7e~"} {
		f.get(notes + "/" + separator + `/n/e[@k="a/~~/b"]`).gives(`<e k="a/~~/b"/>`)
	}
}

func TestSplitThenDecodeOnce_RFC4825_6_2(t *testing.T) {
	f := withNotes(t, `<e k="a+b" xmlns:p="urn:a+b" p:l="%41"/>`)
	f.get("notes/users/sip%3Aalice%40example.org/index").is(http.StatusOK)
	f.get(node + `n/e[@k="a+b"][@k="a+b"]`).is(http.StatusNotFound)
	f.get(node + `n/e[@k="a+b"]/@p:l?xmlns(p=urn:a+b)`).gives(`"%41"`)
	f.get(node + `n/e[@p:l="%2541"]/@k?xmlns(p=urn:a+b)`).gives(`"a+b"`)

	odd := f.as("https://id.example/a?b+c")
	odd.put("notes/users/https:%2F%2Fid.example%2Fa%3Fb+c/index", "<n/>").is(http.StatusCreated)
	odd.get("notes/users/https:%252F%252Fid.example%2Fa%3Fb+c/index").is(http.StatusForbidden)
}

func TestSelectorEscapes_RFC4825_6_3(t *testing.T) {
	f := withNotes(t, `<é k="ü"/>`)
	f.get(node + `n/%C3%A9%5B@k=%22%C3%BC%22%5D`).gives(`<é k="ü"/>`)
	f.get(node + `n/é[@k="ü"]`).gives(`<é k="ü"/>`)
	f.get(node + `n/e%5`).is(http.StatusBadRequest)
}

func TestSelectorGrammar_RFC4825_6_3(t *testing.T) {
	f := withNotes(t, `<e k="1"/>`)
	for _, sel := range []string{`n/e`, `*/*`, `n/e[1]`, `n/e[@k="1"]`, `n[1]/*[01][@k="1"]`} {
		f.get(node + sel).gives(`<e k="1"/>`)
	}
	for _, sel := range notSelectors {
		f.get(node + sel).is(http.StatusNotFound).mentions("not understood")
	}
}

var notSelectors = []string{
	`/n`, `n/`, `n//e`, `n/..`, `@k`, `namespace::*`, `n/e[last()]`, `n/e[@k]`, `n/e[@k=1]`, `n/e[@k="1"][1]`, `n/e[]`, `n/e[-1]`,
	`n/e[1`, `n/e[@k="1]`, `n/e[@k="1"]x`, `n/e[@k=`, `n/p:*`, `n/e/@*`, `n/e/@k/e`, `n/e[@k="<"]`, `n/e|n`,
}

func TestPredicateIsALiteral_RFC4825_6_3(t *testing.T) {
	const e = `<e k='a/]"&#38;'/>`
	f := withNotes(t, e+`<e k=""/>`)
	f.get(node + `n/e[@k='a/]"&amp;']`).gives(e)
	f.get(node + `n/e[@k="&%2397;/]&quot;&amp;"]`).gives(e)
	f.get(node + `n/e[@k=""]`).gives(`<e k=""/>`)
}

func TestNameThenPositionThenAttribute_RFC4825_6_3(t *testing.T) {
	f := withNotes(t, `<f/><e k="1">a</e><e k="2">b</e><e k="2">c</e>`)
	f.get(node + `n/e[2]`).gives(`<e k="2">b</e>`)
	f.get(node + `n/*[2]`).gives(`<e k="1">a</e>`)
	f.get(node + `n/e[3][@k="2"]`).gives(`<e k="2">c</e>`)
	for _, sel := range []string{`e`, `n[2]`, `n/e[1][@k="2"]`, `n/e[@k="2"]`, `n/e/@k`, `n/e[0]`, `n/e[99999999999999999999]`} {
		f.get(node + sel).is(http.StatusNotFound)
	}
}

func TestNamesCompareByNamespace_RFC4825_5_2(t *testing.T) {
	f := serve(t)
	f.put(notes, `<a:n xmlns:a="urn:notes" xmlns="urn:other"><e>other</e><a:e a:k="qualified" k="plain"/></a:n>`)
	f.get(node + `n/e/@k`).gives(`"plain"`)
	f.get(node + `n/e/@z:k?xmlns(z=urn:notes)`).gives(`"qualified"`)
	f.get(node + `n/a:e?xmlns(a=urn:other)`).gives(`<e>other</e>`)
}

func TestQueryBindsPrefixes_RFC4825_6_4(t *testing.T) {
	f := withNotes(t, `<p:e xmlns:p="urn:p(1" xml:lang="en"/>`)
	f.get(node + `n/q:e/@xml:lang?xmlns(q=urn:p^(1)`).gives(`"en"`)
	f.get(node + `r:n/q:e?other(a(b))xmlns(r=urn:notes)%20xmlns%28q%20=%20urn:p%5E(1%29`).is(http.StatusOK)
	f.get(node + `n/p:e`).is(http.StatusBadRequest).mentions("xmlns(p=")
	f.get(notes + `?anything`).is(http.StatusOK)
}

func TestOnlyElementsAndAttributesMatch_RFC4825_6_3(t *testing.T) {
	f := withNotes(t, `text<!--c--><?pi?>`)
	for _, sel := range []string{`n/@xmlns`, `n[@xmlns="urn:notes"]`, `n/*`, `n/text()`, `n/comment()`} {
		f.get(node + sel).is(http.StatusNotFound)
	}
	f.put(node+`n/@xmlns`, `"urn:notes"`).conflicts(CannotInsert)
	f.delete(node + `n/@xmlns`).is(http.StatusNotFound)
}

func TestUnknownParts_RFC4825_8(t *testing.T) {
	f := withNotes(t, "").as(operator)
	f.get("nothing/global/index").is(http.StatusNotFound).mentions("xcap-caps/global/index")
	f.get("NOTES/global/index").is(http.StatusNotFound).mentions("is spelt notes")
	f.get("notes/users/sip:nobody@example.org/index").is(http.StatusNotFound)
	f.put(node+"n/extension()", "<e/>").is(http.StatusNotFound)
}

func TestOrderOfChecks_RFC4825_8(t *testing.T) {
	f := withNotes(t, "")
	const unbound = node + "p:n"
	f.as("unknown").get("nothing/global/index").is(http.StatusNotFound)
	f.as("unknown").get("notes/users/sip:nobody@example.org/index").is(http.StatusUnauthorized)
	f.as("unknown").do(http.MethodPost, unbound, "").is(http.StatusUnauthorized).has("WWW-Authenticate", "Bearer")
	f.as(bob).do(http.MethodPost, unbound, "").is(http.StatusForbidden)
	f.do(http.MethodPost, unbound, "").is(http.StatusBadRequest)
	f.as(bob).put(notes, "broken", "Content-Type", "text/plain", "If-Match", `"old"`).is(http.StatusForbidden)
}

func TestDefaultPolicy_RFC4825_5_7(t *testing.T) {
	f := withNotes(t, "")
	const global = "notes/global/index"
	f.put(global, "<n/>").is(http.StatusForbidden)
	f.as(operator).put(global, "<n/>").is(http.StatusCreated)
	f.get(global).is(http.StatusOK)
	f.delete(global).is(http.StatusForbidden)
	f.as("").get(global).is(http.StatusForbidden)
	f.as(bob).get(notes).is(http.StatusForbidden)
	f.as(bob).get(notes + "-missing").is(http.StatusForbidden)
	f.as(bob).delete(notes).is(http.StatusForbidden)
	f.delete(notes).is(http.StatusOK)
}

func TestMethodsNotAllowed_RFC4825_8_1(t *testing.T) {
	f := withNotes(t, "")
	f.do(http.MethodPost, notes, "").is(http.StatusMethodNotAllowed).has("Allow", "GET, HEAD, PUT, DELETE")
	f.put(node+"n/namespace::*", "<n/>").is(http.StatusMethodNotAllowed).has("Allow", "GET, HEAD")
	f.delete(node+"n/namespace::*").is(http.StatusMethodNotAllowed).has("Allow", "GET, HEAD")
}

func FuzzAddress(f *testing.F) {
	f.Add("notes/global/a%2Fb/%7E~/n/p:e[2][@k='&lt;']/@q:k?xmlns(p=a^))x(())")
	for _, sel := range notSelectors {
		f.Add(node + sel)
	}
	server := withNotes(f, `<e k="1"/>`).as(operator)
	f.Fuzz(func(t *testing.T, uri string) {
		if a := server.get(uri); a.Code >= http.StatusInternalServerError {
			t.Errorf("%q: %d %s", uri, a.Code, a.Body)
		}
		if key, err := ParseKey(uri); err == nil {
			if again, err := ParseKey(key.String()); again != key {
				t.Errorf("%+v is written %s and read back as %+v, %v", key, key, again, err)
			}
		}
	})
}
