package dialect

// Envelope says when a KMS answers in a SignedKmsResponse that it does not sign.
type Envelope string

// The choices. A signed answer always has the envelope.
const (
	EnvelopeMirror Envelope = "mirror" // if the request had a body
	EnvelopeAlways Envelope = "always"
	EnvelopeNever  Envelope = "never"
)

// Keys holds the switches of the KMS.
type Keys struct {
	Envelope Envelope
	// HexUserID writes a key set's UserID in hex, not in base64.
	HexUserID bool
	// DirectKeys also accepts a request signed with the TrK or InK itself,
	// underived, and answers it in kind with the key wrap of RFC 5649.
	DirectKeys bool
	// UncheckedSignatures treats a signed request as unsigned if the KMS holds
	// no key for that identity to check it with.
	UncheckedSignatures bool
}

// Keys returns the preset's switches for the KMS.
func (n Name) Keys() Keys {
	return Keys{
		Envelope:            EnvelopeMirror,
		HexUserID:           n == Streamwide,
		DirectKeys:          n == Plugtests || n == Kapsch,
		UncheckedSignatures: n == Plugtests || n == Kapsch,
	}
}
