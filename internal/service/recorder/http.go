package recorder

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-chi/chi/v5/middleware"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/oidc"
)

// Proxy is the Service of the HTTP proxy's entries. Only its refusals are
// recorded: what it forwards shows at the service.
const Proxy admin.Service = "proxy"

// polled are the routes that are asked again and again whatever happens: the
// trace itself, and the feed that the other services follow.
var polled = []string{admin.Prefix + Route, "/idms/feed"}

// Watch starts to record an exchange, before its handler runs. It replaces
// req.Body. Call finish once the answer is written.
func (r *Recorder) Watch(s admin.Service, req *http.Request, answer middleware.WrapResponseWriter) (finish func()) {
	start, in, out := time.Now(), &capture{room: r.maxBody}, &capture{room: r.maxBody}
	administration := strings.HasPrefix(req.URL.Path, admin.Prefix+"/")
	if !administration && s != Proxy {
		answer.Tee(out)
		req.Body = struct {
			io.Reader
			io.Closer
		}{io.TeeReader(req.Body, in), req.Body}
	}
	return func() {
		e := admin.TraceEntry{
			Service: s, Protocol: admin.ProtocolHTTP, Method: req.Method, Target: req.URL.Path,
			Status: max(answer.Status(), http.StatusOK), Peer: peer(req), Internal: administration,
		}
		notes := exchange.From(req.Context())
		r.complete(&e, notes, start)
		if slices.Contains(polled, req.URL.Path) || s == Proxy && len(e.Notes) == 0 {
			return
		}
		if !e.Internal && e.Status != http.StatusUnauthorized {
			e.Internal = claimsAdmin(req)
		}
		e.Internal = e.Internal || s == admin.IdMS && forConsole(req, in)
		if !e.Internal {
			e.Request, e.Response = requestMessage(e, req, in), responseMessage(e, req.Proto, answer.Header(), out)
		}
		if e.Status == http.StatusUnauthorized {
			notes.Conceal(refusedClientID(in))
		}
		if len(e.Notes) > 0 {
			conceal(&e, notes)
		}
		r.add(e)
	}
}

// refusedClientID returns the client_id of a form that also has a client_secret.
// The client may have swapped the two.
func refusedClientID(body *capture) string {
	body.mu.Lock()
	defer body.mu.Unlock()
	form := string(body.kept)
	if !strings.Contains(form, "client_secret=") {
		return ""
	}
	_, id, _ := strings.Cut(form, "client_id=")
	id, _, _ = strings.Cut(id, "&")
	return id
}

// conceal removes the request's own credentials from wherever a refusal or a
// finding has repeated them.
func conceal(e *admin.TraceEntry, notes *exchange.Exchange) {
	texts := []*string{&e.Target, &e.Request.Head, &e.Request.Body, &e.Response.Head, &e.Response.Body}
	for i := range e.Notes {
		texts = append(texts, &e.Notes[i].Text)
	}
	for _, text := range texts {
		*text = notes.Redact(*text)
	}
}

// claimsAdmin reports whether a request's token says that it has the admin scope.
// A search of the payload spares a handset's token the much slower decoding.
func claimsAdmin(req *http.Request) bool {
	_, rest, _ := strings.Cut(req.Header.Get("Authorization"), ".")
	encoded, _, _ := strings.Cut(rest, ".")
	payload, _ := base64.RawURLEncoding.DecodeString(encoded) // Claimed refuses a bad one
	return bytes.Contains(payload, []byte(admin.Scope)) && Claimed(req).Scopes.Has(admin.Scope)
}

// Claimed returns what a request's bearer token says, unverified, or no claims.
func Claimed(req *http.Request) *oidc.Claims {
	if _, token, ok := strings.Cut(req.Header.Get("Authorization"), " "); ok {
		claims, err := oidc.ParseUnverified(strings.TrimSpace(token))
		if err == nil {
			return claims
		}
	}
	return new(oidc.Claims)
}

// peer trusts X-Forwarded-For. That is safe here, because the address only
// decides under which handset an anonymous exchange is listed.
func peer(req *http.Request) string {
	hops := req.Header.Get("X-Forwarded-For")
	if hops != "" {
		return strings.TrimSpace(hops[strings.LastIndexByte(hops, ',')+1:])
	}
	return req.RemoteAddr
}

func requestMessage(e admin.TraceEntry, req *http.Request, body *capture) admin.TraceMessage {
	line := req.Method + " " + redactURL(req.RequestURI) + " " + req.Proto + "\r\nHost: " + req.Host
	m := body.message(line, req.Header)
	if e.Service == admin.IdMS || strings.Contains(req.Header.Get("Content-Type"), "urlencoded") && !strings.Contains(m.Body, "<") {
		m.Body = redactParameters(m.Body, e.Who != "")
	}
	m.Body = redactBody(m.Body)
	return m
}

func responseMessage(e admin.TraceEntry, proto string, header http.Header, body *capture) admin.TraceMessage {
	m := body.message(fmt.Sprintf("%s %d %s", proto, e.Status, http.StatusText(e.Status)), header)
	switch {
	case e.Service != admin.IdMS:
	case strings.HasPrefix(header.Get("Content-Type"), "text/html"):
		// The login page repeats what was typed as the user name.
		m.Body, m.Omitted = "", m.Omitted+len(m.Body)
	default:
		m.Body = tokenMember.ReplaceAllString(m.Body, `$1"`+redacted+`"`)
	}
	m.Body = redactBody(m.Body)
	return m
}

// A capture keeps the beginning of a body, and counts the rest.
type capture struct {
	mu      sync.Mutex // a handler may leave a reader of the body behind
	kept    []byte
	room    int
	omitted int
}

func (c *capture) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := min(len(p), c.room)
	c.kept, c.room, c.omitted = append(c.kept, p[:n]...), c.room-n, c.omitted+len(p)-n
	return len(p), nil
}

// message returns the head redacted, and the body as it was.
func (c *capture) message(startLine string, header http.Header) admin.TraceMessage {
	var head strings.Builder
	head.WriteString(startLine + "\r\n")
	_ = header.Write(&head) // a Builder does not fail
	c.mu.Lock()
	defer c.mu.Unlock()
	return admin.TraceMessage{Head: redactHead(head.String()), Body: string(c.kept), Omitted: c.omitted}
}
