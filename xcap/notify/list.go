package notify

import (
	"errors"
	"fmt"
	"strings"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

const (
	listNamespace = "urn:ietf:params:xml:ns:resource-lists"
	xmlProlog     = `<?xml version="1.0" encoding="UTF-8"?>` + "\n"
)

// ParseList returns the URIs in a resource list (RFC 5875 §4.4). An empty list
// gives an empty slice, not nil.
func ParseList(body []byte) ([]string, error) {
	doc, err := xmldoc.Parse(body)
	if err != nil {
		return nil, fmt.Errorf("the resource list is not well-formed: %w", err)
	}
	root := doc.Root()
	if root.Local() != "resource-lists" || root.Space() != listNamespace && root.Space() != "" {
		return nil, errors.New("the root of the resource list is not resource-lists in " + listNamespace)
	}
	return appendEntries([]string{}, root)
}

func appendEntries(entries []string, parent xmldoc.Element) (_ []string, err error) {
	for e := range parent.Children() {
		switch {
		case e.Is(parent.Space(), "list"):
			entries, err = appendEntries(entries, e)
			if err != nil {
				return nil, err
			}
		case e.Is(parent.Space(), "entry"):
			if e.Attr("uri") == "" {
				return nil, fmt.Errorf("the entry on line %d of the resource list has no uri", e.Line())
			}
			entries = append(entries, strings.Clone(e.Attr("uri")))
		}
	}
	return entries, nil
}

// MarshalList returns the resource list that subscribes to the given URIs.
func MarshalList(entries []string) []byte {
	b := []byte(xmlProlog + `<resource-lists xmlns="` + listNamespace + `"><list>` + "\n")
	for _, uri := range entries {
		b = append(appendAttr(append(b, "<entry"...), "uri", uri), "/>\n"...)
	}
	return append(b, "</list></resource-lists>"...)
}

func appendAttr(b []byte, name, value string) []byte {
	b = append(append(append(b, ' '), name...), `="`...)
	return append(append(b, xmldoc.EscapeAttr(value)...), '"')
}
