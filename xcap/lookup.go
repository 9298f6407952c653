package xcap

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// A Listing is what one entry of a subscription stands for at one moment.
type Listing struct {
	// Resources are the documents that exist and may be read: at most one,
	// unless the entry is a collection. A missing document is no error.
	Resources []Resource
	// Err is why there are none. [StatusOf] gives 403 if the caller may not
	// read them, and another 4xx if the entry means nothing here. After any
	// other error the entry should be looked up again.
	Err error
	// Keys and Prefixes are the parts of the store that were read. The listing
	// holds until [Server.Watch] reports one of those keys, or a key that begins
	// with one of those prefixes.
	Keys, Prefixes []string
}

// A Resource is a document in a [Listing], or a node that may be in it.
type Resource struct {
	// Sel is the entry as given, or the address of a collection's member
	// (RFC 5875 section 4.6).
	Sel string
	// Key is the resolved document and Node the decoded node selector, if any.
	// Entries that overlap agree in both.
	Key  Key
	Node string
	// Attribute reports whether Node selects an attribute.
	Attribute bool
	ETag      string

	reading  *reading
	selector *selector
}

// A Node is the content of an element or an attribute.
type Node struct {
	// Body is the element as stored, or the decoded value of the attribute.
	// The caller must not change it.
	Body []byte
	// Namespaces are the bindings that an element inherits, by prefix.
	Namespaces map[string]string
}

// Watch calls fn with the keys of the store that have changed, or with nil if
// any may have. fn must neither block nor use the server.
func (s *Server) Watch(fn func(keys []string)) (stop func()) { return s.config.Store.Watch("", fn) }

// Lookup evaluates the entries of a subscription (RFC 5875 section 4.1) for a
// caller, in one transaction. An entry is the address of a document, an
// element, an attribute or a collection, absolute or relative to the root.
// Only an entry with a node selector loads any content.
func (s *Server) Lookup(ctx context.Context, caller Caller, uris ...string) ([]Listing, error) {
	nodes := nodeLookups{documents: map[Key]*sharedReading{}}
	return s.listings(ctx, caller, uris, func(t *Txn, r *Request, uri string) ([]Resource, error) {
		return t.lookup(r, uri, &nodes)
	})
}

// listings evaluates each entry with find, and records what that read.
func (s *Server) listings(ctx context.Context, caller Caller, uris []string, find func(*Txn, *Request, string) ([]Resource, error)) ([]Listing, error) {
	listings := make([]Listing, len(uris))
	err := s.View(ctx, func(t *Txn) error {
		for i, uri := range uris {
			if err := ctx.Err(); err != nil {
				return abandoned(err)
			}
			l, r := &listings[i], &Request{Caller: caller, Method: MethodSubscribe}
			t.listing = l
			found, err := find(t, r, uri)
			l.Err = t.settle(r, err)
			if l.Err == nil {
				l.Resources = found
			}
			l.compact()
		}
		t.listing = nil
		return nil
	})
	if err != nil {
		return nil, err
	}
	return listings, nil
}

// compact drops the keys and prefixes that another prefix covers.
func (l *Listing) compact() {
	slices.Sort(l.Keys)
	slices.Sort(l.Prefixes)
	kept := l.Prefixes[:0]
	for _, prefix := range l.Prefixes {
		if len(kept) == 0 || !strings.HasPrefix(prefix, kept[len(kept)-1]) {
			kept = append(kept, prefix)
		}
	}
	l.Prefixes = kept
	l.Keys = slices.DeleteFunc(slices.Compact(l.Keys), func(key string) bool {
		i, equal := slices.BinarySearch(kept, key) // only the last one before it can begin it
		return equal || i > 0 && strings.HasPrefix(key, kept[i-1])
	})
}

// maxEntryLen keeps the echo of an entry small beside a NOTIFY.
const maxEntryLen = 8 << 10

// parseEntry returns the collections that an entry stands for, or if there are
// none its target.
func (s *Server) parseEntry(caller Caller, uri string) (target, []collection, error) {
	if len(uri) > maxEntryLen {
		return target{}, nil, refuse(http.StatusRequestURITooLong, "an entry may have at most %d bytes", maxEntryLen)
	}
	path, absolute := cutOrigin(uri)
	if absolute || strings.HasPrefix(path, "/") {
		// A root may be known by several hosts and, behind a proxy, by another path.
		path = strings.TrimPrefix(strings.TrimPrefix(path, s.rootPath), "/")
	}
	auid, rest, hasSlash := strings.Cut(path, "/")
	if path == "" || hasSlash && (rest == "" || rest == "users/") {
		collections, err := s.trees(caller, auid, rest == "")
		return target{}, collections, err
	}
	to, err := s.parseTarget(path)
	if err == nil && to.key.isCollection() {
		return target{}, []collection{directoryOf(to.usage, to.key)}, nil
	}
	return to, nil, err
}

