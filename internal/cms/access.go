package cms

import (
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/xcap"
)

// readers says who may read a document, beside administrators and the
// authorized MC servers, who read everything.
type readers int

const (
	nobodyElse readers = iota
	owner              // the user whom the XUI names
	anyUser            // of the document's service
	everyone           // before login too
)

// authorize is the access table. Only an administrator writes: a profile holds
// its user's rights, so not even the owner may. svc is the service whose scope
// the token needs; empty means any.
func authorize(r *xcap.Request, svc mcdoc.Service, who readers) error {
	c := r.Caller
	if c.Trusted || r.Reads() && who == everyone {
		return nil
	}
	if err := docserver.NeedScope(c, string(svc)); err != nil {
		return err
	}
	switch {
	case !r.Reads():
		return forbidden("only an administrator may change this document, and %s is none", c.ID)
	case who == owner && c.Owns(r.Key.XUI), who == anyUser && userID(c, svc) != "", docserver.IsServer(c):
		return nil
	case who == owner:
		return forbidden("the document belongs to %s, not to %s", r.Key.XUI, c.ID)
	case who == anyUser:
		return forbidden("%s is neither a user of the service nor an authorized MC server", c.ID)
	default:
		return forbidden("master documents are for administrators; a UE asks for its own under users/")
	}
}

func forbidden(format string, args ...any) error {
	err := xcap.Forbidden(format, args...)
	err.Rule = "TS 24.484 6.2"
	return err
}

// userID returns the caller's ID in a service, or in any if svc is empty. A
// server has none.
func userID(c xcap.Caller, svc mcdoc.Service) string {
	for _, candidate := range mcdoc.Services {
		id := docserver.ServiceID(c, string(candidate))
		if id != "" && (svc == "" || svc == candidate) {
			return id
		}
	}
	return ""
}

// userKey is the key asked for, without the second scheme of clients that put
// an ID which is already a URI into the template users/sip:ID.
func userKey(t *xcap.Txn, r *xcap.Request) xcap.Key {
	key := r.Asked
	if id, ok := strings.CutPrefix(key.XUI, "sip:"); ok && (strings.HasPrefix(id, "sip:") || strings.HasPrefix(id, "tel:")) {
		t.Finding("TS 24.484 8.3.1A", "the XUI has two schemes; it was read as "+id)
		key.XUI = id
	}
	return key
}

func isCollection(k xcap.Key) bool { return k.Path == "" || strings.HasSuffix(k.Path, "/") }

// stored returns the first of the keys that holds a document.
func stored(t *xcap.Txn, keys ...xcap.Key) (xcap.Key, bool) {
	for _, key := range keys {
		if t.Document(key) != nil {
			return key, true
		}
	}
	return xcap.Key{}, false
}

// members returns the keys of the documents stored under a collection.
func members(t *xcap.Txn, collection xcap.Key) []xcap.Key {
	var keys []xcap.Key
	for doc := range t.Documents(collection, xcap.Key{}) {
		keys = append(keys, doc.Key)
	}
	return keys
}
