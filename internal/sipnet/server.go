package sipnet

import (
	"cmp"
	"errors"
	"net/netip"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// Incoming is a request that awaits its one response.
type Incoming struct {
	Request *sip.Request
	Source  netip.AddrPort
	// Flow is where the response goes (RFC 3261 §18.2.2, RFC 3581).
	Flow Flow

	e      *Endpoint
	stream *stream
	answer *answer // nil if the response is not remembered
	host   string  // sent-by of the top Via
	port   uint16
}

func (e *Endpoint) receiveRequest(req *sip.Request, err error, from Flow, s *stream) {
	in := &Incoming{Request: req, Source: from.Addr, Flow: from, e: e, stream: s}
	via, ok := in.stampVia()
	if !ok || req.IsAck() {
		return
	}
	if err == nil {
		err = checkMandatory(req)
	}
	if err != nil {
		in.refuse(err)
		return
	}
	a, fresh := e.answers.begin(req, via)
	switch {
	case fresh:
		in.answer = a
		e.observe(req, false)
		e.cfg.Handle(in)
	case a == nil: // RFC 3261 §8.2.2.2
		in.refuseWith(sip.StatusLoopDetected, "a request with this Call-ID, From tag and CSeq came before, with another Via branch")
	default:
		if data := e.answers.response(a); data != nil {
			_ = e.write(data, in.Flow, s)
		}
	}
}

func checkMandatory(req *sip.Request) error {
	for _, name := range []string{"From", "To", "Call-ID", "CSeq"} {
		if Value(req, name) == "" {
			return errors.New("the " + name + " header field is missing")
		}
	}
	if !strings.EqualFold(strings.TrimSpace(string(req.CSeq().MethodName)), string(req.Method)) {
		return errors.New("the method in CSeq differs from the request's")
	}
	return nil
}

func (in *Incoming) refuse(err error) {
	status := sip.StatusBadRequest
	if errors.Is(err, errTooLarge) {
		status = sip.StatusMessageTooLarge
	}
	in.refuseWith(status, err.Error())
}

func (in *Incoming) refuseWith(status int, why string) {
	res := NewResponse(in.Request, status, "")
	Add(res, "Warning", in.Warning(why))
	in.Respond(res)
}

// stampVia records in the top Via where the request came from (RFC 3261
// §18.2.1), and returns that Via as it was sent.
func (in *Incoming) stampVia() (string, bool) {
	for _, h := range in.Request.Headers() {
		if !strings.EqualFold(h.Name(), "Via") {
			continue
		}
		top, below := cut(h.Value(), ',')
		protocol := Bare(top)
		words := strings.Fields(protocol[strings.LastIndexByte(protocol, '/')+1:])
		if len(words) < 2 {
			return "", false
		}
		in.host, in.port = splitAddress(strings.Join(words[1:], ""))
		in.port = cmp.Or(in.port, in.Flow.Transport.defaultPort())
		if _, rport := Param(top, "rport"); !rport && in.stream == nil {
			in.Flow.Addr = netip.AddrPortFrom(in.Source.Addr(), in.port)
		}
		stamped := in.stamp(top)
		if below != "" {
			stamped += "," + below
		}
		in.Request.ReplaceHeader(sip.NewHeader(h.Name(), stamped))
		return top, true
	}
	return "", false
}

func (in *Incoming) stamp(via string) string {
	source := in.Source.Addr().WithZone("").String()
	received := in.host != source
	stamped, rest := cut(via, ';')
	for rest != "" {
		var param string
		if param, rest = cut(rest, ';'); strings.EqualFold(param, "rport") {
			param, received = "rport="+strconv.Itoa(int(in.Source.Port())), true
		}
		stamped += ";" + param
	}
	if received {
		stamped += ";received=" + source
	}
	return stamped
}

// SentBy reports whether the request's last hop calls itself what hop names.
func (in *Incoming) SentBy(hop Hop) bool {
	return strings.EqualFold(in.host, hop.Host) && in.port == cmp.Or(hop.Port, hop.Transport.defaultPort())
}

// Warning returns the value of a Warning header field that explains a response.
func (in *Incoming) Warning(text string) string {
	const maxText = 400 // keeps the response within one datagram
	if len(text) > maxText {
		text = strings.ToValidUTF8(text[:maxText], "") + "..."
	}
	return "399 " + in.e.sentBy(in.Flow) + " " + Quote(text)
}

// Respond sends the final response, and repeats it for retransmissions.
func (in *Incoming) Respond(res *sip.Response) {
	if res.ContentLength() == nil {
		res.SetBody(nil)
	}
	in.e.observe(res, true)
	data, err := marshal(res)
	if err == nil {
		if in.answer != nil {
			// Nothing is retransmitted on a stream, but a dialog must not be made twice.
			in.e.answers.finish(in.answer, data, in.stream == nil || res.IsSuccess() && in.Request.Method == sip.SUBSCRIBE)
		}
		err = in.e.write(data, in.Flow, in.stream)
	}
	if err != nil {
		in.e.cfg.Log.Debug("SIP response not sent", "peer", in.Source, "error", err)
	}
}

// NewResponse starts the response to req (RFC 3261 §8.2.6.2). If To has no tag
// it gets tag, or else a random one.
func NewResponse(req *sip.Request, status int, tag string) *sip.Response {
	res := sip.NewResponse(status, cmp.Or(reasons[status], "Failed"))
	for _, h := range req.Headers() {
		switch name := h.Name(); {
		case strings.EqualFold(name, "To") && Tag(h.Value()) == "":
			if tag == "" {
				tag = Token()
			}
			Add(res, "To", WithTag(h.Value(), tag))
		case isAny(name, "Via", "From", "To", "Call-ID", "CSeq"), res.IsSuccess() && isAny(name, "Record-Route"):
			res.AppendHeader(h)
		}
	}
	return res
}

func isAny(name string, names ...string) bool {
	for _, n := range names {
		if len(n) == len(name) && strings.EqualFold(name, n) {
			return true
		}
	}
	return false
}

var reasons = map[int]string{
	200: "OK", 204: "No Notification", 400: "Bad Request", 401: "Unauthorized", 403: "Forbidden",
	404: "Not Found", 405: "Method Not Allowed", 406: "Not Acceptable", 408: "Request Timeout",
	413: "Request Entity Too Large", 415: "Unsupported Media Type", 420: "Bad Extension",
	423: "Interval Too Brief", 480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist",
	482: "Loop Detected", 486: "Busy Here", 488: "Not Acceptable Here", 489: "Bad Event",
	500: "Server Internal Error", 501: "Not Implemented", 503: "Service Unavailable",
	504: "Server Time-out", 513: "Message Too Large", 603: "Decline",
}
