package kmsapi

import (
	"errors"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

const redirectNS = "urn:3gpp:ns:mcsecKMSKRR:1.0"

// A Redirect is a KMS Redirect Response (TS 33.180 D.4) that a client received
// in a call and passes on to its KMS.
type Redirect struct {
	Time            time.Time
	CreatorURI      string
	InitiatorURI    string
	InitiatorKMSURI string
	ReceiverURI     string
	ReceiverKMSURI  string
	// InitiatorKMSList and ReceiverKMSList are the KMS URIs that each side
	// could use instead. Empty means any.
	InitiatorKMSList, ReceiverKMSList []string
}

// redirects reads a KrrList, which by the schema is itself one response and by
// the text of D.2.2 holds several.
func (r *reader) redirects(list xmldoc.Element) []Redirect {
	if list.Child(xmldoc.Any, "ReceiverUri").Exists() {
		return []Redirect{r.redirect(list)}
	}
	var all []Redirect
	for e := range list.Descendants() {
		if e.Local() == "KmsRedirectResponse" {
			all = append(all, r.redirect(e))
		}
	}
	return all
}

func (r *reader) redirect(e xmldoc.Element) Redirect {
	return Redirect{
		Time:             r.time(e, "Time"),
		CreatorURI:       r.text(e, "KRRCreatorUri"),
		InitiatorURI:     r.text(e, "InitiatorUri"),
		InitiatorKMSURI:  r.text(e, "InitiatorKmsUri"),
		ReceiverURI:      r.text(e, "ReceiverUri"),
		ReceiverKMSURI:   r.text(e, "ReceiverKmsUri"),
		InitiatorKMSList: values(r.child(e, "InitiatorKmsList"), "KmsUri"),
		ReceiverKMSList:  values(r.child(e, "ReceiverKmsList"), "KmsUri"),
	}
}

// values gives the text of each child of that name.
func values(parent xmldoc.Element, name string) []string {
	var all []string
	for e := range parent.All(xmldoc.Any, name) {
		all = append(all, strings.Clone(e.Value()))
	}
	return all
}

func addRedirects(request *etree.Element, redirects []Redirect) error {
	if len(redirects) > 1 {
		return errors.New("a KmsRequest carries one redirect response at most")
	}
	for _, r := range redirects {
		e := newElement("KrrList", "1.0.0")
		e.CreateAttr("xmlns:krr", redirectNS)
		addTime(e, "krr:Time", r.Time)
		addText(e, "krr:KRRCreatorUri", r.CreatorURI)
		addText(e, "krr:InitiatorUri", r.InitiatorURI)
		addText(e, "krr:InitiatorKmsUri", r.InitiatorKMSURI)
		addText(e, "krr:ReceiverUri", r.ReceiverURI)
		addText(e, "krr:ReceiverKmsUri", r.ReceiverKMSURI)
		addKMSList(e.CreateElement("krr:InitiatorKmsList"), r.InitiatorKMSList)
		addKMSList(e.CreateElement("krr:ReceiverKmsList"), r.ReceiverKMSList)
		request.AddChild(e)
	}
	return nil
}

func addKMSList(list *etree.Element, uris []string) {
	if len(uris) == 0 {
		list.CreateElement("krr:ANY")
	}
	for _, uri := range uris {
		addText(list, "krr:KmsUri", uri)
	}
}
