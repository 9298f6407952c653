package exam

import (
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
)

// exchanges are one handset's trace entries, in order of time.
type exchanges []trace.Entry

// A match picks exchanges.
type match func(trace.Entry) bool

func (x exchanges) has(m match) bool { return slices.ContainsFunc(x, m) }

func (x exchanges) where(m match) exchanges {
	return slices.DeleteFunc(slices.Clone(x), not(m))
}

// first returns the first exchange that matches, alone, or none.
func (x exchanges) first(m match) exchanges {
	found := x.from(m)
	return found[:min(len(found), 1)]
}

// last returns the last exchange that matches, alone, or none.
func (x exchanges) last(m match) exchanges {
	found := x.where(m)
	return found[max(len(found)-1, 0):]
}

// from returns the exchanges from the first that matches on, or none.
func (x exchanges) from(m match) exchanges {
	i := slices.IndexFunc(x, m)
	if i < 0 {
		return nil
	}
	return slices.Clip(x[i:])
}

// after returns the exchanges that follow the first that matches.
func (x exchanges) after(m match) exchanges {
	found := x.from(m)
	return found[min(len(found), 1):]
}

func not(m match) match { return func(e trace.Entry) bool { return !m(e) } }

func allOf(all ...match) match {
	return func(e trace.Entry) bool { return !slices.ContainsFunc(all, func(m match) bool { return !m(e) }) }
}

func anyOf(all ...match) match {
	return func(e trace.Entry) bool { return slices.ContainsFunc(all, func(m match) bool { return m(e) }) }
}

func did(actions ...trace.Action) match {
	return func(e trace.Entry) bool { return slices.Contains(actions, e.Action) }
}

func at(services ...admin.Service) match {
	return func(e trace.Entry) bool { return slices.Contains(services, e.Service) }
}

// about matches an exchange that names a document whose path holds text.
func about(text string) match {
	return func(e trace.Entry) bool {
		return slices.ContainsFunc(e.Documents, func(d trace.Document) bool { return strings.Contains(d.Path, text) })
	}
}

// requestHolds and responseHolds search a message's head and its body.
func requestHolds(text string) match {
	return func(e trace.Entry) bool {
		return strings.Contains(e.Request.Head, text) || strings.Contains(e.Request.Body, text) || strings.Contains(e.Request.Clear, text)
	}
}

func responseHolds(text string) match {
	return func(e trace.Entry) bool {
		return strings.Contains(e.Response.Head, text) || strings.Contains(e.Response.Body, text)
	}
}

// observation returns the rest of the entry's observation that begins with prefix.
func observation(e trace.Entry, prefix string) (string, bool) {
	for _, n := range e.Notes {
		rest, found := strings.CutPrefix(n.Text, prefix)
		if found && n.Kind == admin.KindObservation {
			return rest, true
		}
	}
	return "", false
}

func observed(prefix string) match {
	return func(e trace.Entry) bool {
		_, found := observation(e, prefix)
		return found
	}
}

// noted matches an exchange with a note of any kind that holds text.
func noted(text string) match {
	return func(e trace.Entry) bool {
		return slices.ContainsFunc(e.Notes, func(n admin.Note) bool { return strings.Contains(n.Text, text) })
	}
}

func anything(trace.Entry) bool     { return true }
func succeeded(e trace.Entry) bool  { return !e.Failed() }
func struck(e trace.Entry) bool     { return e.Note(admin.KindFault) != nil }
func hasFinding(e trace.Entry) bool { return slices.ContainsFunc(e.Notes, isHandsetsFinding) }
func overHTTP(e trace.Entry) bool   { return e.Protocol == admin.ProtocolHTTP }

// isHandsetsFinding leaves out the finding that the lab has no SIP credentials for
// the handset, which is about the lab's provisioning.
func isHandsetsFinding(n admin.Note) bool {
	return n.Kind == admin.KindFinding && n.Rule != "TS 33.203 6.1"
}

// direct matches an HTTP request that did not come through the proxy.
func direct(e trace.Entry) bool { return overHTTP(e) && e.Peer != trace.Host(e.Peer) }

// byHandset matches a request that the handset sent.
func byHandset(e trace.Entry) bool { return e.Protocol != admin.ProtocolLab && !e.Outgoing() }

// leaves matches a request that ends a subscription, a publication or a registration.
func leaves(e trace.Entry) bool {
	return trace.Field(e.Request, "Expires") == "0" || strings.Contains(trace.Field(e.Request, "Contact"), "expires=0")
}

// beginsSwitchOn leaves out the SIP with which a handset keeps or ends an earlier session.
func beginsSwitchOn(e trace.Entry) bool { return overHTTP(e) || e.Protocol == admin.ProtocolTLS }

// handsetsFault matches an exchange that failed because of what the handset sent,
// or of how it answered.
func handsetsFault(e trace.Entry) bool {
	if e.Outgoing() {
		return e.Failed() && answered(e)
	}
	const tooManyRequests = 429
	return e.Failed() && !struck(e) && e.Status < 500 && e.Status != tooManyRequests
}

// answered leaves out the statuses with which an IMS reports that it cannot reach
// the handset (RFC 3261 16.7, 16.9).
func answered(e trace.Entry) bool {
	unreachable := e.Outgoing() && slices.Contains([]int{408, 480, 500, 503}, e.Status)
	return e.Status != 0 && !unreachable
}

// notStale leaves out a NOTIFY in a dialog that an earlier switch-on may have left
// behind. No such dialog is about the group that a case has just made.
func notStale(e trace.Entry) bool {
	const noSuchDialog = 481
	return e.Status != noSuchDialog || about(groupPrefix)(e)
}
