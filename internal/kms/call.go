package kms

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

const requestRule = "TS 33.180 D.2.2"

// A refusal is an error caused by the request. It becomes a KmsError.
type refusal struct {
	status     int
	rule, text string
}

func (r *refusal) Error() string { return r.text }

func refuse(status int, rule, format string, args ...any) error {
	return &refusal{status, rule, fmt.Sprintf(format, args...)}
}

// A call holds the state of one request of annex D.
type call struct {
	*Service
	http     *http.Request
	now      time.Time
	caller   *auth.Caller
	dialect  dialect.Switches
	target   target
	request  *kmsapi.Request // nil if there is no body
	identity string          // whose keys are asked for; for other requests, who asks
	root     *master
	protection

	deviation *refusal // the first, for the strict dialect
	response  kmsapi.Response
	records   []admin.AuditRecord // stored before the response leaves
}

func (s *Service) serve(w http.ResponseWriter, r *http.Request) {
	c := &call{Service: s, http: r, now: s.env.Clock.Now(), dialect: s.env.Config.Dialects.Of(s.env.Config.Dialect)}
	status := http.StatusOK
	if err := c.handle(w); err != nil {
		status = c.fail(w.Header(), err)
	}
	c.respond(w, status)
}

func (c *call) handle(w http.ResponseWriter) error {
	if c.http.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		return refuse(http.StatusMethodNotAllowed, "TS 33.180 D.2.1", "KMS requests are POSTs, not %s", c.http.Method)
	}
	// The body is read first so that a refusal too has the form the client expects.
	unreadable := c.readBody(w)
	if err := c.authenticate(); err != nil {
		return err
	}
	if unreadable != nil {
		return unreadable
	}
	answer, err := c.route()
	if err != nil {
		return err
	}
	for _, step := range []func() error{c.identify, c.load, c.secure, answer, c.commit} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (c *call) readBody(w http.ResponseWriter) error {
	if c.http.ContentLength == 0 {
		return nil
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, c.http.Body, c.settings.MaxRequest))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return refuse(http.StatusRequestEntityTooLarge, "", "the request is over %d bytes (kms.max_request)", c.settings.MaxRequest)
	}
	if err == nil && len(bytes.TrimSpace(body)) > 0 {
		c.request, err = kmsapi.ParseRequest(body)
	}
	if err != nil {
		return refuse(http.StatusBadRequest, requestRule, "%v", err)
	}
	return nil
}

func (c *call) authenticate() error {
	caller, err := c.guard.Request(c.http)
	if err != nil {
		return err
	}
	c.caller = caller
	c.dialect = c.env.Config.Dialects.Of(caller.Dialect)
	c.dialect.Keys = c.settings.Override(c.dialect.Keys, caller.ClientID)
	return caller.Require(c.http.Context(), oidc.KeyManagement)
}

// load reads what every answer needs from the store.
func (c *call) load() error {
	return c.env.Store.View(c.http.Context(), func(r store.Reader) (err error) {
		c.root, err = c.master(r)
		if err != nil {
			return err
		}
		return c.findSharedKeys(r)
	})
}

// finding notes a deviation that only the strict dialect refuses.
func (c *call) finding(rule, format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	exchange.Finding(c.http.Context(), rule, text)
	c.deviation = cmp.Or(c.deviation, &refusal{http.StatusBadRequest, rule, text + " (the strict dialect refuses this)"})
}

// fail replaces the response with a KmsError and returns its HTTP status.
func (c *call) fail(header http.Header, err error) int {
	r, ok := errors.AsType[*refusal](err)
	denied, isAuth := errors.AsType[*auth.Error](err)
	switch {
	case isAuth:
		r = &refusal{auth.Challenge(header, err), denied.Rule, denied.Text}
	case errors.Is(err, store.ErrUnavailable):
		header.Set("Retry-After", "2")
		r = &refusal{http.StatusServiceUnavailable, "", "the KMS's store is unavailable; try again shortly"}
	case !ok:
		c.env.Log.Error("a KMS request failed", "error", err)
		r = &refusal{http.StatusInternalServerError, "", "the KMS failed; its log says why"}
	}
	if r.status == http.StatusTooManyRequests {
		header.Set("Retry-After", "60")
	}
	exchange.Refusal(c.http.Context(), r.rule, r.text)
	c.response = kmsapi.Response{Error: &kmsapi.Error{Code: r.status, Message: r.text}}
	return r.status
}

// respond is the one place where an answer is wrapped, signed and sent.
func (c *call) respond(w http.ResponseWriter, status int) {
	response := &c.response
	response.UserURI = cmp.Or(c.identity, "anonymous")
	response.KMSURI, response.Time, response.URL = c.settings.URI, c.now, requestURL(c.http)
	if c.request != nil {
		response.URL = cmp.Or(c.request.URL, response.URL)
		// The client derives its keys from the name it gave itself.
		if c.caller != nil && slices.Contains(c.identities(), c.request.UserURI) {
			response.UserURI = c.request.UserURI
		}
	}
	response.Envelope = c.dialect.Envelope == dialect.EnvelopeAlways ||
		c.dialect.Envelope == dialect.EnvelopeMirror && c.request != nil

	if c.Amend != nil {
		c.Amend(c.http, Answer{Response: response, KeySet: c.keySet, Security: c.security})
	}
	body, err := response.Marshal(c.security)
	if err != nil {
		c.env.Log.Error("a KMS response could not be written", "error", err)
		http.Error(w, "the KMS failed; its log says why", http.StatusInternalServerError)
		return
	}
	header := w.Header()
	header.Set("Content-Type", "text/xml")
	header.Set("Content-Length", strconv.Itoa(len(body)))
	header.Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = w.Write(body) // fails only if the client has gone
}
