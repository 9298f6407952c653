package provider

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/ory/fosite"
)

// A Report says how a request went. It holds no secret.
type Report struct {
	// Who is the service ID, login or server, if it became known.
	Who string
	// Findings are the departures from the standards that were seen.
	Findings []Note
	// Refusal is why the request failed, or nil.
	Refusal *Note
}

// A Note is a remark in words, with the clause that it rests on.
type Note struct{ Rule, Text string }

// notes collects the report of one request.
type notes struct {
	Report
	dialect Dialect
}

func (n *notes) finding(rule, format string, args ...any) {
	n.Findings = append(n.Findings, Note{rule, fmt.Sprintf(format, args...)})
}

// identify notes whom the request is for, and takes the user's dialect.
func (n *notes) identify(u *User) {
	n.Who = u.label()
	if u.Dialect.Name != "" {
		n.dialect = u.Dialect
	}
}

// refuseIfStrict refuses the first finding under a strict dialect.
func (n *notes) refuseIfStrict() error {
	if !n.dialect.Strict || len(n.Findings) == 0 {
		return nil
	}
	first := n.Findings[0]
	n.Findings = n.Findings[1:]
	return refuse(fosite.ErrInvalidRequest, first.Rule, "%s, which the strict dialect refuses", first.Text)
}

// refused notes err as the end of the request.
func (n *notes) refused(err error) *refusal {
	r := asRefusal(err)
	n.Refusal = &Note{r.Rule, r.Text}
	if r.status == http.StatusServiceUnavailable && r.cause != nil {
		n.Refusal.Text = r.cause.Error()
	}
	return r
}

// A refusal is an OAuth error with our own description. errors.As still finds it
// after fosite has wrapped it.
type refusal struct {
	Note
	status int
	code   string
	cause  error // what fosite needs to recognize, or the fault behind a 503
}

func (r *refusal) Error() string { return r.Text }
func (r *refusal) Unwrap() error { return r.cause }

func refuse(kind *fosite.RFC6749Error, rule, format string, args ...any) *refusal {
	return &refusal{Note: Note{rule, fmt.Sprintf(format, args...)}, status: kind.CodeField, code: kind.ErrorField}
}

// refuseWith refuses with a status of HTTP's that OAuth has no error code for.
func refuseWith(status int, format string, args ...any) *refusal {
	r := refuse(fosite.ErrInvalidRequest, "", format, args...)
	r.status = status
	return r
}

func (r *refusal) because(cause error) *refusal {
	r.cause = cause
	return r
}

// fault marks a failure of the directory, the storage or the keys. It must not
// look like invalid_grant, on which handsets sign their user out.
func fault(err error) error {
	if _, ours := errors.AsType[*refusal](err); ours || err == nil {
		return err
	}
	return unavailable(err)
}

// isFault reports whether err is a failure of ours, and not a refusal of the request.
func isFault(err error) bool {
	return err != nil && asRefusal(err).status == http.StatusServiceUnavailable
}

func unavailable(cause error) *refusal {
	return refuse(fosite.ErrTemporarilyUnavailable, "", "the server cannot answer now; try again shortly").because(cause)
}

func asRefusal(err error) *refusal {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r
	}
	if e, ok := errors.AsType[*fosite.RFC6749Error](err); ok {
		return refuse(e, "RFC 6749", "%s", cmp.Or(e.HintField, e.DescriptionField)).because(err)
	}
	return unavailable(err)
}

// description is the text in the characters that RFC 6749 5.2 allows.
func (r *refusal) description() string {
	return strings.Map(func(c rune) rune {
		switch {
		case c == '"':
			return '\''
		case c < ' ' || c > '~' || c == '\\':
			return '?'
		}
		return c
	}, r.Text)
}

func (r *refusal) setHeaders(h http.Header) {
	switch {
	case r.status == http.StatusServiceUnavailable || r.status == http.StatusTooManyRequests:
		h.Set("Retry-After", "5")
	case r.code == invalidToken.ErrorField:
		h.Set("WWW-Authenticate", `Bearer error="invalid_token"`)
	case r.status == http.StatusUnauthorized:
		h.Set("WWW-Authenticate", `Basic realm="idms"`)
	}
}

var invalidToken = &fosite.RFC6749Error{ErrorField: "invalid_token", CodeField: http.StatusUnauthorized}

func writeJSONError(w http.ResponseWriter, r *refusal) {
	r.setHeaders(w.Header())
	writeJSON(w, r.status, struct {
		Code        string `json:"error"`
		Description string `json:"error_description"`
	}{r.code, r.description()})
}

func writeJSON[T any](w http.ResponseWriter, status int, v T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(v) // fails only if the client has gone
}
