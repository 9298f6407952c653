package kmsapi

import (
	"errors"
	"strconv"
	"time"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmlsec"
)

const responseVersion = "1.0.0"

// A Response is a KmsResponse (TS 33.180 D.3.1). One of Init, KeySets,
// CertCache, Lookup and Error is set, or none in a plain acknowledgement.
type Response struct {
	UserURI string
	KMSURI  string
	Time    time.Time
	KMSID   string // optional
	URL     string // ClientReqUrl: that of the request being answered

	Init      *Certificate
	KeySets   []KeySet
	CertCache *CertCache
	Lookup    *Lookup
	Error     *Error

	// NewTransportKey and NewIntegrityKey replace the shared keys. They go with
	// Init or KeySets, wrapped under the current transport key.
	NewTransportKey, NewIntegrityKey *SharedKey

	// Envelope tells whether the response lies in a SignedKmsResponse, which it
	// may without a signature.
	Envelope bool
	// Deviations lists what ParseResponse tolerated.
	Deviations []Deviation
}

// A CertCache is a KmsCertCache: certificates other than the current root.
type CertCache struct {
	// Number changes whenever the KMS's set of certificates does. Zero is none.
	Number       uint64
	Certificates []Certificate
}

// A Lookup says which KMS serves a URI. The published schema has no such
// message, so it is written as an extension; it is read in any namespace.
type Lookup struct {
	UserURI string
	KMSURI  string
}

// ParseResponse reads a KmsResponse or a SignedKmsResponse.
//
// Given sec, it insists on a valid signature and unwraps the keys. The one
// exception is an unsigned response that holds an Error: a KMS may not know
// whose key to sign it with. Of such a response only Error is returned.
// Without sec, no signature is checked.
func ParseResponse(data []byte, sec *Security) (*Response, error) {
	root, err := parseRoot(data)
	if err != nil {
		return nil, err
	}
	var r reader
	f, envelope := r.open(root, "KmsResponse")
	e := f.payload
	resp := &Response{
		UserURI:  r.text(e, "UserUri"),
		KMSURI:   r.text(e, "KmsUri"),
		Time:     r.time(e, "Time"),
		KMSID:    r.text(e, "KmsId"),
		URL:      r.text(e, "ClientReqUrl"),
		Error:    r.problem(e, "KmsError"),
		Envelope: envelope,
	}
	if r.err != nil {
		return nil, r.err
	}
	if sec != nil {
		if resp.Error != nil && !f.signature.Exists() {
			return &Response{Error: resp.Error, Envelope: envelope}, nil
		}
		if _, err := f.verify(sec, resp.UserURI); err != nil {
			return nil, err
		}
	}
	r.order(e, "UserUri", "KmsUri", "Time", "KmsId", "ClientReqUrl", "KmsMessage", "KmsError")
	r.message(resp, r.child(e, "KmsMessage").FirstChild(), sec.wrapper(resp.UserURI))
	if r.err != nil {
		return nil, r.err
	}
	resp.Deviations = r.deviations
	return resp, nil
}

// message reads the child of KmsMessage into resp.
func (r *reader) message(resp *Response, e xmldoc.Element, w *wrapper) {
	switch e.Local() {
	case "KmsInit":
		all := r.certificates(e)
		if len(all) != 1 {
			r.fail("line %d: <KmsInit> has %d certificates, not one", e.Line(), len(all))
			return
		}
		resp.Init = &all[0]
	case "KmsKeyProv":
		for set := range e.All(xmldoc.Any, "KmsKeySet") {
			resp.KeySets = append(resp.KeySets, r.keySet(set, w))
		}
	case "KmsCertCache":
		number, _ := strconv.ParseUint(e.Attr("CacheNum"), 10, 64) // zero when absent
		resp.CertCache = &CertCache{Number: number, Certificates: r.certificates(e)}
	case "KmsLookup":
		resp.Lookup = &Lookup{UserURI: r.text(e, "UserUri"), KMSURI: r.text(e, "KmsUri")}
	}
	if w != nil {
		resp.NewTransportKey = r.newKey(e.Child(xmldoc.Any, "NewTransportKey"), w)
		resp.NewIntegrityKey = r.newKey(e.Child(xmldoc.Any, "NewIntegrityKey"), w)
	}
}

