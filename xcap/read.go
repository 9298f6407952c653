package xcap

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// resolve sets r.Key and returns the document stored there, or nil.
func (t *Txn) resolve(u *Usage, r *Request) (*Document, error) {
	r.Key = r.Asked
	if u.Resolve != nil {
		key, err := u.Resolve(t, r)
		if err != nil {
			return nil, err
		}
		r.Key = key
	}
	return t.Document(r.Key), nil
}

// admit resolves and authorizes r. Every route to a document passes here.
func (t *Txn) admit(u *Usage, r *Request) (*Document, error) {
	doc, err := t.resolve(u, r)
	if err != nil {
		return nil, err
	}
	return doc, u.Authorize(t, r, doc)
}

// A reading is a document as one reader may see it.
type reading struct {
	usage  *Usage
	etag   string
	doc    *Document // nil if generated
	body   []byte    // of a view or a generated document; nil for all of doc
	render func(context.Context) ([]byte, error)
}

// read returns what an admitted request finds, or nil. It loads no content.
func (t *Txn) read(u *Usage, r *Request, doc *Document) (*reading, error) {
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

// These bound the documents, readable or not, that one collection may span, and
// all those of one transaction: a list can name a collection in many spellings.
const (
	maxCollection = 10_000
	maxSpanned    = 4 * maxCollection
)

var errTooWide = errors.New("name fewer or narrower collections")

func tooWide() error {
	err := Forbidden("a collection may span %d documents, and those of one list %d", maxCollection, maxSpanned)
	err.cause = errTooWide
	return err
}

// A member is a readable document in a collection.
type member struct {
	request *Request
	reading *reading
}

// members returns what the caller may read of the documents stored under an
// escaped prefix, and of those that u lists in the given collections.
func (t *Txn) members(u *Usage, caller Caller, method, prefix string, collections ...Key) ([]member, error) {
	keys, err := t.candidates(u, Request{Caller: caller, Method: method}, prefix, collections)
	if err != nil {
		return nil, err
	}
	var found []member
	seen := map[Key]bool{}
	for _, k := range keys {
		r := &Request{Caller: caller, Method: method, Asked: k}
		rd, err := t.admitAndRead(u, r)
		if err != nil && !isRefusal(err) {
			return nil, err
		}
		if rd != nil && !seen[r.Key] {
			found, seen[r.Key] = append(found, member{r, rd}), true
		}
	}
	if len(found) > 0 {
		return found, nil
	}
	for _, k := range collections {
		refusal := u.Authorize(t, &Request{Caller: caller, Method: method, Asked: k, Key: k}, nil)
		if refusal == nil {
			return nil, nil
		}
		err = cmp.Or(err, refusal)
	}
	return nil, err
}

func (t *Txn) candidates(u *Usage, r Request, prefix string, collections []Key) ([]Key, error) {
	var keys []Key
	for doc := range t.documents(headPrefix+prefix, "") {
		keys = append(keys, doc.Key)
		if t.spanned++; len(keys) > maxCollection || t.spanned > maxSpanned {
			return nil, tooWide()
		}
	}
	if u.List == nil {
		return keys, nil
	}
	for _, k := range collections {
		if t.spanned > maxSpanned {
			return nil, tooWide()
		}
		r.Asked, r.Key = k, k
		listed, err := u.List(t, &r)
		if err != nil && !isRefusal(err) {
			return nil, err
		}
		keys, t.spanned = append(keys, listed...), t.spanned+len(listed)
	}
	return keys, nil
}

func (t *Txn) admitAndRead(u *Usage, r *Request) (*reading, error) {
	doc, err := t.admit(u, r)
	if err != nil {
		return nil, err
	}
	return t.read(u, r, doc)
}

// isRefusal tells an answer to the request from a failure to find one.
func isRefusal(err error) bool { return StatusOf(err)/100 == 4 }
