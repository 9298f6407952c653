// Package mikey builds and opens the MIKEY-SAKKE messages that carry keys in
// 3GPP mission critical services (RFC 3830, RFC 6509, TS 33.180 annexes E and
// F), and derives the identifiers and keys that go with them.
//
// A [Domain] is what a KMS certificate says: a name, a key period and two
// public keys. For each period the KMS gives each user a [KeySet]. Package
// kmsapi fetches both from a server.
//
// To send a key, make one with [GenerateKey] and call [Build] once for each
// recipient. To receive one, [Parse] the message, choose the key set that it
// [Message.IsFor], and call [Message.Open], which checks the signature before it
// decrypts. [Key.SRTP] then gives the media keys.
//
// Build follows the standard. Parse and Open also take the harmless deviations
// that deployed implementations send, and list each in their result's Notes.
//
// The package keeps no state, so it detects no replay and reads no clock on
// receipt. Judge [Message.Time] and the [KeyParameters] by your own policy.
package mikey

import "errors"

// These errors name the step at which a message failed. Test for them with
// errors.Is; the error that wraps one gives the cause.
var (
	ErrMalformed     = errors.New("mikey: malformed message")
	ErrSignature     = errors.New("mikey: signature not accepted")
	ErrRecipient     = errors.New("mikey: message is for other keys")
	ErrDecapsulation = errors.New("mikey: key not recovered")
)
