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
	// Local is the address that a datagram was sent to, if the socket has several.
	Local netip.Addr

	e      *Endpoint
	stream *stream
	answer *answer // nil if the response is not remembered
	host   string  // sent-by of the top Via
	port   uint16
}

func (e *Endpoint) receiveRequest(req *sip.Request, err error, from origin) {
	in := &Incoming{Request: req, Source: from.flow.Addr, Flow: from.flow, Local: from.local, e: e, stream: from.stream}
	via, ok := in.stampVia()
	if req.IsAck() {
		return
	}
	if !ok {
		why := cmp.Or(err, errors.New("there is no usable Via, so the request cannot be answered (RFC 3261 §18.2.2)"))
		e.reject(Rejection{Peer: in.Source, Request: req, Why: why.Error()})
		return
	}
	if err == nil {
		err = checkMandatory(req)
	}
	if err != nil {
		in.refuse(err)
		return
	}
	a, fresh := e.answers.begin(req, via, in.Source.Addr())
	switch {
	case fresh:
		in.answer = a
		e.observe(req, false)
		e.cfg.Handle(in)
	case a == nil: // RFC 3261 §8.2.2.2
		in.refuse(errMerged)
	default:
		data := e.answers.response(a)
		if data != nil {
			_ = e.write(data, in.Flow, in.Local, in.stream)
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

var errMerged = errors.New("a request with this Call-ID, From tag and CSeq came before, with another Via branch")

func (in *Incoming) refuse(err error) {
	status := sip.StatusBadRequest
	switch {
	case errors.Is(err, errTooLarge):
		status = sip.StatusMessageTooLarge
	case errors.Is(err, errEncoding):
		status = sip.StatusUnsupportedMediaType
	case errors.Is(err, errMerged):
		status = sip.StatusLoopDetected
	}
	res := NewResponse(in.Request, status, "")
	Add(res, "Warning", in.Warning(err.Error()))
	if status == sip.StatusUnsupportedMediaType {
		Add(res, "Accept-Encoding", acceptedEncodings)
	}
	in.Respond(res)
	in.e.reject(Rejection{Peer: in.Source, Request: in.Request, Response: res, Why: err.Error()})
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
		_, rport := Param(top, "rport")
		if !rport && in.stream == nil {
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
		param, rest = cut(rest, ';')
		if strings.EqualFold(param, "rport") {
			param, received = "rport="+strconv.Itoa(int(in.Source.Port())), true
		}
		stamped += ";" + param
	}
	if received {
		stamped += ";received=" + source
	}
	return stamped
}

// ViaPort returns the port that the request's last hop says it listens on.
func (in *Incoming) ViaPort() uint16 { return in.port }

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
		err = in.e.write(data, in.Flow, in.Local, in.stream)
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
		name := h.Name()
		switch {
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
	412: "Conditional Request Failed", 413: "Request Entity Too Large", 415: "Unsupported Media Type", 420: "Bad Extension",
	423: "Interval Too Brief", 480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist",
	482: "Loop Detected", 483: "Too Many Hops", 486: "Busy Here", 488: "Not Acceptable Here", 489: "Bad Event",
	500: "Server Internal Error", 501: "Not Implemented", 503: "Service Unavailable",
	504: "Server Time-out", 513: "Message Too Large", 603: "Decline",
}
