package console

import (
	"net/url"
	"strings"
	"testing"
)

func FuzzMarkup(f *testing.F) {
	for _, seed := range []string{"", "plain", `<a b="c">text</a>`, "a < b", "<<>>", "tail>"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var joined strings.Builder
		for _, s := range markup(text) {
			joined.WriteString(s.Text)
		}
		if joined.String() != text {
			t.Errorf("%q is shown as %q", text, &joined)
		}
	})
}

// Where a sign-in leads back to is never another site.
func FuzzOwnPage(f *testing.F) {
	for _, seed := range []string{"", "/", "/user?login=a%40b", "//x.example", `/\x.example`, "https://x.example", "/\t/x.example", "?a"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, target string) {
		page := ownPage(target)
		if u, err := url.Parse(page); err != nil || u.Host != "" || u.Scheme != "" || page[0] != '/' || strings.ContainsAny(page, "\\\t") {
			t.Errorf("%q leads to %q", target, page)
		}
	})
}
