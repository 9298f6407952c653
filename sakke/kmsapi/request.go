package kmsapi

import (
	"cmp"
	"strings"
	"time"
)

const requestVersion = "1.1.0"

// A Request is a KmsRequest (TS 33.180 D.2.2), the optional body of a POST. The
// URL says what is asked for; the body exists to be signed.
type Request struct {
	ID       string // the Id attribute; a fresh one makes equal requests differ
	UserURI  string
	KMSURI   string
	Time     time.Time
	ClientID string // optional
	DeviceID string // optional
	URL      string // ClientReqUrl: where the request is sent

	// Redirects is the KrrList. The schema has room for one only.
	Redirects []Redirect
	// ClientError is a problem that the client reports to the KMS.
	ClientError *Error

	// Envelope tells whether the request lies in a SignedKmsRequest.
	Envelope bool
	// Deviations lists what ParseRequest tolerated.
	Deviations []Deviation

	frame frame
}

// ParseRequest reads a KmsRequest or a SignedKmsRequest. It checks no signature.
func ParseRequest(data []byte) (*Request, error) {
	root, err := parseRoot(data)
	if err != nil {
		return nil, err
	}
	var r reader
	f, envelope := r.open(root, "KmsRequest")
	e := f.payload
	req := &Request{
		ID:          strings.Clone(e.Attr("Id")),
		UserURI:     r.text(e, "UserUri"),
		KMSURI:      r.text(e, "KmsUri"),
		Time:        r.time(e, "Time"),
		ClientID:    r.text(e, "ClientId"),
		DeviceID:    r.text(e, "DeviceId"),
		URL:         r.text(e, "ClientReqUrl"),
		Redirects:   r.redirects(r.child(e, "KrrList")),
		ClientError: r.problem(e, "ClientError"),
		Envelope:    envelope,
		frame:       f,
	}
	r.order(e, "UserUri", "KmsUri", "Time", "ClientId", "DeviceId", "ClientReqUrl", "KrrList", "ClientError")
	v := e.Attr("Version")
	if v != "" && v != requestVersion {
		r.note(schemaRule, "<KmsRequest> has Version %q, not %s", v, requestVersion)
	}
	if envelope && !req.Signed() {
		r.note(schemaRule, "<SignedKmsRequest> has no <Signature>")
	}
	if r.err != nil {
		return nil, r.err
	}
	req.Deviations = r.deviations
	return req, nil
}

// Signed reports whether a parsed request came with a signature, valid or not.
func (r *Request) Signed() bool { return r.frame.signature.Exists() }

// Verify checks that a parsed request was signed with sec. It returns the MAC,
// by which a KMS knows the request if it comes again. Whether the request is
// fresh and meant for this KMS and URL is left to the caller.
func (r *Request) Verify(sec *Security) (mac []byte, err error) {
	return r.frame.verify(sec, r.UserURI)
}

// Marshal writes the request, signed unless sec is nil.
func (r *Request) Marshal(sec *Security) ([]byte, error) {
	if sec != nil {
		if err := sec.check(); err != nil {
			return nil, err
		}
	}
	e := newElement("KmsRequest", requestVersion)
	e.CreateAttr("Id", cmp.Or(r.ID, "request"))
	addText(e, "UserUri", r.UserURI)
	addText(e, "KmsUri", r.KMSURI)
	addTime(e, "Time", r.Time)
	addOptional(e, "ClientId", r.ClientID)
	addOptional(e, "DeviceId", r.DeviceID)
	addText(e, "ClientReqUrl", r.URL)
	if err := addRedirects(e, r.Redirects); err != nil {
		return nil, err
	}
	addProblem(e, "ClientError", r.ClientError)
	return marshalMessage(e, r.Envelope, sec, r.UserURI)
}
