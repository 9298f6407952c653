package mcsip

import (
	"bytes"
	"fmt"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmlsec"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// conceal encrypts what names or belongs to a user or group: each parameter of
// an mcptt-info part, each entry of a list, and each change in a diff.
func conceal(c *xmlsec.Cipher, p Part) ([]byte, error) {
	doc, err := xmldoc.Parse(p.Body)
	if err != nil {
		return nil, err
	}
	var edits []xmldoc.Edit
	encryptContent := func(e xmldoc.Element) {
		edits = append(edits, e.SetAttr("type", "Encrypted"), e.SetInner(c.EncryptContent(e.Inner())))
	}
	switch root := doc.Root(); p.Type {
	case InfoType:
		for e := range root.Descendants() {
			if e.Attr("type") == "Normal" {
				encryptContent(e)
			}
		}
	case notify.ListType:
		for e := range root.Descendants() {
			if e.Local() == "entry" {
				edits = append(edits, e.SetAttr("uri", c.EncryptURI(e.Attr("uri"))))
			}
		}
	case notify.DiffType:
		for e := range root.Children() {
			edits = append(edits, e.SetAttr("sel", c.EncryptURI(e.Attr("sel"))))
			// The schema of RFC 5874 lets <attribute> hold only text.
			if e.Local() == "attribute" && e.Text() != "" {
				edits = append(edits, e.SetText(c.EncryptURI(e.Text())))
			} else if e.FirstChild().Exists() {
				encryptContent(e)
			}
		}
	}
	return doc.Apply(edits...), nil
}

// reveal decrypts whatever is encrypted in a part, wherever it is.
func reveal(c *xmlsec.Cipher, p Part) ([]byte, error) {
	doc, err := xmldoc.Parse(bytes.TrimSpace(p.Body))
	if err != nil {
		return nil, err
	}
	var edits []xmldoc.Edit
	for e := range doc.Root().Descendants() {
		more, err := revealElement(c, e)
		if err != nil {
			return nil, fmt.Errorf("line %d: <%s>: %w", e.Line(), e.Local(), err)
		}
		edits = append(edits, more...)
	}
	return doc.Apply(edits...), nil
}

func revealElement(c *xmlsec.Cipher, e xmldoc.Element) (edits []xmldoc.Edit, err error) {
	for a := range e.Attrs() {
		if a.Prefix == "" && xmlsec.IsEncryptedURI(a.Value) {
			uri, err := c.DecryptURI(a.Value)
			if err != nil {
				return nil, fmt.Errorf("its %s: %w", a.Local, err)
			}
			edits = append(edits, e.SetAttr(a.Local, uri))
		}
	}
	if e.Local() == "attribute" && !e.FirstChild().Exists() && xmlsec.IsEncryptedURI(e.Text()) {
		value, err := c.DecryptURI(e.Text())
		return append(edits, e.SetText(value)), err
	}
	data := e.Child(xmlsec.EncryptionNS, "EncryptedData")
	if !data.Exists() {
		return edits, nil
	}
	if e.Attr("type") == "Encrypted" {
		edits = append(edits, e.SetAttr("type", "Normal"))
	}
	content, err := c.Decrypt(data)
	return append(edits, e.SetInner(string(content))), err
}
