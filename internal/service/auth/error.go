package auth

import (
	"errors"
	"net/http"

	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/oidc"
)

// An Error is the reason why a caller is turned away.
type Error struct {
	Status int    // 401, 403 or 503
	Code   string // of RFC 6750 3.1, if one applies
	Rule   string
	Text   string
}

func (e *Error) Error() string { return e.Text }

// ErrNoCredentials is the refusal of a request that names no sender.
var ErrNoCredentials = &Error{
	Status: http.StatusForbidden, Rule: "TS 24.482 A.2.3",
	Text: "the request has no access token, and no identity asserted by a trusted peer",
}

func invalidToken(text string) *Error {
	return &Error{Status: http.StatusUnauthorized, Code: "invalid_token", Rule: "TS 33.180 B.10", Text: text}
}

// refusal converts any error to an *Error. What is not known to be the caller's
// fault is a 503, so that a handset does not drop a good token.
func refusal(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	if errors.Is(err, oidc.ErrInvalidToken) {
		return invalidToken(err.Error())
	}
	return &Error{Status: http.StatusServiceUnavailable, Text: "the token cannot be checked now: " + err.Error()}
}

// Challenge sets the headers that go with err and returns its status.
func Challenge(h http.Header, err error) (status int) {
	e := refusal(err)
	if e.Code != "" {
		h.Set("WWW-Authenticate", `Bearer error="`+e.Code+`"`)
	}
	if e.Status == http.StatusServiceUnavailable {
		h.Set("Retry-After", "2")
	}
	return e.Status
}

// WriteError answers a request with err, and notes the refusal.
func WriteError(w http.ResponseWriter, r *http.Request, err error) {
	e := refusal(err)
	exchange.Refusal(r.Context(), e.Rule, e.Text)
	http.Error(w, e.Text, Challenge(w.Header(), e))
}
