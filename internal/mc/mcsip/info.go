package mcsip

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// AliasStatusRequest is the request type of a subscription to functional aliases.
const AliasStatusRequest = "functional-alias-status-determination"

var services = []string{"mcptt", "mcvideo", "mcdata"}

// InfoTypeOf returns the media type of a service's info part.
func InfoTypeOf(service string) string { return "application/vnd.3gpp." + service + "-info+xml" }

// InfoService returns the service whose info part p is, or "".
func InfoService(p Part) string {
	for _, service := range services {
		if p.Type == InfoTypeOf(service) {
			return service
		}
	}
	return ""
}

func (b *Body) service() string { return cmp.Or(b.Service, "mcptt") }

func (b *Body) infoNamespace() string { return "urn:3gpp:ns:" + b.service() + "Info:1.0" }

// A param is one child of the Params element.
type param struct {
	name, wrapper string
	value         *string
}

// params lists them in the schema's order.
func (b *Body) params() []param {
	s := b.service()
	return []param{
		{s + "-access-token", s + "String", &b.Token},
		{s + "-request-uri", s + "URI", &b.RequestURI},
		{s + "-calling-user-id", s + "URI", &b.CallingUser},
		{s + "-calling-group-id", s + "URI", &b.CallingGroup},
		{s + "-client-id", s + "String", &b.ClientID},
	}
}

func (b *Body) info() []byte {
	service := b.service()
	doc, root := newDocument(service+"info", b.infoNamespace())
	params := root.CreateElement(service + "-Params")
	wrap := func(parent *etree.Element, name, wrapper, value string) {
		e := parent.CreateElement(name)
		e.CreateAttr("type", "Normal")
		e.CreateElement(wrapper).SetText(value)
	}
	for _, p := range b.params() {
		if *p.value != "" {
			wrap(params, p.name, p.wrapper, *p.value)
		}
	}
	if b.RequestType != "" || b.MultipleDevices {
		extensions := params.CreateElement("anyExt")
		if b.RequestType != "" {
			extensions.CreateElement(b.requestTypeName()).SetText(b.RequestType)
		}
		if b.MultipleDevices {
			wrap(extensions, "multiple-devices-ind", service+"Boolean", "true")
		}
	}
	if len(params.Child) == 0 {
		return nil
	}
	return marshal(doc)
}

func (b *Body) requestTypeName() string {
	if b.Service == "mcvideo" {
		return "req-type"
	}
	return "request-type"
}

func newDocument(rootName, namespace string) (*etree.Document, *etree.Element) {
	doc := etree.NewDocument()
	doc.WriteSettings.CanonicalText, doc.WriteSettings.CanonicalAttrVal = true, true
	doc.CreateProcInst("xml", `version="1.0" encoding="UTF-8"`)
	root := doc.CreateElement(rootName)
	root.CreateAttr("xmlns", namespace)
	return doc, root
}

func marshal(doc *etree.Document) []byte {
	data, _ := doc.WriteToBytes() // writing to memory cannot fail
	return data
}

// ReadInfo reads the info part of any service. Along with the *notify.Error for
// an encrypted parameter, it returns those that are in clear.
func ReadInfo(note NoteFunc, p Part) (Body, error) {
	b := Body{Service: InfoService(p)}
	if err := b.readInfo(note, trimXML(note, p.Body)); err != nil {
		return b, badBody(err)
	}
	return b, nil
}

// readInfo goes by local names: the Plugtests figures call the root mcptt-info.
func (b *Body) readInfo(note NoteFunc, part []byte) error {
	service := b.service()
	doc, err := xmldoc.Parse(part)
	if err != nil {
		return fmt.Errorf("the %s-info part is not well-formed: %w", service, err)
	}
	root := doc.Root()
	if !root.Is(b.infoNamespace(), service+"info") {
		note(infoRule, fmt.Sprintf("the root of the %s-info part is %s in %q, not %sinfo in %s",
			service, root.Local(), root.Space(), service, b.infoNamespace()))
	}
	for _, p := range b.params() {
		e := root.Find(xmldoc.Any, p.name)
		switch {
		case !e.Exists():
			continue
		case strings.EqualFold(e.Attr("type"), "Encrypted"):
			err = fmt.Errorf("%s is encrypted, but no MIKEY part has given the key", p.name)
			continue
		case e.FirstChild().Exists():
			e = e.FirstChild()
		default:
			note(infoRule, fmt.Sprintf("the value of %s is not wrapped in %s", p.name, p.wrapper))
		}
		*p.value = strings.Clone(e.Value())
	}
	b.RequestType = strings.Clone(cmp.Or(root.Find(xmldoc.Any, "request-type").Value(), root.Find(xmldoc.Any, "req-type").Value()))
	b.MultipleDevices = isTrue(root.Find(xmldoc.Any, "multiple-devices-ind").FirstChild())
	return err
}

func isTrue(e xmldoc.Element) bool { return e.Value() == "true" || e.Value() == "1" }
