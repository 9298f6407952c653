package sipnet

import (
	"errors"
	"slices"

	"github.com/emiago/sipgo/sip"
)

// A Dialog is one side's state of a dialog (RFC 3261 §12), without sequence numbers.
type Dialog struct {
	CallID string   `json:"call_id"`
	Local  string   `json:"local"`  // From of our requests, with its tag
	Remote string   `json:"remote"` // their To
	Target string   `json:"target"`
	Routes []string `json:"routes,omitempty"`
}

// NextHop is where the dialog's requests go.
func (d *Dialog) NextHop() (Hop, error) {
	if len(d.Routes) > 0 {
		return ParseHop(URI(d.Routes[0]))
	}
	return ParseHop(d.Target)
}

// Request starts a request inside the dialog (RFC 3261 §12.2.1.1).
func (d *Dialog) Request(method sip.RequestMethod, cseq uint32) (*sip.Request, error) {
	target, routes := d.Target, d.Routes
	if len(routes) > 0 {
		first := URI(routes[0])
		_, loose := URIParam(first, "lr")
		if !loose {
			target, routes = first, append(slices.Clone(routes[1:]), "<"+target+">")
		}
	}
	req, err := NewRequest(method, target)
	if err != nil {
		return nil, err
	}
	for _, route := range routes {
		Add(req, "Route", route)
	}
	Add(req, "From", d.Local)
	Add(req, "To", d.Remote)
	Add(req, "Call-ID", d.CallID)
	req.AppendHeader(&sip.CSeqHeader{SeqNo: cseq, MethodName: method})
	return req, nil
}

// ContactOf returns the remote target that a message gives, or "".
func ContactOf(m sip.Message) (string, error) {
	contacts := Values(m, "Contact")
	if len(contacts) == 0 {
		return "", nil
	}
	if len(contacts) > 1 {
		return "", errors.New("there is more than one Contact")
	}
	return URI(contacts[0]), nil
}

// SetBody completes a message.
func SetBody(m sip.Message, contentType string, body []byte) {
	if len(body) > 0 {
		Add(m, "Content-Type", contentType)
	}
	m.SetBody(body)
}

// EndsSubscription reports whether a failure status inside a dialog means that
// the peer holds no subscription any more (RFC 6665 §4.1.2.2, §4.2.2).
func EndsSubscription(status int) bool {
	switch status {
	case 404, 405, 410, 416, 480, 481, 482, 483, 484, 485, 489, 501, 604:
		return true
	}
	return false
}