func (r *reader) newKey(e xmldoc.Element, w *wrapper) *SharedKey {
	if !e.Exists() {
		return nil
	}
	name := r.text(e.FirstChild(), "CarriedKeyName")
	id, ok := xmlsec.KeyID(name)
	if !ok {
		r.note("TS 33.180 D.1", "<%s> is ignored: its CarriedKeyName %q is not a 32-bit identifier in base64", e.Local(), name)
		return nil
	}
	return &SharedKey{ID: id, Secret: r.unwrap(w, e, SharedKeySize)}
}

// Marshal writes the response. Given sec, it wraps the keys and signs;
// otherwise the keys are in clear.
func (r *Response) Marshal(sec *Security) ([]byte, error) {
	if sec != nil {
		if err := sec.check(); err != nil {
			return nil, err
		}
	}
	e := newElement("KmsResponse", responseVersion)
	e.CreateAttr("Id", "response")
	addText(e, "UserUri", r.UserURI)
	addText(e, "KmsUri", r.KMSURI)
	addTime(e, "Time", r.Time)
	addOptional(e, "KmsId", r.KMSID)
	addText(e, "ClientReqUrl", r.URL)

	w := sec.wrapper(r.UserURI)
	message, err := r.message(w)
	if err != nil {
		return nil, err
	}
	if err := r.addNewKeys(message, w); err != nil {
		return nil, err
	}
	if message != nil {
		e.CreateElement("KmsMessage").AddChild(message)
	}
	addProblem(e, "KmsError", r.Error)
	return marshalMessage(e, r.Envelope, sec, r.UserURI)
}

// message builds the child of KmsMessage, or nil if there is none.
func (r *Response) message(w *wrapper) (*etree.Element, error) {
	var e *etree.Element
	switch {
	case r.Init != nil:
		e = newElement("KmsInit", responseVersion)
		e.AddChild(r.Init.element())
	case r.KeySets != nil:
		e = newElement("KmsKeyProv", responseVersion)
		for i := range r.KeySets {
			set, err := r.KeySets[i].element(w)
			if err != nil {
				return nil, err
			}
			e.AddChild(set)
		}
	case r.CertCache != nil:
		e = newElement("KmsCertCache", responseVersion)
		if r.CertCache.Number != 0 {
			e.CreateAttr("CacheNum", strconv.FormatUint(r.CertCache.Number, 10))
		}
		for i := range r.CertCache.Certificates {
			e.AddChild(r.CertCache.Certificates[i].element())
		}
	case r.Lookup != nil:
		e = newElement("KmsLookup", responseVersion)
		e.CreateAttr("xmlns", extensionNS)
		addText(e, "UserUri", r.Lookup.UserURI)
		addText(e, "KmsUri", r.Lookup.KMSURI)
	}
	return e, nil
}

func (r *Response) addNewKeys(message *etree.Element, w *wrapper) error {
	for _, k := range []struct {
		name string
		key  *SharedKey
	}{{"NewTransportKey", r.NewTransportKey}, {"NewIntegrityKey", r.NewIntegrityKey}} {
		if k.key == nil {
			continue
		}
		if w == nil || r.Init == nil && r.KeySets == nil {
			return errors.New("a new shared key needs the current one, and goes with Init or KeySets only")
		}
		message.CreateAttr("xsi:type", message.Tag+"TkIkType")
		if err := w.addWrapped(message, k.name, k.key.Secret, xmlsec.KeyName(k.key.ID)); err != nil {
			return err
		}
	}
	return nil
}
