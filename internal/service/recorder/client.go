package recorder

import (
	"net/http"

	"github.com/mcxcore/mcxcore/internal/admin"
)

// The functions of this file redact what a client sends and receives, by the
// rules of the trace. idms says that the other end is an IdMS.

// RedactRequest returns an outgoing request with at most maxBody bytes of its body.
func RedactRequest(req *http.Request, body []byte, maxBody int, idms bool) admin.TraceMessage {
	shown, kept := *req, &capture{room: maxBody}
	shown.RequestURI = req.URL.RequestURI()
	_, _ = kept.Write(body) // it does not fail
	return requestMessage(entryAt(idms), &shown, kept)
}

// RedactResponse returns a response with the start of its body.
func RedactResponse(resp *http.Response, start []byte, idms bool) admin.TraceMessage {
	e := entryAt(idms)
	e.Status = resp.StatusCode
	return responseMessage(e, resp.Proto, resp.Header, &capture{kept: start, omitted: max(int(resp.ContentLength)-len(start), 0)})
}

// RedactSIP returns a SIP message with at most maxBody bytes of its body.
func RedactSIP(wire string, maxBody int) admin.TraceMessage {
	return (&Recorder{maxBody: maxBody}).sipMessage(wire)
}

func entryAt(idms bool) (e admin.TraceEntry) {
	if idms {
		e.Service = admin.IdMS
	}
	return e
}
