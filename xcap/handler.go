package xcap

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"sync"
)

const (
	readMethods = "GET, HEAD"
	allMethods  = readMethods + ", PUT, DELETE"
)

func notAllowed(allow, format string, args ...any) error {
	err := refuse(http.StatusMethodNotAllowed, format, args...).citing("8")
	err.allow = allow
	return err
}

// A call is one HTTP request being served.
type call struct {
	server *Server
	w      http.ResponseWriter
	http   *http.Request
	target
	request  Request
	reserved int64 // its share of Server.uploading
}

// ServeHTTP answers in the order of RFC 4825 section 8: the address, then
// authentication, authorization, the prefixes, and last the method.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c := &call{server: s, w: w, http: r}
	if r.ContentLength != 0 {
		c.extendDeadline() // net/http also waits for the body of a request that is refused unread
		defer func() { s.uploading.Add(-c.reserved) }()
	}
	err := c.serve()
	if err == nil {
		return
	}
	if other, ok := errors.AsType[*forwarding](err); ok {
		other.ServeHTTP(w, r)
		return
	}
	refusal := asError(err)
	if s.config.Refused != nil {
		s.config.Refused(r.Context(), c.request.Caller, refusal)
	}
	refusal.write(w)
}

func (c *call) serve() (err error) {
	c.target, err = c.server.requestTarget(c.http)
	if err != nil {
		return err
	}
	c.request = Request{Method: c.http.Method, Asked: c.key, Key: c.key, Node: c.node}
	c.request.Caller, err = c.server.config.Authenticate(c.http)
	if err != nil {
		return err
	}
	method := c.http.Method
	switch {
	case method == http.MethodGet || method == http.MethodHead:
		return c.get()
	case method == http.MethodPost && c.usage.Post != nil:
		return c.post()
	case (method == http.MethodPut || method == http.MethodDelete) && c.writable():
		return c.write()
	}
	return c.refuseMethod()
}

func (s *Server) requestTarget(r *http.Request) (target, error) {
	uri := r.RequestURI
	if uri == "" { // a request that was not received
		uri = r.URL.RequestURI()
	}
	path, _ := cutOrigin(uri)
	relative, ok := strings.CutPrefix(path, s.rootPath)
	if !ok {
		return target{}, NotFound("the XCAP root is %s", s.config.Root).citing("6.1")
	}
	t, err := s.parseTarget(relative)
	t.forwardable = true
	if err == nil && t.key.isCollection() {
		err = NotFound("%s is a collection, not a document", t.key).citing("6.2")
	}
	return t, err
}

func (c *call) writable() bool {
	return !c.usage.readOnly && (c.selector == nil || c.selector.kind != namespacesNode)
}

// refuseMethod answers 405 to those who may read the resource.
func (c *call) refuseMethod() error {
	c.request.Method = http.MethodGet
	if err := c.precheck(); err != nil {
		return err
	}
	allow := readMethods
	if c.writable() {
		allow = allMethods
	}
	if c.usage.Post != nil {
		allow += ", POST"
	}
	return notAllowed(allow, "this resource allows %s, not %.20s", allow, c.http.Method)
}

// precheck admits the request in a transaction of its own, so that a stranger
// can neither make the server read a body nor hold up the writers.
func (c *call) precheck() error {
	return c.server.View(c.http.Context(), func(t *Txn) error {
		if _, err := t.admit(c.target, &c.request); err != nil {
			return t.settle(&c.request, err)
		}
		return nil
	})
}

func (c *call) missing() error { return NotFound("there is no document %s", c.key).citing("8") }

// buffers carry bodies from a transaction to the socket, so that a slow reader
// holds no transaction open and a GET makes no garbage.
var buffers = sync.Pool{New: func() any { return new([]byte) }}

func (c *call) get() error {
	c.request.Method = http.MethodGet
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)

	var rd *reading
	err := c.server.View(c.http.Context(), func(t *Txn) (err error) {
		rd, err = c.fetch(t, buffer)
		return t.settle(&c.request, err)
	})
	if err != nil {
		return err
	}
	var body []byte
	mediaType := c.usage.MediaType
	if c.selector != nil {
		tree, err := rd.tree(c.http.Context())
		if err != nil {
			return err
		}
		mediaType, body, err = c.selector.render(tree)
		if err != nil {
			return err
		}
	}
	if err := c.checkIfMatch(rd.etag); err != nil {
		return err
	}
	switch {
	case c.ifNoneMatchHits(rd.etag):
		c.describe(rd.etag, "", 0)
		c.w.WriteHeader(http.StatusNotModified)
		return nil
	case c.selector == nil:
		body, err = rd.bytes(c.http.Context())
		if err != nil {
			return err
		}
	}
	c.describe(rd.etag, mediaType, len(body))
	_, _ = c.w.Write(body) // fails only if the client has gone
	return nil
}

// fetch is the part of a GET that needs the transaction.
func (c *call) fetch(t *Txn, buffer *[]byte) (*reading, error) {
	rd, err := t.read(c.target, &c.request)
	switch {
	case err != nil:
		return nil, err
	case rd == nil:
		return nil, c.missing()
	case c.selector == nil && c.ifNoneMatchHits(rd.etag):
		return rd, nil
	case c.selector != nil || rd.doc == nil || c.server.cache.servesGet(rd.doc):
		return rd, rd.load(t, &c.request)
	}
	doc := rd.doc
	whole, err := rd.filter(t, &c.request)
	if whole && doc.content == nil {
		*buffer = doc.appendBody((*buffer)[:0])
		rd.body = *buffer
		if len(rd.body) != doc.Size {
			return nil, doc.damaged()
		}
	}
	return rd, err
}

// describe sets the headers of a successful GET; without a media type, those of a 304.
func (c *call) describe(etag, mediaType string, length int) {
	values := []string{`"` + etag + `"`, "no-cache", mediaType, strconv.Itoa(length)}
	if c.usage.View != nil || c.usage.Generate != nil {
		values[1] = "private, no-cache"
	}
	h := c.w.Header()
	h["Etag"], h["Cache-Control"] = values[0:1:1], values[1:2:2]
	if mediaType != "" {
		h["Content-Type"], h["Content-Length"] = values[2:3:3], values[3:]
	}
}

func (c *call) post() error {
	if c.usage.Forward != nil {
		err := c.server.View(c.http.Context(), func(t *Txn) error {
			_, err := t.locate(c.target, &c.request)
			return err
		})
		if err != nil {
			return err
		}
		c.request.Key = c.key
	}
	if c.request.Caller.ID == "" && !c.request.Caller.Trusted {
		return Forbidden("the request has no credentials")
	}
	body, err := c.readBody()
	if err != nil {
		return err
	}
	ctx := context.WithValue(c.http.Context(), posting{}, &c.request)
	return c.usage.Post(c.w, c.http.WithContext(ctx), &c.request, body)
}
