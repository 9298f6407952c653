package console_test

import (
	"bytes"
	"io"
	"mime/multipart"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"

	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

const password = "correct horse"

const smallRoster = `
users:
  - {login: root, password: ` + password + `, admin: true}
  - {login: alice, name: Alice}
  - {login: bob}
groups:
  - {id: fire, name: Fire, members: [alice]}
  - {id: police, name: Police, members: [bob]}
`

const fire = "sip:fire@mcx.example"

// An agent uses the console as a browser without script does.
type agent struct {
	testing.TB
	lab    *labtest.Lab
	client *http.Client
}

func newAgent(t testing.TB, lab *labtest.Lab) *agent {
	return &agent{t, lab, &http.Client{Transport: lab.Transport, Jar: must.Get(cookiejar.New(nil))}}
}

// signedIn starts a lab and signs in to its console.
func signedIn(t testing.TB) *agent {
	t.Helper()
	a := newAgent(t, labtest.Start(t, labtest.Options{Roster: smallRoster}))
	a.signIn("root", "/").shows("Overview")
	return a
}

func (a *agent) signIn(login, at string) *page {
	a.Helper()
	return a.get(at).follow("Sign in at the IdMS").submit("Sign in", "user", login, "password", password)
}

// A page is an answer, after any redirects and after any job has ended.
type page struct {
	*agent
	status int
	url    *url.URL
	header http.Header
	source string
	root   *html.Node
}

func (a *agent) get(path string) *page {
	a.Helper()
	return a.do(must.Get(http.NewRequest(http.MethodGet, must.Get(must.Get(url.Parse(a.lab.Endpoints.Console)).Parse(path)).String(), nil)))
}

func (a *agent) do(req *http.Request) *page {
	a.Helper()
	resp, err := a.client.Do(req)
	if err != nil {
		a.Fatal(err)
	}
	defer resp.Body.Close()
	source := string(must.Get(io.ReadAll(resp.Body)))
	if resp.Header.Get("Refresh") != "" {
		return a.get(resp.Request.URL.String())
	}
	return &page{a, resp.StatusCode, resp.Request.URL, resp.Header, source, must.Get(html.Parse(strings.NewReader(source)))}
}

func attr(n *html.Node, name string) (value string, present bool) {
	i := slices.IndexFunc(n.Attr, func(a html.Attribute) bool { return a.Key == name })
	if i < 0 {
		return "", false
	}
	return n.Attr[i].Val, true
}

func attrOr(n *html.Node, name, absent string) string {
	if value, present := attr(n, name); present {
		return value
	}
	return absent
}

func text(n *html.Node) string {
	var b strings.Builder
	for d := range n.Descendants() {
		if d.Type == html.TextNode {
			b.WriteString(d.Data)
		}
	}
	return b.String()
}

func elements(root *html.Node, tags ...string) (found []*html.Node) {
	for n := range root.Descendants() {
		if n.Type == html.ElementNode && slices.Contains(tags, n.Data) {
			found = append(found, n)
		}
	}
	return found
}

// find returns the last element of a kind that a person knows by that name.
func (p *page) find(tag, name string) *html.Node {
	p.Helper()
	for _, n := range slices.Backward(elements(p.root, tag)) {
		if attrOr(n, "aria-label", strings.TrimSpace(text(n))) == name {
			return n
		}
	}
	p.Fatalf("%s has no <%s> %q:\n%s", p.url, tag, name, p.text())
	return nil
}

func (p *page) text() string { return strings.Join(strings.Fields(text(p.root)), " ") }

func (p *page) shows(texts ...string) *page {
	p.Helper()
	for _, want := range texts {
		if !strings.Contains(p.text(), want) {
			p.Fatalf("%s does not show %q:\n%s", p.url, want, p.text())
		}
	}
	return p
}

func (p *page) lacks(unwanted string) *page {
	p.Helper()
	if strings.Contains(p.text(), unwanted) {
		p.Fatalf("%s shows %q:\n%s", p.url, unwanted, p.text())
	}
	return p
}

func (p *page) is(status int) *page {
	p.Helper()
	if p.status != status {
		p.Fatalf("%s has status %d, want %d:\n%s", p.url, p.status, status, p.text())
	}
	return p
}

func (p *page) follow(name string) *page {
	p.Helper()
	return p.get(attrOr(p.find("a", name), "href", ""))
}

// formOf returns the form that a control belongs to.
func (p *page) formOf(control *html.Node) *html.Node {
	id, named := attr(control, "form")
	for _, form := range elements(p.root, "form") {
		if named && attrOr(form, "id", "") == id || !named && slices.Contains(slices.Collect(control.Ancestors()), form) {
			return form
		}
	}
	return nil
}

// fill returns what pressing a button would send, with some fields changed. A
// name may come several times, and an empty value clears the field.
func (p *page) fill(button string, pairs ...string) (action string, values url.Values) {
	p.Helper()
	pressed := p.find("button", button)
	form, values := p.formOf(pressed), url.Values{}
	for _, n := range elements(p.root, "input", "textarea", "select", "button") {
		name, named := attr(n, "name")
		if named && p.formOf(n) == form && (n.Data != "button" || n == pressed) {
			values[name] = append(values[name], valuesOf(n)...)
		}
	}
	for pair := range slices.Chunk(pairs, 2) {
		values.Del(pair[0])
	}
	for pair := range slices.Chunk(pairs, 2) {
		if pair[1] != "" {
			values.Add(pair[0], pair[1])
		}
	}
	return must.Get(p.url.Parse(attrOr(pressed, "formaction", attrOr(form, "action", "")))).String(), values
}

func valuesOf(n *html.Node) []string {
	_, checked := attr(n, "checked")
	kind := attrOr(n, "type", n.Data)
	switch {
	case kind == "textarea":
		return []string{strings.ReplaceAll(text(n), "\n", "\r\n")}
	case kind == "select":
		options := elements(n, "option")
		chosen := options[max(0, slices.IndexFunc(options, func(o *html.Node) bool { _, is := attr(o, "selected"); return is }))]
		return []string{attrOr(chosen, "value", text(chosen))}
	case checked:
		return []string{attrOr(n, "value", "on")}
	case kind == "checkbox" || kind == "radio" || kind == "file":
		return nil
	}
	return []string{attrOr(n, "value", "")}
}

func formRequest(action string, values url.Values) *http.Request {
	req := must.Get(http.NewRequest(http.MethodPost, action, strings.NewReader(values.Encode())))
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return req
}

func (p *page) submit(button string, pairs ...string) *page {
	p.Helper()
	return p.do(formRequest(p.fill(button, pairs...)))
}

func (a *agent) preview(name, content string, pairs ...string) *page {
	a.Helper()
	action, values := a.get("/import").fill("Preview the changes", pairs...)
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	for field := range values {
		must.Get(io.WriteString(must.Get(form.CreateFormField(field)), values.Get(field)))
	}
	must.Get(io.WriteString(must.Get(form.CreateFormFile("file", name)), content))
	form.Close()
	req := must.Get(http.NewRequest(http.MethodPost, action, &body))
	req.Header.Set("Content-Type", form.FormDataContentType())
	return a.do(req)
}
