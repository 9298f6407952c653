package xcap

import (
	"context"
	"net/http"
	"slices"
)

// A Usage is an application usage (RFC 4825 section 5): one kind of document
// and its rules. AUID and MediaType are required.
//
// A request passes Resolve, Forward and Authorize. Then a read passes View, or
// Generate if nothing is stored, and a write passes Validate and Changed. A
// hook refuses by returning an [*Error]; any other error is answered with 500.
// Hooks run concurrently, and those before Validate may run more than once for
// one request.
type Usage struct {
	AUID      string
	MediaType string
	// Namespace is that of the names without a prefix in a node selector.
	Namespace string
	// Namespaces lists the others that Validate knows, for the capabilities.
	Namespaces []string
	// Prefixes binds prefixes that clients use in selectors without binding
	// them. Each such use is a finding.
	Prefixes map[string]string
	// Subdirectories lets a PUT create a document in a directory that holds
	// none yet. RFC 4825 refuses that with no-parent.
	Subdirectories bool
	// NoPatches keeps changes from being offered as patches. A View implies it.
	NoPatches bool

	// Resolve maps r.Asked, which may be an alias, to the key under which the
	// document is or would be stored. The result becomes r.Key.
	Resolve func(t *Txn, r *Request) (Key, error)

	// Authorize decides whether the request may go on. The document is nil if
	// none is stored. Since a refused edit tells of the content, grant writes
	// only to those who may see all of it. Authorize is also asked about a
	// collection in which the caller could read nothing, to tell a forbidden
	// one from an empty one.
	//
	// Without it, callers have full rights in their own tree, all but the
	// anonymous read the global tree, and a trusted caller may do anything.
	Authorize func(t *Txn, r *Request, doc *Document) error

	// View returns the well-formed part of doc that this reader sees, or nil
	// for all of it. Selectors work on the result, which must not depend on
	// r.Node. All views share one ETag.
	View func(t *Txn, r *Request, doc *Document) ([]byte, error)

	// Generate supplies a document that is not stored, or nil if there is none.
	Generate func(t *Txn, r *Request) (*Generated, error)

	// List names the members of the collection r.Asked besides the stored
	// ones: aliases and generated documents. Each is then read as if asked for.
	// Each member should follow from one record alone, if List scans records:
	// [Server.Candidates] finds new members by showing it only the changed ones.
	List func(t *Txn, r *Request) ([]Key, error)

	// Validate checks c.New, which is well-formed, before it is stored.
	Validate func(t *Txn, c *Change) error

	// Changed runs after a document was created, replaced or deleted, and may
	// write whatever depends on it. An error undoes the whole transaction.
	Changed func(t *Txn, c *Change) error

	// Post serves the POST method, which XCAP itself leaves unused. It runs
	// outside any transaction, and the request is neither resolved nor
	// authorized. If it returns an error it must not have written to w.
	Post func(w http.ResponseWriter, hr *http.Request, r *Request, body []byte) error

	// Forward may return a handler for an HTTP request whose document is not
	// stored here. The handler runs outside the transaction, without Authorize.
	Forward func(t *Txn, r *Request) http.Handler

	readOnly bool
}

// A Caller is the party behind a request. The zero Caller is anonymous.
type Caller struct {
	// ID is the caller's XUI, and Aliases are its other ones.
	ID      string   `json:"id,omitempty"`
	Aliases []string `json:"aliases,omitempty"`
	// Trusted marks a provisioned identity (RFC 4825 section 5.7).
	Trusted bool `json:"trusted,omitempty"`
	// Roles and Session carry what else the hooks need to know.
	Roles   []string `json:"roles,omitempty"`
	Session string   `json:"session,omitempty"`
	// Details does the same as a value of the application's own type. It is not
	// stored with a subscription, so it should follow from the other fields.
	Details any `json:"-"`
}

// Owns reports whether xui is one of the caller's identities.
func (c Caller) Owns(xui string) bool {
	return xui != "" && (xui == c.ID || slices.Contains(c.Aliases, xui))
}

// Has reports whether the caller has a role.
func (c Caller) Has(role string) bool { return slices.Contains(c.Roles, role) }

// MethodSubscribe is the method of the requests that [Server.Lookup] makes.
const MethodSubscribe = "SUBSCRIBE"

// A Request is what a hook is asked about.
type Request struct {
	Caller Caller
	// Method is GET (also for HEAD and the directory), PUT, DELETE, POST or
	// [MethodSubscribe].
	Method string
	// Asked is the document as addressed, and Key what it resolved to.
	Asked, Key Key
	// Node is the decoded node selector, or "" for the whole document.
	Node string
}

// Reads reports whether the request changes nothing.
func (r *Request) Reads() bool { return r.Method == http.MethodGet || r.Method == MethodSubscribe }

// A Change is one write to a document.
type Change struct {
	Key Key
	// Old is nil when the document is created, and New when it is deleted.
	Old, New *Document
	// Request is nil for a write through [Txn.PutDocument] or [Txn.DeleteDocument].
	Request *Request
}

// Generated is a document made on request. Set either Body, or Version and Render.
type Generated struct {
	// Body is the content, from which the ETag is derived.
	Body []byte
	// Version changes whenever the content would, and gives the ETag.
	Version string
	// Render makes content that is costly. It runs outside any transaction,
	// and only when more than the ETag is needed.
	Render func(context.Context) ([]byte, error)
	// ETag, if set, is used instead of a derived one, as when relaying another
	// server's document. It has no quotes.
	ETag string
}

// defaultAccess is the policy of RFC 4825 section 5.7.
func defaultAccess(_ *Txn, r *Request, _ *Document) error {
	c := r.Caller
	switch {
	case c.Trusted, c.Owns(r.Key.XUI), c.ID != "" && r.Key.XUI == "" && r.Reads():
		return nil
	case c.ID == "":
		return Forbidden("the request has no credentials").citing("5.7")
	case r.Key.XUI == "":
		return Forbidden("%s may not write to the global tree", c.ID).citing("5.7")
	default:
		return Forbidden("%s has no rights in the tree of %s", c.ID, r.Key.XUI).citing("5.7")
	}
}
