package xcap

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// An upload is the body of a PUT. That of a whole document is parsed before
// the transaction, though a refusal has to wait for the preconditions.
type upload struct {
	body []byte
	tree *xmldoc.Document
	err  error
}

// write serves PUT and DELETE.
func (c *call) write() error {
	if err := c.precheck(); err != nil {
		return err
	}
	up, err := c.receive()
	if err != nil {
		return err
	}
	var stored *Document
	var created bool
	var findings []finding
	err = c.server.Update(c.http.Context(), func(t *Txn) error {
		if err := t.ctx.Err(); err != nil {
			return abandoned(err) // while it waited for the other writers
		}
		old, err := t.admit(c.target, &c.request)
		if _, ok := errors.AsType[*forwarding](err); ok {
			err = c.missing() // deleted since the precheck, and the body is spent
		}
		if err == nil {
			stored, created, err = c.change(t, old, up)
		}
		findings = t.findings
		return t.settle(&c.request, err)
	})
	if err != nil {
		return err
	}
	announce(c.w.Header(), findings)
	if stored != nil {
		c.w.Header().Set("ETag", `"`+stored.ETag+`"`)
	}
	if created {
		c.w.WriteHeader(http.StatusCreated)
	}
	return nil
}

func (c *call) receive() (up upload, err error) {
	if c.http.Method != http.MethodPut {
		return up, nil
	}
	want := c.usage.MediaType
	if c.selector != nil {
		want = c.selector.mediaType()
	}
	got := mediaType(c.http.Header)
	if !strings.EqualFold(got, want) {
		return up, refuse(http.StatusUnsupportedMediaType, "Content-Type must be %s, not %.100q", want, got).citing("8.2.2")
	}
	up.body, err = c.readBody()
	if err == nil && c.selector == nil {
		up.tree, up.err = c.server.parse(up.body, NotWellFormed)
	}
	return up, err
}

func (sel *selector) mediaType() string {
	if sel.kind == attributeNode {
		return AttributeType
	}
	return ElementType
}

// mediaType returns the Content-Type in lower case, without parameters.
func mediaType(h http.Header) string {
	value, _, _ := strings.Cut(h.Get("Content-Type"), ";")
	return strings.ToLower(strings.TrimSpace(value))
}

// change makes the write. It returns the resulting version, if there is one,
// and whether the addressed resource is new.
func (c *call) change(t *Txn, old *Document, up upload) (stored *Document, created bool, err error) {
	deletes := c.http.Method == http.MethodDelete
	if deletes && old == nil {
		return nil, false, c.missing()
	}
	if err := c.checkWrite(old); err != nil {
		return nil, false, err
	}
	change := &Change{Key: c.request.Key, Old: old, Request: &c.request}
	rev := revision{tree: up.tree, created: old == nil}
	switch {
	case c.selector != nil:
		rev, err = c.editNode(t, old, up.body)
	case deletes:
		return nil, false, t.remove(c.usage, change)
	case old == nil:
		err = t.checkDirectory(c.usage, change.Key)
	}
	if err = cmp.Or(err, up.err); err != nil {
		return nil, false, err
	}
	stored, err = t.store(c.usage, change, rev)
	return stored, rev.created, err
}

func (c *call) editNode(t *Txn, old *Document, body []byte) (revision, error) {
	if old == nil {
		err := Conflict(NoParent, "there is no document %s to put a node into", c.key).citing("8.2.1")
		err.Ancestor = c.server.uri(Key{AUID: c.key.AUID, XUI: c.key.XUI})
		return revision{}, err
	}
	tree, err := old.tree()
	if err != nil {
		return revision{}, err
	}
	ed := editor{t, c.selector, tree, c.key, c.query}
	if c.http.Method == http.MethodDelete {
		return ed.delete()
	}
	return ed.put(body)
}

// bodyStep is how much of a body must arrive within each Config.BodyTimeout.
const bodyStep = 64 << 10

func (c *call) extendDeadline() {
	// A ResponseWriter without deadlines leaves it to the server's own.
	_ = http.NewResponseController(c.w).SetReadDeadline(time.Now().Add(c.server.config.BodyTimeout))
}

// reserve reports whether the server can hold n more bytes of a body.
func (c *call) reserve(n int) bool {
	const fullUploads = 8
	c.reserved += int64(n)
	return c.server.uploading.Add(int64(n))/fullUploads <= int64(c.server.config.MaxDocumentSize)
}

// readBody takes memory as the body arrives, not as it is announced.
func (c *call) readBody() ([]byte, error) {
	limit, announced := c.server.config.MaxDocumentSize, c.http.ContentLength
	if announced > int64(limit) {
		return nil, c.server.tooLarge()
	}
	var body []byte
	for announced < 0 || int64(len(body)) < announced {
		step := bodyStep
		if announced > 0 {
			step = min(step, int(announced)-len(body))
		}
		if len(body) > 0 && !c.reserve(step) {
			return nil, refuse(http.StatusServiceUnavailable, "too many large uploads are in progress")
		}
		c.extendDeadline()
		body = slices.Grow(body, step)
		n, err := fill(c.http.Body, body[len(body):len(body)+step])
		body = body[:len(body)+n]
		switch {
		case len(body) > limit:
			return nil, c.server.tooLarge()
		case errors.Is(err, io.EOF):
			return body, nil
		case StatusOf(err) != 0: // a limit that the application has put on the body
			return nil, err
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, refuse(http.StatusRequestTimeout, "the body stalled after %d bytes", len(body))
		case err != nil:
			return nil, refuse(http.StatusBadRequest, "the body broke off after %d bytes", len(body))
		}
	}
	return body, nil
}

// fill is [io.ReadFull], but tells the end of a body from one that is cut short.
func fill(r io.Reader, b []byte) (n int, err error) {
	for n < len(b) && err == nil {
		var more int
		more, err = r.Read(b[n:])
		n += more
	}
	return n, err
}
