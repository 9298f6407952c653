package notify

import (
	"errors"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/sipnet"
)

// A leg is one side's state of a dialog (RFC 3261 §12), bar sequence numbers.
// Its fields are exported for the record in a Store.
type leg struct {
	CallID string   `json:"call_id"`
	Local  string   `json:"local"`  // From of our requests, with its tag
	Remote string   `json:"remote"` // their To
	Target string   `json:"target"`
	Routes []string `json:"routes,omitempty"`
}

// nextHop is where the dialog's requests go.
func (l *leg) nextHop() (sipnet.Hop, error) {
	if len(l.Routes) > 0 {
		return sipnet.ParseHop(sipnet.URI(l.Routes[0]))
	}
	return sipnet.ParseHop(l.Target)
}

// request starts a request inside the dialog (RFC 3261 §12.2.1.1).
func (l *leg) request(method sip.RequestMethod, cseq uint32) (*sip.Request, error) {
	target, routes := l.Target, l.Routes
	if len(routes) > 0 {
		first := sipnet.URI(routes[0])
		if _, loose := sipnet.URIParam(first, "lr"); !loose {
			target, routes = first, append(slices.Clone(routes[1:]), "<"+target+">")
		}
	}
	req, err := sipnet.NewRequest(method, target)
	if err != nil {
		return nil, err
	}
	for _, route := range routes {
		sipnet.Add(req, "Route", route)
	}
	sipnet.Add(req, "From", l.Local)
	sipnet.Add(req, "To", l.Remote)
	sipnet.Add(req, "Call-ID", l.CallID)
	req.AppendHeader(&sip.CSeqHeader{SeqNo: cseq, MethodName: method})
	return req, nil
}

// contactOf returns the remote target that a message gives, or "".
func contactOf(m sip.Message) (string, error) {
	contacts := sipnet.Values(m, "Contact")
	if len(contacts) == 0 {
		return "", nil
	}
	if len(contacts) > 1 {
		return "", errors.New("there is more than one Contact")
	}
	return sipnet.URI(contacts[0]), nil
}

// setBody completes a request.
func setBody(req *sip.Request, contentType string, body []byte) {
	if len(body) > 0 {
		sipnet.Add(req, "Content-Type", contentType)
	}
	req.SetBody(body)
}
