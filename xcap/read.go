package xcap

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// A forwarding is the error by which a request leaves for another server.
type forwarding struct{ http.Handler }

func (*forwarding) Error() string { return "the document is at another server" }

// locate sets r.Key and returns the document stored there, or nil. If the target
// may be forwarded and is at another server, the error is a forwarding.
func (t *Txn) locate(to target, r *Request) (*Document, error) {
	r.Key = r.Asked
	if to.usage.Resolve != nil {
		key, err := to.usage.Resolve(t, r)
		if err != nil {
			return nil, err
		}
		r.Key = key
	}
	doc := t.Document(r.Key)
	if doc != nil || !to.forwardable || to.usage.Forward == nil {
		return doc, nil
	}
	handler := to.usage.Forward(t, r)
	if handler != nil {
		return nil, &forwarding{handler}
	}
	return nil, nil
}

// admit resolves and authorizes r, and binds the prefixes of its selector.
// Every route to a document passes here: HTTP, subscriptions and the directory.
func (t *Txn) admit(to target, r *Request) (*Document, error) {
	doc, err := t.locate(to, r)
	if err != nil {
		return nil, err
	}
	if err := to.usage.Authorize(t, r, doc); err != nil {
		return nil, err
	}
	return doc, to.selector.bind(t, to.usage, to.query)
}

// A reading is a document as one reader may see it.
type reading struct {
	usage  *Usage
	etag   string
	doc    *Document // nil if generated
	body   []byte    // of a view or a generated document; nil for all of doc
	render func(context.Context) ([]byte, error)

	shared *sharedReading // set if it serves the node selectors of a subscription
}

// read admits r and returns what it finds, or nil. It loads no content.
func (t *Txn) read(to target, r *Request) (*reading, error) {
	doc, err := t.admit(to, r)
	if err != nil {
		return nil, err
	}
	u := to.usage
	if doc != nil {
		return &reading{usage: u, etag: doc.ETag, doc: doc}, nil
	}
	if u.Generate == nil {
		return nil, nil
	}
	g, err := u.Generate(t, r)
	if g == nil || err != nil {
		return nil, err
	}
	sum := sha256.Sum256(g.Body)
	if g.Render != nil {
		sum = sha256.Sum256([]byte(r.Key.String() + " " + g.Version))
	}
	etag := cmp.Or(g.ETag, hex.EncodeToString(sum[:etagLength/2]))
	return &reading{usage: u, etag: etag, body: g.Body, render: g.Render}, nil
}

// filter applies the usage's view. It reports whether the reader sees a stored
// document whole.
func (rd *reading) filter(t *Txn, r *Request) (whole bool, err error) {
	if rd.doc != nil && rd.usage.View != nil {
		rd.body, err = rd.usage.View(t, r, rd.doc)
	}
	return rd.doc != nil && rd.body == nil && err == nil, err
}

// load fetches what bytes and tree need after the transaction.
func (rd *reading) load(t *Txn, r *Request) error {
	whole, err := rd.filter(t, r)
	if whole {
		return rd.doc.share()
	}
	return err
}

func (rd *reading) bytes(ctx context.Context) ([]byte, error) {
	switch {
	case rd.render != nil:
		return rd.render(ctx)
	case rd.body == nil && rd.doc != nil:
		return rd.doc.Body(), nil
	}
	return rd.body, nil
}

func (rd *reading) tree(ctx context.Context) (*xmldoc.Document, error) {
	if rd.body == nil && rd.doc != nil {
		return rd.doc.tree()
	}
	body, err := rd.bytes(ctx)
	if err != nil {
		return nil, err
	}
	tree, err := parseTrusted(body)
	if err != nil {
		return nil, fmt.Errorf("what the usage %s made is not well-formed: %w", rd.usage.AUID, err)
	}
	return tree, nil
}

// size returns the length of what the reader would get, or 0 if that is not
// known without rendering.
func (rd *reading) size(t *Txn, r *Request) (int, error) {
	whole, err := rd.filter(t, r)
	if whole {
		return rd.doc.Size, nil
	}
	return len(rd.body), err
}

// isRefusal tells an answer to the request from a failure to find one.
func isRefusal(err error) bool { return StatusOf(err)/100 == 4 }
