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

// webFaults are those that strike one service's HTTP exchanges.
type webFaults struct {
	*Bench
	service admin.Service
	issue   func(context.Context, *oidc.Claims) (string, error) // nil but at the IdMS
}

func (b *webFaults) wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !b.armed.Load() {
			next.ServeHTTP(w, r)
		} else if claims := recorder.Claimed(r); claims.Scopes.Has(admin.Scope) {
			next.ServeHTTP(w, r)
		} else {
			b.serve(w, r, next, cmp.Or(claims.IDs.MCPTT, claims.IDs.MCVideo, claims.IDs.MCData, claims.Login, claims.Subject))
		}
	})
}

// serve refuses a request with a token before it has any effect. Whom another
// is for shows only once it has been handled, so then only the answer is lost.
func (b *webFaults) serve(w http.ResponseWriter, r *http.Request, next http.Handler, claimed string) {
	o := occasion{b.service, claimed, r.URL.Path}
	answer := &heldAnswer{ResponseWriter: w, header: w.Header().Clone(), status: http.StatusOK}
	f := b.strike(r.Context(), httpError, o)
	if f == nil {
		if r.Method == http.MethodGet && b.due(malformedDocument, o) {
			r.Header.Del("If-None-Match") // a 304 would have nothing to spoil
		}
		next.ServeHTTP(answer, r)
		o.who = cmp.Or(claimed, exchange.From(r.Context()).Who())
		f = b.strike(r.Context(), httpError, o)
	}
	if f == nil && answer.status == http.StatusOK {
		b.spoil(r, o, answer)
	}
	b.linger(r.Context(), o)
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
	http.Error(w, f.excuse(), f.Status)
}

func (b *webFaults) spoil(r *http.Request, o occasion, answer *heldAnswer) {
	ctx := r.Context()
	switch {
	case b.service == admin.IdMS:
		if strings.HasSuffix(r.URL.Path, "/token") {
			answer.body = b.spoilTokens(ctx, o, answer.body)
		}
	case b.service == admin.KMS:
		answer.body = b.spoilXMLSignature(ctx, o, answer.body)
	case r.Method == http.MethodGet && bytes.HasSuffix(bytes.TrimSpace(answer.body), []byte(">")) && b.strike(ctx, malformedDocument, o) != nil:
		answer.body = answer.body[:len(answer.body)/2]
		// Under the true ETag, a client's cache would keep the damage for good.
		answer.header.Set("ETag", `"fault-`+rand.Text()+`"`)
		answer.header.Set("Cache-Control", "no-store")
	}
}

// A heldAnswer keeps a response back until send.
type heldAnswer struct {
	http.ResponseWriter
	header http.Header
	status int
	body   []byte
}

func (a *heldAnswer) Header() http.Header    { return a.header }
func (a *heldAnswer) WriteHeader(status int) { a.status = status }

func (a *heldAnswer) Write(p []byte) (int, error) {
	a.body = append(a.body, p...)
	return len(p), nil
}

// Flush and Unwrap serve [http.ResponseController].
func (a *heldAnswer) Flush()                      {}
func (a *heldAnswer) Unwrap() http.ResponseWriter { return a.ResponseWriter }

func (a *heldAnswer) send() {
	w := a.ResponseWriter
	maps.Copy(w.Header(), a.header)
	if len(a.body) > 0 {
		w.Header().Set("Content-Length", strconv.Itoa(len(a.body)))
	}
	w.WriteHeader(a.status)
	_, _ = w.Write(a.body) // fails only if the client has gone
}
