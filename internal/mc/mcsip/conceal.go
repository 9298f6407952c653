package mcsip

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmlsec"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// conceal encrypts what names or belongs to a user or group: each parameter of
// an info part, each entry of a list, each identity in a presence document, and
// each change in a diff.
func conceal(c *xmlsec.Cipher, p Part) ([]byte, error) {
	doc, err := xmldoc.Parse(p.Body)
	if err != nil {
		return nil, err
	}
	var edits []xmldoc.Edit
	encryptContent := func(e xmldoc.Element) {
		edits = append(edits, e.SetAttr("type", "Encrypted"), e.SetInner(c.EncryptContent(e.Inner())))
	}
	root := doc.Root()
	switch p.Type {
	case InfoType, videoInfoType, dataInfoType:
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
	case PresenceType:
		edits = concealPresence(c, root)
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

// identityAttributes gives, for the elements of a presence document, the
// attributes that name a user, a client, a group or an alias.
var identityAttributes = map[string][]string{
	"presence":        {"entity"},
	"tuple":           {"id"},
	"affiliation":     {"group", "client"},
	"functionalAlias": {"functionalAliasID", "user"},
}

func concealPresence(c *xmlsec.Cipher, e xmldoc.Element) (edits []xmldoc.Edit) {
	for _, name := range identityAttributes[e.Local()] {
		if a, ok := e.LookupAttr("", name); ok {
			edits = append(edits, e.SetAttr(name, c.EncryptURI(a.Value)))
		}
	}
	for child := range e.Children() {
		edits = append(edits, concealPresence(c, child)...)
	}
	return edits
}

// isEncryptedData goes by the local name alone, so that an element in the wrong
// namespace is refused instead of being skipped as an unknown one.
func isEncryptedData(e xmldoc.Element) bool { return e.Local() == "EncryptedData" }

// reveal decrypts whatever is encrypted in a part: the whole of it, the content
// of any element, elements, and URIs.
func reveal(c *xmlsec.Cipher, p Part) (Part, error) {
	// What was encrypted as a whole may hold encrypted items itself. In a diff,
	// though, the decrypted content is a user's, and has to stay as it is.
	layers := 3
	if p.Type == notify.DiffType {
		layers = 1
	}
	for range layers {
		doc, err := xmldoc.Parse(bytes.TrimSpace(p.Body))
		if err != nil {
			return p, err
		}
		root := doc.Root()
		if isEncryptedData(root) {
			p.Body, err = c.Decrypt(root)
			if err != nil {
				return p, err
			}
			continue
		}
		if p.Type == encryptedType {
			p.Type = cmp.Or(typeOfRoot[root.Local()], p.Type)
		}
		edits, err := revealElement(c, root, nil)
		if err != nil || len(edits) == 0 {
			return p, err
		}
		p.Body = doc.Apply(edits...)
	}
	return p, nil
}

// typeOfRoot tells what a wholly encrypted part turns out to be.
var typeOfRoot = map[string]string{
	"mcpttinfo": InfoType, "mcvideoinfo": videoInfoType, "mcdatainfo": dataInfoType,
	"resource-lists": notify.ListType, "presence": PresenceType, "poc-settings": SettingsType,
}

// revealElement adds the edits that decrypt e and what is inside it.
func revealElement(c *xmlsec.Cipher, e xmldoc.Element, edits []xmldoc.Edit) ([]xmldoc.Edit, error) {
	for a := range e.Attrs() {
		if a.Prefix == "" && xmlsec.IsEncryptedURI(a.Value) {
			uri, err := c.DecryptURI(a.Value)
			if err != nil {
				return nil, at(e, fmt.Errorf("its %s: %w", a.Local, err))
			}
			edits = append(edits, e.SetAttr(a.Local, uri))
		}
	}
	if e.Local() == "attribute" && !e.FirstChild().Exists() && xmlsec.IsEncryptedURI(e.Text()) {
		value, err := c.DecryptURI(e.Text())
		return append(edits, e.SetText(value)), at(e, err)
	}
	if e.Attr("type") == "Encrypted" && e.Child(xmldoc.Any, "EncryptedData").Exists() {
		edits = append(edits, e.SetAttr("type", "Normal"))
	}
	for child := range e.Children() {
		var err error
		if isEncryptedData(child) {
			var content []byte
			content, err = c.Decrypt(child)
			edits, err = append(edits, child.Replace(string(withoutDeclaration(content)))), at(e, err)
		} else {
			edits, err = revealElement(c, child, edits)
		}
		if err != nil {
			return nil, err
		}
	}
	return edits, nil
}

// withoutDeclaration drops the XML declaration that some libraries put ahead of
// an element that they encrypt.
func withoutDeclaration(content []byte) []byte {
	if !bytes.HasPrefix(content, []byte("<?xml ")) {
		return content
	}
	_, rest, _ := bytes.Cut(content, []byte("?>"))
	return rest
}

// at adds the place of e to an error, unless that is nil.
func at(e xmldoc.Element, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("line %d: <%s>: %w", e.Line(), e.Local(), err)
}

// CheckClear refuses, with a *notify.Error, a body in which something is still
// encrypted: to read it anyway would leave out what the sender asked for.
func CheckClear(parts []Part) error {
	for _, p := range parts {
		if !protected(p) || !bytes.Contains(p.Body, []byte("Encrypted")) && !bytes.Contains(p.Body, []byte(";key-id=")) {
			continue
		}
		doc, err := xmldoc.Parse(bytes.TrimSpace(p.Body))
		if err != nil {
			continue // whoever reads the part says so
		}
		what := findEncrypted(doc.Root())
		if what != "" {
			return forbid(WarnDecryption, "unable to decrypt XML content: the %s part: %s is encrypted, but no MIKEY part has given the key", p.Type, what)
		}
	}
	return nil
}

// findEncrypted describes the first encrypted item in e, or returns "".
func findEncrypted(e xmldoc.Element) string {
	switch {
	case isEncryptedData(e):
		return "all of it"
	case e.Child(xmldoc.Any, "EncryptedData").Exists(), e.Attr("type") == "Encrypted":
		return e.Local()
	}
	for a := range e.Attrs() {
		if xmlsec.IsEncryptedURI(a.Value) {
			return "the " + a.Local + " of " + e.Local()
		}
	}
	for child := range e.Children() {
		what := findEncrypted(child)
		if what != "" {
			return what
		}
	}
	return ""
}
