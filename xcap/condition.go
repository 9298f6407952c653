package xcap

import (
	"net/http"
	"strings"
)

// listsETag reports whether an If-Match or If-None-Match header names etag,
// which is empty for a missing document. Weak tags count only in a weak
// comparison (RFC 9110 section 8.8.3.2). Quotes may be missing, since
// xcap-diff hands out ETags without them.
func listsETag(header []string, etag string, weak bool) bool {
	for _, line := range header {
		for tag := range strings.SplitSeq(line, ",") {
			tag = strings.TrimSpace(tag)
			if weak {
				tag = strings.TrimPrefix(tag, "W/")
			}
			if etag != "" && (tag == "*" || strings.Trim(tag, `"`) == etag) {
				return true
			}
		}
	}
	return false
}

func preconditionFailed(why string) error {
	return refuse(http.StatusPreconditionFailed, "%s", why).citing("8.2.6")
}

func (c *call) checkIfMatch(etag string) error {
	header := c.http.Header["If-Match"]
	switch {
	case header == nil || listsETag(header, etag, false):
		return nil
	case etag == "":
		return preconditionFailed("If-Match was sent, but the document does not exist")
	}
	return preconditionFailed("the document has changed since the version named in If-Match")
}

func (c *call) ifNoneMatchHits(etag string) bool {
	return listsETag(c.http.Header["If-None-Match"], etag, true)
}

// checkWrite tests the preconditions of a PUT or DELETE. They are about the
// document, whichever node is addressed.
func (c *call) checkWrite(old *Document) error {
	var etag string
	if old != nil {
		etag = old.ETag
	}
	switch {
	case c.ifNoneMatchHits(etag):
		return preconditionFailed("If-None-Match was sent, and the document exists in such a version")
	case c.selector != nil && c.http.Header.Get("If-None-Match") == "*":
		return preconditionFailed("If-None-Match: * never holds for a part of a document")
	}
	return c.checkIfMatch(etag)
}