func (t *Txn) lookup(r *Request, uri string, nodes *nodeLookups) ([]Resource, error) {
	to, collections, err := t.server.parseEntry(r.Caller, uri)
	if err != nil {
		return nil, err
	}
	if to.usage == nil {
		return gather(collections, func(c collection) ([]Resource, error) { return t.readable(c, r.Caller) })
	}
	r.Asked, r.Node = to.key, to.node
	rd, err := t.read(to, r)
	switch {
	case err != nil:
		return nil, err
	case to.selector != nil && to.selector.kind == namespacesNode:
		return nil, &Error{Status: http.StatusBadRequest, Phrase: "namespace bindings cannot be subscribed to", Rule: "RFC 5875 4.1"}
	case rd == nil:
		return nil, nil
	case to.selector != nil:
		rd, err = nodes.load(t, r, rd)
		if err != nil {
			return nil, err
		}
	}
	isAttribute := to.selector != nil && to.selector.kind == attributeNode
	return []Resource{{uri, r.Key, r.Node, isAttribute, rd.etag, rd, to.selector}}, nil
}

// maxSearched bounds the bytes that the selectors of one list search, beyond one
// pass over each document. A list can name one node in any number of spellings.
const maxSearched = 256 << 20

// nodeLookups is what the entries with a node selector share in one Lookup.
type nodeLookups struct {
	documents map[Key]*sharedReading // stored ones, by the address asked for
	searched  int
}

// A sharedReading is one reader's view of a stored document, which is made and
// parsed once however many entries select from it.
type sharedReading struct {
	reading        *reading
	keys, prefixes []string // what the view was made from
	tree           func() (*xmldoc.Document, error)
	attributes     sync.Map // from attributeOf to *Node
}

type attributeOf struct {
	element      xmldoc.Element
	space, local string
}

// load returns rd with its content, or an earlier reading of the same document.
func (n *nodeLookups) load(t *Txn, r *Request, rd *reading) (*reading, error) {
	if rd.doc == nil {
		return rd, nil
	}
	l := t.listing
	if known, ok := n.documents[r.Asked]; ok && known.reading.etag == rd.etag {
		n.searched += rd.doc.Size
		if n.searched > maxSearched {
			return nil, Forbidden("the selectors of one list may search %d MiB of documents; subscribe to fewer or larger nodes", maxSearched>>20)
		}
		l.Keys, l.Prefixes = append(l.Keys, known.keys...), append(l.Prefixes, known.prefixes...)
		return known.reading, nil
	}
	keys, prefixes := len(l.Keys), len(l.Prefixes)
	if err := rd.load(t, r); err != nil {
		return nil, err
	}
	rd.shared = &sharedReading{
		reading: rd, keys: slices.Clone(l.Keys[keys:]), prefixes: slices.Clone(l.Prefixes[prefixes:]),
		// A stored document is not rendered, so it needs no context.
		tree: sync.OnceValues(func() (*xmldoc.Document, error) { return rd.tree(context.Background()) }),
	}
	n.documents[r.Asked] = rd.shared
	return rd, nil
}

// Content returns the node that r selects, or nil if it selects none. It
// renders a generated document anew at each call.
func (r *Resource) Content(ctx context.Context) (*Node, error) {
	if r.selector == nil {
		return nil, nil
	}
	shared := r.reading.shared
	if shared == nil {
		shared = &sharedReading{tree: func() (*xmldoc.Document, error) { return r.reading.tree(ctx) }}
	}
	tree, err := shared.tree()
	if err != nil {
		return nil, err
	}
	m := r.selector.walk(tree)
	switch {
	case m.steps < len(r.selector.steps):
		return nil, nil
	case r.Attribute:
		return shared.attribute(attributeOf{m.element, r.selector.attr.space, r.selector.attr.local}), nil
	}
	node := &Node{Body: m.element.Raw(), Namespaces: map[string]string{}}
	for _, b := range m.element.Parent().Scope() {
		node.Namespaces[b.Prefix] = b.URI
	}
	return node, nil
}

// attribute decodes a value once. It returns nil if there is no such attribute.
func (s *sharedReading) attribute(of attributeOf) *Node {
	if node, ok := s.attributes.Load(of); ok {
		return node.(*Node)
	}
	a, ok := of.element.LookupAttr(of.space, of.local)
	if !ok {
		return nil
	}
	node := &Node{Body: []byte(a.Value)}
	s.attributes.Store(of, node)
	return node
}
