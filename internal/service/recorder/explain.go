package recorder

import (
	"net/http"
	"slices"
	"strconv"

	"github.com/mcxcore/mcxcore/internal/admin"
)

// explain gives every refusal a reason and a clause. A refusal that is due to a
// limit or an outage cites the definition of its status.
func explain(e *admin.TraceEntry) {
	if e.Internal || e.Status < http.StatusBadRequest {
		return
	}
	if !slices.ContainsFunc(e.Notes, func(n admin.Note) bool { return n.Kind == admin.KindRefusal || n.Kind == admin.KindFault }) {
		e.Notes = append(e.Notes, admin.Note{Kind: admin.KindRefusal, Text: defaultReason(e)})
	}
	for i := range e.Notes {
		n := &e.Notes[i]
		if n.Kind == admin.KindRefusal && n.Rule == "" {
			n.Rule = definition(e.Protocol, e.Status)
		}
	}
}

func defaultReason(e *admin.TraceEntry) string {
	switch {
	case e.Protocol == admin.ProtocolSIP && e.Method == "NOTIFY":
		return "the subscriber turned the NOTIFY down"
	case e.Status == http.StatusMethodNotAllowed:
		return "this path takes no " + e.Method
	}
	return "the request failed with " + strconv.Itoa(e.Status) + "; the response may say more"
}

func definition(protocol string, status int) string {
	class, place := strconv.Itoa(status/100), strconv.Itoa(status%100+1)
	switch {
	case protocol == admin.ProtocolSIP:
		return "RFC 3261 21." + class
	case status == http.StatusTooManyRequests:
		return "RFC 6585 4"
	case status <= http.StatusExpectationFailed:
		return "RFC 9110 15.5." + place
	case status >= http.StatusInternalServerError && status <= http.StatusHTTPVersionNotSupported:
		return "RFC 9110 15.6." + place
	}
	return "RFC 9110 15"
}
