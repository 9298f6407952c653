package console

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"html/template"
	"io/fs"
	"mime"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/go-chi/chi/v5"
	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

//go:embed templates static
var files embed.FS

var functions = template.FuncMap{
	"link": link, "count": count, "number": number, "size": size, "label": label[string], "sentence": sentence,
	"lines": lines, "labels": labelAll, "has": slices.Contains[[]string], "join": strings.Join, "decoded": decoded, "markup": markup,
	"when": func(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04 UTC") },
}

// pages holds each page's template, joined with the layout. They are parsed at
// the first visit, which most runs of mcx never have.
var pages = sync.OnceValue(func() map[string]*template.Template {
	layout := template.Must(template.New("").Funcs(functions).ParseFS(files, "templates/layout.html", "templates/parts.html"))
	entries, _ := files.ReadDir("templates/pages") // it is embedded
	all := map[string]*template.Template{}
	for _, e := range entries {
		all[strings.TrimSuffix(e.Name(), ".html")] = template.Must(template.Must(layout.Clone()).ParseFS(files, "templates/pages/"+e.Name()))
	}
	return all
})

// A notice stands at the top of a page.
type notice struct {
	Kind  string // good, warn or bad
	Lines []string
}

// A frame is the data of a template: the page, and what the layout shows around it.
type frame[T any] struct {
	Page                T
	Domain, Login, CSRF string
	Section             string // of the navigation
	Notice              *notice
}

// sections names the part of the navigation for each first step of a path.
var sections = map[string]string{
	"": "overview", "subscriptions": "overview", "user": "users", "group": "groups", "document": "documents", "export": "import",
}

// render answers with a page. A problem, if any, is shown on it and sets the status.
func render[T any](v *visit, name string, page T, problem error) error {
	f := frame[T]{Page: page, Domain: v.folder.Endpoints.Domain}
	f.Section, _, _ = strings.Cut(strings.TrimPrefix(v.r.URL.Path, "/"), "/")
	if section, ok := sections[f.Section]; ok {
		f.Section = section
	}
	if v.session != nil {
		f.Login, f.CSRF = v.login, v.formToken()
	}
	if problem != nil {
		f.Notice = &notice{Kind: "bad", Lines: explain(problem)}
	} else if v.session != nil && !v.polled() {
		f.Notice = v.notice.Swap(nil)
	}
	var out bytes.Buffer
	if err := pages()[name].ExecuteTemplate(&out, "layout", f); err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(statusOf(problem))
	_, _ = v.w.Write(showControls(out.Bytes())) // fails only if the browser has gone
	return nil
}

func (v *visit) download(name, mediaType string, content []byte) error {
	v.w.Header().Set("Content-Type", mediaType)
	v.w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
	_, _ = v.w.Write(content) // fails only if the browser has gone
	return nil
}

// staticTypes spares asking the system, whose table may be wrong about scripts.
var staticTypes = map[string]string{".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml"}

func serveStatic(w http.ResponseWriter, r *http.Request) {
	name := "static/" + chi.URLParam(r, "file")
	content, err := fs.ReadFile(files, name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", staticTypes[path.Ext(name)])
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sha256.Sum256(content)))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
}

func number(n int) string { return message.NewPrinter(language.English).Sprint(n) }

// count returns a number with its noun, as in "1 user" and "1,000 users".
func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return number(n) + " " + noun
}

func size(bytes int) string {
	if bytes < 1<<20 {
		return fmt.Sprintf("%.1f KiB", float64(bytes)/(1<<10))
	}
	return fmt.Sprintf("%.1f MiB", float64(bytes)/(1<<20))
}

var labels = map[string]string{
	"idms": "IdMS", "kms": "KMS", "cms": "CMS", "gms": "GMS", "ims": "IMS",
	"aka": "AKA", "udp": "UDP", "tcp": "TCP", "tls": "TLS",
	"mcptt": "MCPTT", "mcvideo": "MCVideo", "mcdata": "MCData", "prearranged": "Pre-arranged",
}

// label returns the name of a service or a kind of group as 3GPP writes it.
func label[S ~string](name S) string {
	if known, ok := labels[string(name)]; ok {
		return known
	}
	return sentence(string(name))
}

// labelAll returns the labels of several names, between commas.
func labelAll(names []string) string {
	var all []string
	for _, name := range names {
		all = append(all, label(name))
	}
	return strings.Join(all, ", ")
}

// sentence gives a text a capital.
func sentence(text string) string {
	if text == "" {
		return ""
	}
	first, n := utf8.DecodeRuneInString(text)
	return string(unicode.ToUpper(first)) + text[n:]
}

// decoded returns an escaped path as a person would write it.
func decoded(path string) string {
	text, err := url.PathUnescape(path)
	if err != nil {
		return path
	}
	return text
}

// A span is a piece of a message, for colouring.
type span struct {
	Text string
	Tag  bool
}

// markup cuts a text into what looks like XML tags and the rest.
func markup(text string) []span {
	var spans []span
	for text != "" {
		before, rest, _ := strings.Cut(text, "<")
		tag, after, closed := strings.Cut(rest, ">")
		if !closed {
			return append(spans, span{Text: text})
		}
		spans = append(spans, span{Text: before}, span{"<" + tag + ">", true})
		text = after
	}
	return spans
}
