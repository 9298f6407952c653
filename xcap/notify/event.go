package notify

import (
	"fmt"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/sipnet"
)

// The media types of the event package.
const (
	ListType = "application/resource-lists+xml"
	DiffType = "application/xcap-diff+xml"
)

const eventPackage = "xcap-diff"

// Processing is how much of a change a subscriber wants to be sent (RFC 5875 §4.3).
type Processing string

// The diff-processing modes. Any other value means NoPatching.
const (
	NoPatching   Processing = "no-patching"   // ETags alone
	XCAPPatching Processing = "xcap-patching" // every version, with its patch
	Aggregate    Processing = "aggregate"     // the patches of several versions as one
)

// A Reason says why a subscription ended (RFC 6665 §4.1.3).
type Reason string

// The reasons, and what the subscriber should do about each.
const (
	Deactivated Reason = "deactivated" // subscribe again now
	Timeout     Reason = "timeout"     // subscribe again at will
	Probation   Reason = "probation"   // subscribe again later
	GiveUp      Reason = "giveup"      // subscribe again later
	Rejected    Reason = "rejected"    // stay away: the right was withdrawn
	NoResource  Reason = "noresource"  // stay away: the resource is gone
	Invariant   Reason = "invariant"   // stay away: it will not change
)

// An Error is the refusal of a SUBSCRIBE. Config.Admit returns one to refuse,
// and a Subscriber returns one when it has been refused.
type Error struct {
	Status int
	Rule   string // the clause of a standard; reported, not sent
	Text   string // why, in words; travels in a Warning header field
	// Warning is a number sent ahead of Text, as in 3GPP's warning texts.
	Warning int
	Header  []sip.Header // further fields of the response
}

func (e *Error) Error() string { return fmt.Sprintf("SIP %d: %s", e.Status, e.Text) }

func refuse(status int, rule, format string, args ...any) *Error {
	return &Error{Status: status, Rule: rule, Text: fmt.Sprintf(format, args...)}
}

func (e *Error) with(name, value string) *Error {
	e.Header = append(e.Header, sip.NewHeader(name, value))
	return e
}

// isType compares a media type without regard to case and parameters.
func isType(value, mediaType string) bool {
	return strings.EqualFold(sipnet.Bare(value), mediaType)
}
