package fault

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"maps"
	"net/http"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/idms"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/service/recorder"
)

// RetryAfter is the number of seconds that an injected 429 or 503 asks a client to wait.
const RetryAfter = 1

// An httpInjector applies faults to one service's HTTP exchanges.
type httpInjector struct {
	*Injector
	service admin.Service
	env     *service.Env
	idms    *idms.Service // nil at the other services
}

func (in *httpInjector) wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The feed is the other services' long poll, which must not be buffered.
		if !in.watching.Load() || r.URL.Path == "/idms/feed" || recorder.Claimed(r).Scopes.Has(admin.Scope) {
			next.ServeHTTP(w, r)
			return
		}
		t := in.targetOf(in.service, r)
		in.locate(t)
		in.observe(r, t)
		if in.armed.Load() {
			in.serve(w, r, next, t)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

func (in *Injector) targetOf(s admin.Service, r *http.Request) target {
	claims := recorder.Claimed(r)
	t := target{service: s, subject: r.URL.Path, address: addressOf(r.RemoteAddr), ueID: ueIDIn(r.URL.Path), tokenID: claims.ID}
	hops := r.Header.Get("X-Forwarded-For")
	if hops != "" {
		t.address = addressOf(strings.TrimSpace(hops[strings.LastIndexByte(hops, ',')+1:]))
	}
	return in.as(t, cmp.Or(claims.IDs.MCPTT, claims.IDs.MCVideo, claims.IDs.MCData, claims.Login, claims.Subject))
}

// serve refuses a request with a token before it has any effect. The user of any
// other request is known only after it was handled, so only its answer is lost.
func (in *httpInjector) serve(w http.ResponseWriter, r *http.Request, next http.Handler, t target) {
	ctx := r.Context()
	if t.tokenID != "" && in.refuseEarly(w, r, t) {
		return
	}
	if r.Method == http.MethodGet && in.due(MalformedDocument, t) {
		r.Header.Del("If-None-Match") // A 304 would have nothing to spoil.
	}
	answer := &bufferedResponse{ResponseWriter: w, header: w.Header().Clone(), status: http.StatusOK}
	next.ServeHTTP(answer, r)
	t = in.as(t, cmp.Or(t.who, exchange.From(ctx).Who()))
	f := in.strike(ctx, HTTPError, t)
	if f == nil {
		in.spoil(r, t, answer)
	}
	in.applyDelay(ctx, t)
	if f != nil {
		refuse(w, f, f.Status)
	} else {
		answer.send()
	}
}

// refuseEarly applies the faults that take the place of the service's answer.
func (in *httpInjector) refuseEarly(w http.ResponseWriter, r *http.Request, t target) bool {
	kinds := []string{HTTPError, RefusedToken, PlainRedirect}
	if in.service == admin.IdMS {
		kinds = kinds[:1]
	}
	for _, kind := range kinds {
		f := in.strike(r.Context(), kind, t)
		if f == nil {
			continue
		}
		in.applyDelay(r.Context(), t)
		if kind == PlainRedirect {
			in.redirectToPlain(w, r, f, t)
		} else {
			refuse(w, f, cmp.Or(f.Status, http.StatusUnauthorized))
		}
		return true
	}
	return false
}

func refuse(w http.ResponseWriter, f *fault, status int) {
	w.Header().Set("Cache-Control", "no-store")
	switch {
	case f.Kind == RefusedToken:
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token", error_description="the token has expired"`)
	case status == http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
	case status == http.StatusTooManyRequests, status == http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", strconv.Itoa(RetryAfter))
	}
	http.Error(w, f.message(), status)
}

func (in *httpInjector) spoil(r *http.Request, t target, answer *bufferedResponse) {
	ctx := r.Context()
	switch {
	case in.service == admin.IdMS && answer.status/100 == 3:
		in.spoilState(ctx, t, answer.header)
	case answer.status != http.StatusOK:
	case in.service == admin.IdMS:
		if strings.HasSuffix(r.URL.Path, "/token") {
			answer.body = in.spoilTokens(ctx, t, answer.body)
		}
	case in.service == admin.KMS:
		answer.body = in.spoilXMLSignature(ctx, t, answer.body)
	case r.Method == http.MethodGet && bytes.HasSuffix(bytes.TrimSpace(answer.body), []byte(">")) && in.strike(ctx, MalformedDocument, t) != nil:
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
