package xcap

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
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
	listings := make([]Listing, len(uris))
	err := s.View(ctx, func(t *Txn) error {
		for i, uri := range uris {
			l, r := &listings[i], &Request{Caller: caller, Method: MethodSubscribe}
			t.listing = l
			found, err := t.lookup(r, uri)
			if l.Err = t.settle(r, err); l.Err == nil {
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

func (t *Txn) lookup(r *Request, uri string) ([]Resource, error) {
	path, absolute := cutOrigin(uri)
	if absolute || strings.HasPrefix(path, "/") {
		// A root may be known by several hosts and, behind a proxy, by another path.
		path = strings.TrimPrefix(strings.TrimPrefix(path, t.server.rootPath), "/")
	}
	if auid, rest, ok := strings.Cut(path, "/"); path == "" || ok && (rest == "" || rest == "users/") {
		return t.lookupTrees(r.Caller, auid, rest == "")
	}
	target, err := t.server.parseTarget(path)
	if err != nil {
		return nil, err
	}
	if k := target.key; k.isCollection() {
		members, err := t.members(target.usage, r.Caller, r.Method, k.String(), k)
		return resources(members), err
	}
	r.Asked, r.Node = target.key, target.node
	rd, err := t.admitAndRead(target.usage, r)
	if err == nil && target.selector != nil {
		err = t.prepareNode(target, r, rd)
	}
	if rd == nil || err != nil {
		return nil, err
	}
	isAttribute := target.selector != nil && target.selector.kind == attributeNode
	return []Resource{{uri, r.Key, r.Node, isAttribute, rd.etag, rd, target.selector}}, nil
}

func (t *Txn) prepareNode(target target, r *Request, rd *reading) error {
	if target.selector.kind == namespacesNode {
		return &Error{Status: http.StatusBadRequest, Phrase: "namespace bindings cannot be subscribed to", Rule: "RFC 5875 4.1"}
	}
	if err := target.selector.bind(t, target.usage, target.query); err != nil || rd == nil {
		return err
	}
	return rd.load(t, r)
}

// lookupTrees evaluates a collection above the trees: all users of one usage,
// with or without its global tree, or without an AUID every usage.
func (t *Txn) lookupTrees(caller Caller, auid string, global bool) ([]Resource, error) {
	usages := t.server.config.Usages
	if auid != "" {
		u, err := t.server.usage(auid)
		if err != nil {
			return nil, err
		}
		usages = []*Usage{u}
	}
	var found []Resource
	for _, u := range usages {
		prefix, trees := escape(u.AUID, inSegment)+"/", []Key{{AUID: u.AUID}}
		if !global {
			prefix, trees = prefix+"users/", nil
		}
		for _, xui := range append([]string{caller.ID}, caller.Aliases...) {
			if xui != "" {
				trees = append(trees, Key{AUID: u.AUID, XUI: xui})
			}
		}
		members, err := t.members(u, caller, MethodSubscribe, prefix, trees...)
		if err != nil && (auid != "" || !isRefusal(err) || errors.Is(err, errTooWide)) {
			return nil, err
		}
		found = append(found, resources(members)...)
	}
	return found, nil
}

func resources(members []member) []Resource {
	found := make([]Resource, len(members))
	for i, m := range members {
		found[i] = Resource{Sel: m.request.Asked.String(), Key: m.request.Key, ETag: m.reading.etag, reading: m.reading}
	}
	return found
}

// Content returns the node that r selects, or nil if it selects none. It
// renders a generated document anew at each call.
func (r *Resource) Content(ctx context.Context) (*Node, error) {
	if r.selector == nil {
		return nil, nil
	}
	tree, err := r.reading.tree(ctx)
	if err != nil {
		return nil, err
	}
	e, a, _ := r.selector.find(tree)
	switch {
	case !e.Exists():
		return nil, nil
	case r.Attribute:
		return &Node{Body: []byte(a.Value)}, nil
	}
	node := &Node{Body: e.Raw(), Namespaces: map[string]string{}}
	for _, b := range e.Parent().Scope() {
		node.Namespaces[b.Prefix] = b.URI
	}
	return node, nil
}
