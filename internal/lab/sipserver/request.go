package sipserver

import (
	"fmt"
	"strconv"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// A Registration is one handset's binding, as far as others than the registrar
// need it. It is safe for concurrent use.
type Registration struct {
	ID, IMPU string

	route atomic.Pointer[Route]
	ended atomic.Pointer[string]
}

// A Route is how a handset is reached.
type Route struct {
	Hop    sipnet.Hop
	Target string // the Request-URI of a request outside any dialog
}

// Route returns the way by which the handset last registered.
func (r *Registration) Route() Route { return *r.route.Load() }

// SetRoute must be called before the registration is shared.
func (r *Registration) SetRoute(route Route) { r.route.Store(&route) }

// End marks the registration as over, by an event of RFC 3680 §4.7. Its route
// stays, for last NOTIFYs.
func (r *Registration) End(event string) { r.ended.Store(&event) }

// Ended reports whether End has been called.
func (r *Registration) Ended() bool { return r.ended.Load() != nil }

// EndedBy returns the event that End was given.
func (r *Registration) EndedBy() string { return *r.ended.Load() }

// A Request is a received request that awaits its response.
type Request struct {
	*sipnet.Incoming

	// Registration is the sender's. It is nil until the registrar has found it.
	Registration *Registration
	// SideFlow is set if the request came from the registered address but by
	// another transport, as a large one does (RFC 3261 §18.1.1). Another program
	// at that address could have sent it, so it inherits no right.
	SideFlow bool
	// Clear is the body as it was before a CSK protected it, for the trace.
	Clear []byte

	after []func()
}

// Header returns the first header field of that name, or "".
func (r *Request) Header(name string) string { return sipnet.Value(r.Request, name) }

// Event returns the event package that the request names.
func (r *Request) Event() string { return sipnet.Bare(r.Header("Event")) }

// InDialog reports whether the request belongs to a dialog.
func (r *Request) InDialog() bool { return sipnet.Tag(r.Header("To")) != "" }

// Side returns the request's flow if that is a side flow.
func (r *Request) Side() sipnet.Flow {
	if r.SideFlow {
		return r.Flow
	}
	return sipnet.Flow{}
}

// Reply starts a response.
func (r *Request) Reply(status int) *sip.Response { return sipnet.NewResponse(r.Request, status, "") }

// AfterResponse has fn called once the response has been sent, whatever it is.
// With a nil Request, that is at once.
func (r *Request) AfterResponse(fn func()) {
	if r == nil {
		fn()
		return
	}
	r.after = append(r.after, fn)
}

// Refuse returns the error by which a handler refuses a request.
func Refuse(status int, rule, format string, args ...any) *notify.Error {
	return &notify.Error{Status: status, Rule: rule, Text: fmt.Sprintf(format, args...)}
}

// With adds a header field to a refusal.
func With(e *notify.Error, name, value string) *notify.Error {
	e.Header = append(e.Header, sip.NewHeader(name, value))
	return e
}

// warningTexts are those of TS 24.379 4.4, TS 24.281 4.4 and TS 24.282 4.9.
var warningTexts = map[int]string{
	101: "service authorisation failed",
	136: "authentication of the MIKEY-SAKKE I_MESSAGE failed",
	139: "integrity protection check failed",
	140: "unable to decrypt XML content",
	141: "user unknown to the participating function",
	164: "maximum number of service authorizations reached",
	166: "maximum number of service authorizations reached",
	201: "user not authorized to change the functional alias status",
	228: "maximum number of service authorizations reached",
}

// refusal is the one place where an error becomes a response. The standard's
// warning comes first and exactly as it is worded there; the reason follows.
func (r *Request) refusal(e *notify.Error) *sip.Response {
	res := r.Reply(e.Status)
	for _, h := range e.Header {
		res.AppendHeader(h)
	}
	if e.Warning != 0 {
		sipnet.Add(res, "Warning", r.Warning(strconv.Itoa(e.Warning)+" "+warningTexts[e.Warning]))
	}
	sipnet.Add(res, "Warning", r.Warning(e.Text))
	if e.Status == sip.StatusServiceUnavailable {
		sipnet.Add(res, "Retry-After", "2")
	}
	return res
}
