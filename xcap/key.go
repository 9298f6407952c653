package xcap

import (
	"net/http"
	"net/url"
	"strings"
)

// A Key names a document or a collection. Its parts are not escaped.
type Key struct {
	AUID string
	// XUI names the user's tree, or is empty for the global tree.
	XUI string
	// Path is the name within the tree, with "/" between its segments. That of
	// a collection is empty or ends in "/".
	Path string
}

// String returns the escaped address relative to the XCAP root.
func (k Key) String() string { return k.in("") }

// in returns the address behind a prefix.
func (k Key) in(prefix string) string {
	b := make([]byte, 0, 192)
	b = appendEscaped(append(b, prefix...), k.AUID, inSegment)
	if k.XUI == "" {
		b = append(b, "/global/"...)
	} else {
		b = append(appendEscaped(append(b, "/users/"...), k.XUI, inSegment), '/')
	}
	if !k.validPath() {
		return string(appendEscaped(b, k.Path, inSegment))
	}
	return string(appendEscaped(b, k.Path, inPath))
}

func (k Key) isCollection() bool { return k.Path == "" || strings.HasSuffix(k.Path, "/") }

// directory returns the collection that directly holds k.
func (k Key) directory() Key {
	k.Path = k.Path[:strings.LastIndexByte(k.Path, '/')+1]
	return k
}

// validPath reports whether a document can be stored under the path.
func (k Key) validPath() bool {
	return validSegments(k.Path, func(segment string) (string, error) { return segment, nil })
}

// validSegments reports whether every segment of a path can be addressed. Each
// is decoded by itself, so an alias may hold any name in which "/" is escaped.
func validSegments(path string, decode func(string) (string, error)) bool {
	for encoded := range strings.SplitSeq(strings.TrimSuffix(path, "/"), "/") {
		segment, err := decode(encoded)
		if err != nil || segment == "" || segment == "." || segment == ".." || segment == separator {
			return path == ""
		}
	}
	return true
}

// The bytes that need no escape (RFC 3986 section 3.3).
var (
	inSegment = unescaped("")
	inPath    = unescaped("/")
	inTarget  = unescaped("/?%") // for what is escaped already, but perhaps not fully
)

func unescaped(more string) *[256]bool {
	var set [256]bool
	for _, c := range []byte("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-._~!$&'()*+,;=:@" + more) {
		set[c] = true
	}
	return &set
}

func appendEscaped(b []byte, s string, plain *[256]bool) []byte {
	const hex = "0123456789ABCDEF"
	for _, c := range []byte(s) {
		if plain[c] {
			b = append(b, c)
		} else {
			b = append(b, '%', hex[c>>4], hex[c&15])
		}
	}
	return b
}

func escape(s string, plain *[256]bool) string { return string(appendEscaped(nil, s, plain)) }

// separator is the path segment between a document and a node selector.
const separator = "~~"

// ParseKey reads an address relative to the XCAP root. It ignores a node
// selector and a query.
func ParseKey(uri string) (Key, error) {
	a, err := parseAddress(uri)
	return a.key, err
}

// An address is an XCAP URI taken apart (RFC 4825 section 6).
type address struct {
	key   Key
	node  string // the node selector, decoded
	query string // decoded
}

// parseAddress splits first and decodes afterwards, so that an escaped "/" or
// "?" stays inside its part.
func parseAddress(uri string) (address, error) {
	path, query, _ := strings.Cut(uri, "?")
	document, node, hasNode := cutSelector(path)
	auid, rest, _ := strings.Cut(document, "/")
	tree, rest, inTree := strings.Cut(rest, "/")
	var xui string
	if tree == "users" {
		xui, rest, inTree = strings.Cut(rest, "/")
	}
	a := address{Key{auid, xui, rest}, node, query}
	for _, part := range [...]*string{&a.key.AUID, &a.key.XUI, &a.key.Path, &a.node, &a.query} {
		var err error
		*part, err = url.PathUnescape(*part)
		if err != nil {
			return address{}, refuse(http.StatusBadRequest, "the address has an %v", err).citing("6")
		}
	}
	switch {
	case auid == "" || !inTree || xui == "" && tree != "global" || !validSegments(rest, url.PathUnescape):
		return address{}, NotFound("an address is AUID/users/XUI/name or AUID/global/name, not %.200q", document).citing("6.2")
	case hasNode && (node == "" || a.key.isCollection()):
		return address{}, NotFound(`"~~" must stand between a document and a node selector`).citing("6")
	}
	return a, nil
}

// cutSelector cuts an escaped path at its first separator.
func cutSelector(path string) (document, node string, found bool) {
	at := 0
	for segment := range strings.SplitSeq(path, "/") {
		if len(segment) <= len("%7E%7E") {
			if s, err := url.PathUnescape(segment); err == nil && s == separator {
				return path[:max(at-1, 0)], path[min(at+len(segment)+1, len(path)):], true
			}
		}
		at += len(segment) + 1
	}
	return path, "", false
}

// cutOrigin removes the scheme and authority of an absolute HTTP URI.
func cutOrigin(uri string) (path string, absolute bool) {
	scheme, rest, ok := strings.Cut(uri, "://")
	if !ok || !strings.EqualFold(scheme, "http") && !strings.EqualFold(scheme, "https") {
		return uri, false
	}
	i := strings.IndexByte(rest, '/')
	if i >= 0 {
		return rest[i:], true
	}
	return "/", true
}
