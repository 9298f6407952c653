package fault

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"maps"
	"net/http"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/service/recorder"
	"github.com/mcxcore/mcxcore/oidc"
)

// An httpInjector applies faults to one service's HTTP exchanges.
type httpInjector struct {
	*Injector
	service admin.Service
	issue   func(context.Context, *oidc.Claims) (string, error) // nil but at the IdMS
}

func (in *httpInjector) wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !in.armed.Load() {
			next.ServeHTTP(w, r)
		} else if claims := recorder.Claimed(r); claims.Scopes.Has(admin.Scope) {
			next.ServeHTTP(w, r)
		} else {
			in.serve(w, r, next, cmp.Or(claims.IDs.MCPTT, claims.IDs.MCVideo, claims.IDs.MCData, claims.Login, claims.Subject))
		}
	})
}

// serve refuses a request with a token before it has any effect. Whom another
// is for shows only once it has been handled, so then only the answer is lost.
func (in *httpInjector) serve(w http.ResponseWriter, r *http.Request, next http.Handler, claimed string) {
	o := target{in.service, claimed, r.URL.Path}
	answer := &bufferedResponse{ResponseWriter: w, header: w.Header().Clone(), status: http.StatusOK}
	f := in.strike(r.Context(), httpError, o)
	if f == nil {
		if r.Method == http.MethodGet && in.due(malformedDocument, o) {
			r.Header.Del("If-None-Match") // a 304 would have nothing to spoil
		}
		next.ServeHTTP(answer, r)
		o.who = cmp.Or(claimed, exchange.From(r.Context()).Who())
		f = in.strike(r.Context(), httpError, o)
	}
	if f == nil && answer.status == http.StatusOK {
		in.spoil(r, o, answer)
	}
	in.applyDelay(r.Context(), o)
	if f != nil {
		refuse(w, f)
	} else {
		answer.send()
	}
}

func refuse(w http.ResponseWriter, f *fault) {
	w.Header().Set("Cache-Control", "no-store")
	switch f.Status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "1")
	}
	http.Error(w, f.message(), f.Status)
}

func (in *httpInjector) spoil(r *http.Request, o target, answer *bufferedResponse) {
	ctx := r.Context()
	switch {
	case in.service == admin.IdMS:
		if strings.HasSuffix(r.URL.Path, "/token") {
			answer.body = in.spoilTokens(ctx, o, answer.body)
		}
	case in.service == admin.KMS:
		answer.body = in.spoilXMLSignature(ctx, o, answer.body)
	case r.Method == http.MethodGet && bytes.HasSuffix(bytes.TrimSpace(answer.body), []byte(">")) && in.strike(ctx, malformedDocument, o) != nil:
		answer.body = answer.body[:len(answer.body)/2]
		// Under the true ETag, a client's cache would keep the damage for good.
		answer.header.Set("ETag", `"fault-`+rand.Text()+`"`)
		answer.header.Set("Cache-Control", "no-store")
	}
}

// A bufferedResponse keeps a response back until send.
type bufferedResponse struct {
	http.ResponseWriter
	header http.Header
	status int
	body   []byte
}

func (a *bufferedResponse) Header() http.Header    { return a.header }
func (a *bufferedResponse) WriteHeader(status int) { a.status = status }

func (a *bufferedResponse) Write(p []byte) (int, error) {
	a.body = append(a.body, p...)
	return len(p), nil
}

// Flush and Unwrap serve [http.ResponseController].
func (a *bufferedResponse) Flush()                      {}
func (a *bufferedResponse) Unwrap() http.ResponseWriter { return a.ResponseWriter }

func (a *bufferedResponse) send() {
	w := a.ResponseWriter
	maps.Copy(w.Header(), a.header)
	if len(a.body) > 0 {
		w.Header().Set("Content-Length", strconv.Itoa(len(a.body)))
	}
	w.WriteHeader(a.status)
	_, _ = w.Write(a.body) // fails only if the client has gone
}
