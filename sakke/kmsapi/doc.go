// Package kmsapi implements the interface between a key management client and
// a KMS (3GPP TS 33.180 annex D): its messages, and a client for any vendor's
// KMS.
//
// A KMS has two things to give. Its [Certificate] holds the public keys with
// which anyone can encrypt to, and verify, any identity of its domain. A key
// set holds one identity's private keys for one key period. A [Client] needs an
// address and a source of access tokens, and returns both as values that
// package mikey takes:
//
//	client := &kmsapi.Client{URL: "https://kms.example.org", Token: accessToken}
//	keys, err := client.KeySet(ctx, "sip:alice@example.org", time.Time{})
//
// The client validates what it receives. Its errors say in words what is wrong,
// and wrap one of the Err values of this package or the KMS's own [*Error].
//
// # The security extension
//
// Where TLS does not reach from end to end, as through an HTTP proxy, client and
// KMS share a transport key (TrK) and perhaps an integrity key (InK). Given a
// [Security], the client signs its requests, refuses responses that are not
// signed, and unwraps the keys.
//
// # Messages
//
// [Request] and [Response] serve those who write a KMS or a test tool. They are
// written in the order of the schema in D.3.5.1, and read in any order, with any
// prefixes and with unknown elements skipped. A signed request that has been
// parsed is not to be trusted until its Verify method has succeeded.
package kmsapi

import (
	"errors"
	"fmt"
)

// BasePath is the path below which a KMS takes requests (TS 33.180 D.2.1).
const BasePath = "/keymanagement/identity/v1"

const (
	namespace = "urn:3gpp:ns:mcsecKMSInterface:1.0"
	// extensionNS holds what the published schema has no place for.
	extensionNS = "urn:mcxcore:kms:1"
	instanceNS  = "http://www.w3.org/2001/XMLSchema-instance"

	// maxMessageSize leaves room for a cache of some thousand certificates.
	maxMessageSize = 8 << 20
)

// The kinds of failure that errors.Is tells apart.
var (
	// ErrMalformed marks a message that cannot be read or does not answer the request.
	ErrMalformed = errors.New("malformed KMS message")
	// ErrSignature marks an XML signature that is missing, wrong or not fresh.
	ErrSignature = errors.New("bad XML signature")
	// ErrRevoked marks a certificate or key set that its KMS has revoked.
	ErrRevoked = errors.New("revoked")
	// ErrPeriod marks keys or a certificate for another time than the one asked for.
	ErrPeriod = errors.New("wrong key period")
	// ErrInvalidKey marks a key that does not unwrap, decode or validate.
	ErrInvalidKey = errors.New("invalid key")
)

// An Error is a KmsError or a ClientError. The standard assigns no codes; by
// custom they are HTTP status codes, and the client also reports a bare HTTP
// refusal this way.
type Error struct {
	Code    int
	Message string
}

func (e *Error) Error() string {
	return fmt.Sprintf("the KMS refused with %d: %s", e.Code, e.Message)
}

// A Deviation is a harmless departure from the standard in a message received.
type Deviation struct {
	Rule string // the clause, such as "TS 33.180 D.2.2"
	Text string
}
