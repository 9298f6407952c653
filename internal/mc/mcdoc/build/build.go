// Package build writes the documents that provisioning originates: user
// profiles, group documents and the configurations of a whole site.
//
// A New function makes a document from nothing. Its Update twin splices the
// same settings into a stored document and keeps every other byte, so it
// returns its input when there is nothing to change. Its Read twin recovers
// the settings. Booleans are always spelt true or false, since some clients
// read 1 as false.
package build

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"github.com/beevik/etree"
)

const (
	declaration = `<?xml version="1.0" encoding="UTF-8"?>` + "\n"
	indentStep  = "  "
)

// el makes an element. Nil children are left out.
func el(name string, children ...*etree.Element) *etree.Element {
	return add(etree.NewElement(name), children...)
}

func add(parent *etree.Element, children ...*etree.Element) *etree.Element {
	for _, child := range children {
		if child != nil {
			parent.AddChild(child)
		}
	}
	return parent
}

func leaf(name, text string) *etree.Element {
	e := etree.NewElement(name)
	e.SetText(text)
	return e
}

func truth(name string, value bool) *etree.Element { return leaf(name, strconv.FormatBool(value)) }

func number[N int | uint8](name string, n N) *etree.Element { return leaf(name, strconv.Itoa(int(n))) }

// leaves makes one element for each name=value in a list separated by spaces.
func leaves(pairs string) []*etree.Element {
	var list []*etree.Element
	for pair := range strings.FieldsSeq(pairs) {
		name, value, _ := strings.Cut(pair, "=")
		list = append(list, leaf(name, value))
	}
	return list
}

// attr sets attributes, given as name and value in turn.
func attr(e *etree.Element, pairs ...string) *etree.Element {
	for i := 0; i+1 < len(pairs); i += 2 {
		e.CreateAttr(pairs[i], pairs[i+1])
	}
	return e
}

func english(e *etree.Element) *etree.Element { return attr(e, "xml:lang", "en") }

func indexed(e *etree.Element, index int) *etree.Element {
	return attr(e, "index", strconv.Itoa(index))
}

func when(condition bool, e *etree.Element) *etree.Element {
	if !condition {
		return nil
	}
	return e
}

// derivedID gives an identity a stable ProSe identifier of n octets.
func derivedID(id string, n int) string {
	sum := sha256.Sum256([]byte(id))
	return strings.ToUpper(hex.EncodeToString(sum[:n]))
}

// document serialises root with its default namespace and the given prefixes.
func document(root *etree.Element, namespace string, prefixes ...string) []byte {
	attrs := root.Attr
	root.Attr = nil
	root.CreateAttr("xmlns", namespace)
	for _, prefix := range prefixes {
		root.CreateAttr("xmlns:"+prefix, namespaces[prefix])
	}
	root.Attr = append(root.Attr, attrs...)

	var out bytes.Buffer
	out.WriteString(declaration)
	write(&out, root, "\n")
	out.WriteByte('\n')
	return out.Bytes()
}

// write serialises e. margin is the line break and indentation that precede
// it, or empty to write it on one line.
func write(out *bytes.Buffer, e *etree.Element, margin string) {
	if margin != "" {
		indent(e, margin)
	}
	e.WriteTo(out, &etree.WriteSettings{CanonicalText: true, CanonicalAttrVal: true})
}

func indent(e *etree.Element, margin string) {
	children := e.ChildElements()
	if len(children) == 0 {
		return
	}
	inner := margin + indentStep
	e.Child = make([]etree.Token, 0, 2*len(children)+1)
	for _, child := range children {
		indent(child, inner)
		e.Child = append(e.Child, etree.NewText(inner), child)
	}
	e.Child = append(e.Child, etree.NewText(margin))
}

func wrongRoot(want string) error { return fmt.Errorf("the document's root is not <%s>", want) }
