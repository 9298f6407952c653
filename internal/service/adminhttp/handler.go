// Package adminhttp is the server side of the admin API: it turns typed
// functions into HTTP handlers, and their errors into answers.
package adminhttp

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"

	"github.com/go-chi/chi/v5"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/store"
)

// maxRequest bounds the body of an admin request, in bytes.
const maxRequest = 16 << 20

// JSON makes a handler of fn. It decodes the body, if any, into In, and answers
// with Out (204 for admin.None) or with the error.
func JSON[In, Out any](fn func(*http.Request, In) (Out, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var in In
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&in); err != nil && !errors.Is(err, io.EOF) {
			WriteError(w, r, admin.Errorf(http.StatusBadRequest, "the request body is not the JSON expected here: %v", err))
			return
		}
		out, err := fn(r, in)
		if err != nil {
			WriteError(w, r, err)
			return
		}
		if _, none := any(out).(admin.None); none {
			w.WriteHeader(http.StatusNoContent)
			return
		}
		writeJSON(w, http.StatusOK, out)
	}
}

// WriteError answers with err: an *Error's own status, 503 for an unavailable
// store, and otherwise 500.
func WriteError(w http.ResponseWriter, r *http.Request, err error) {
	status := http.StatusInternalServerError
	if e, ok := errors.AsType[*admin.Error](err); ok {
		status = e.Status
	} else if errors.Is(err, store.ErrUnavailable) {
		status = http.StatusServiceUnavailable
		w.Header().Set("Retry-After", "2")
	} else if errors.Is(err, store.ErrKeyLength) {
		status = http.StatusBadRequest
	}
	// Provisioning asks for what may not exist yet; that is not worth a log line.
	if status != http.StatusNotFound {
		exchange.Refusal(r.Context(), "", err.Error())
	}
	writeJSON(w, status, admin.Error{Message: err.Error()})
}

func writeJSON[T any](w http.ResponseWriter, status int, v T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(v) // fails only if the client has gone
}

// Param returns a path parameter, decoded exactly once. chi matches on the
// escaped path if the URL keeps one, and otherwise on the decoded path.
func Param(r *http.Request, name string) string {
	value := chi.URLParam(r, name)
	if r.URL.RawPath != "" {
		decoded, err := url.PathUnescape(value)
		if err == nil {
			return decoded
		}
	}
	return value
}
