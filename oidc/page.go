package oidc

import (
	"bytes"
	"cmp"
	"net/url"
	"strings"

	"golang.org/x/net/html"
)

// page is what a headless client needs of an IdMS's HTML.
type page struct {
	form  *loginForm // the first that asks for a user name and a password
	alert string     // the text shown to the user with role="alert"
}

type loginForm struct {
	action         string
	user, password string     // field names
	values         url.Values // hidden fields
}

func parsePage(body []byte) page {
	var p page
	root, err := html.Parse(bytes.NewReader(body))
	if err != nil {
		return p
	}
	for n := range root.Descendants() {
		switch {
		case p.form == nil && isElement(n, "form"):
			p.form = parseForm(n)
		case p.alert == "" && attribute(n, "role") == "alert":
			p.alert = textOf(n)
		}
	}
	return p
}

func parseForm(form *html.Node) *loginForm {
	f := &loginForm{action: attribute(form, "action"), values: url.Values{}}
	for n := range form.Descendants() {
		name := attribute(n, "name")
		if !isElement(n, "input") || name == "" {
			continue
		}
		switch strings.ToLower(attribute(n, "type")) {
		case "", "text", "email":
			f.user = cmp.Or(f.user, name)
		case "password":
			f.password = cmp.Or(f.password, name)
		case "hidden":
			f.values.Add(name, attribute(n, "value"))
		}
	}
	if f.user == "" || f.password == "" {
		return nil
	}
	return f
}

func isElement(n *html.Node, name string) bool { return n.Type == html.ElementNode && n.Data == name }

func attribute(n *html.Node, name string) string {
	for _, a := range n.Attr {
		if a.Key == name {
			return a.Val
		}
	}
	return ""
}

func textOf(element *html.Node) string {
	var words []string
	for n := range element.Descendants() {
		if n.Type == html.TextNode {
			words = append(words, strings.Fields(n.Data)...)
		}
	}
	return strings.Join(words, " ")
}
