// Package xcap implements the XML Configuration Access Protocol (RFC 4825): a
// [Server], which is an [net/http.Handler], and a [Client].
//
// # Serving documents
//
// A server needs a [Store], a way to tell who is calling, and one [Usage] for
// each kind of document. A usage with only an AUID, a media type and a
// namespace already has element, attribute and namespace selectors,
// conditional requests and the access policy of RFC 4825 section 5.7. The
// capabilities document and the OMA directory are always served.
//
// Documents are kept as the bytes that were sent, and edits are spliced in, so
// comments, prefixes, quoting and white space survive.
//
// # Hooks
//
// The hooks of a usage add validation, access rules, aliases, per-reader views
// and generated documents. They run in one transaction, a [Txn], through which
// they can read and write other documents and records of their own. The same
// hooks decide every route to a document: a GET, a node selector, the
// directory and a subscription.
//
// # Subscriptions
//
// [Server.Lookup] evaluates the entries of an xcap-diff subscription
// (RFC 5875) and says which keys of the store the answer depends on. Package
// notify carries such subscriptions over SIP.
package xcap

// The media types of the parts of a document (RFC 4825 section 15.2).
const (
	ElementType   = "application/xcap-el+xml"
	AttributeType = "application/xcap-att+xml"

	namespacesType = "application/xcap-ns+xml"
	errorType      = "application/xcap-error+xml"
)

const xmlDeclaration = `<?xml version="1.0" encoding="UTF-8"?>` + "\n"
