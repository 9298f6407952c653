package dialect

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcid"
)

// Switches holds all that a dialect can change. Each yaml tag is the switch's
// name in mcx.yaml, in docs/dialects.md and in refusals.
type Switches struct {
	// Strict refuses what would be a finding.
	Strict bool `yaml:"strict"`

	Login     `yaml:",inline"`
	Keys      `yaml:",inline"`
	Documents `yaml:",inline"`
	Groups    `yaml:",inline"`
}

var defaults = Switches{
	Keys:      Keys{Envelope: EnvelopeMirror},
	Documents: Documents{XCAPRoot: "$root"},
	Groups:    Groups{KeyFraming: "400000"},
}

// Login holds the switches of the IdMS. They follow the OAuth client's dialect,
// since most act before the user is known.
type Login struct {
	// ShortVerifier accepts a PKCE verifier of fewer than 43 characters.
	ShortVerifier bool `yaml:"short_verifier"`
	// OptionalPKCE accepts a login with no code challenge at all.
	OptionalPKCE bool `yaml:"optional_pkce"`
	// QueryParameters accepts a token request's parameters in the URL.
	QueryParameters bool `yaml:"query_parameters"`
	// KeepRefreshToken does not rotate refresh tokens.
	KeepRefreshToken bool `yaml:"keep_refresh_token"`
}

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
	Envelope Envelope `yaml:"envelope"`
	// HexUserID writes a key set's UserID in hex, not in base64.
	HexUserID bool `yaml:"hex_user_id"`
	// DirectKeys also accepts a request signed with the TrK or InK itself,
	// underived, and answers it in kind with the key wrap of RFC 5649.
	DirectKeys bool `yaml:"direct_keys"`
	// UncheckedSignatures treats a signed request as unsigned if the KMS holds
	// no key for that identity to check it with.
	UncheckedSignatures bool `yaml:"unchecked_signatures"`
}

// Documents holds the switches that the CMS and the GMS share.
type Documents struct {
	// AlwaysSendDocument answers a GET with 200 even if its If-None-Match
	// matches. After a 304, MCOP does not hand the profile to the application.
	AlwaysSendDocument bool `yaml:"always_send_document"`
	// XCAPRoot is the xcap-root attribute of a NOTIFY.
	XCAPRoot Template `yaml:"xcap_root"`
}

// Groups holds the switches of the GMS.
type Groups struct {
	// Signer is the identity that signs group keys. Empty: the GMS's usual one.
	Signer Template `yaml:"signer"`
	// KeyFraming holds the type octets around the parameters of a group key.
	KeyFraming Framing `yaml:"key_framing"`
	// BareMCDataEnabler adds the MCData enabler without a capability, such as
	// SDS, to an MCData group's supported services.
	BareMCDataEnabler bool `yaml:"bare_mcdata_enabler"`
}

// A Template is a URI that may begin with $root, the server's XCAP root without
// a final slash, or be $psi, its public service identity.
type Template string

// Expand returns the URI for one server.
func (t Template) Expand(root, psi string) string {
	if t == "$psi" {
		return psi
	}
	if rest, ok := strings.CutPrefix(string(t), "$root"); ok {
		return strings.TrimSuffix(root, "/") + rest
	}
	return string(t)
}

func (t Template) check() error {
	return mcid.CheckServer(t.Expand("https://host/xcap", "sip:psi@host"))
}

// A Framing is three octets in hex: the message type of the protected payload,
// the IEI before the ciphertext, and the IEI inside it or 00 for none.
type Framing string

// Octets returns the three octets. ok is false if f is malformed.
func (f Framing) Octets() (octets [3]byte, ok bool) {
	decoded, err := hex.DecodeString(string(f))
	copy(octets[:], decoded)
	return octets, err == nil && len(decoded) == len(octets)
}

// problems words what is wrong with each switch whose value cannot work.
func (s Switches) problems() []string {
	var problems []string
	if !slices.Contains([]Envelope{EnvelopeMirror, EnvelopeAlways, EnvelopeNever}, s.Envelope) {
		problems = append(problems, fmt.Sprintf("envelope %q is not mirror, always or never", string(s.Envelope)))
	}
	if s.XCAPRoot.check() != nil || !strings.HasPrefix(s.XCAPRoot.Expand("http://host", ""), "http") {
		problems = append(problems, fmt.Sprintf("xcap_root %q is not an http or https URL, such as $root/", string(s.XCAPRoot)))
	}
	if s.Signer != "" && s.Signer.check() != nil {
		problems = append(problems, fmt.Sprintf("signer %q is not $psi, a URI such as $root/name, or a domain name", string(s.Signer)))
	}
	if _, ok := s.KeyFraming.Octets(); !ok {
		problems = append(problems, fmt.Sprintf("key_framing %q is not three octets in hex, such as 0a7879", string(s.KeyFraming)))
	}
	return problems
}
