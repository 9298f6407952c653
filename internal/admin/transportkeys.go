package admin

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
)

// A SharedKey is a TrK or an InK.
type SharedKey struct {
	ID  uint32 `json:"id"`
	Key string `json:"key"` // 64 hex digits
}

// How far an identity is held to its transport key.
const (
	// PolicySigned issues keys only to a signed request, and wraps them.
	PolicySigned = "signed"
	// PolicyWrapped also answers an unsigned request, with wrapped keys.
	PolicyWrapped = "wrapped"
	// PolicyOptional answers an unsigned request with keys in clear.
	PolicyOptional = "optional"
)

// The ways of wrapping keys, and of getting the keys that wrap and sign.
const (
	WrapPadded     = "padded"
	WrapRFC5649    = "rfc5649"
	DerivationKDF  = "kdf"
	DerivationNone = "none"
)

// TransportKeys is what one identity shares with the KMS.
type TransportKeys struct {
	Transport  SharedKey  `json:"transport"`
	Integrity  *SharedKey `json:"integrity,omitempty"`
	Policy     string     `json:"policy,omitempty"`     // empty: PolicySigned
	Wrap       string     `json:"wrap,omitempty"`       // empty: by dialect
	Derivation string     `json:"derivation,omitempty"` // empty: by dialect
}

// Validate makes the checks that the KMS makes.
func (t TransportKeys) Validate() error {
	errs := []error{t.Transport.validate("transport")}
	if t.Integrity != nil {
		errs = append(errs, t.Integrity.validate("integrity"))
	}
	oneOf := func(name, value string, valid ...string) {
		if value != "" && !slices.Contains(valid, value) {
			errs = append(errs, fmt.Errorf("%s %q is not one of %v", name, value, valid))
		}
	}
	oneOf("policy", t.Policy, PolicySigned, PolicyWrapped, PolicyOptional)
	oneOf("wrap", t.Wrap, WrapPadded, WrapRFC5649)
	oneOf("derivation", t.Derivation, DerivationKDF, DerivationNone)
	return errors.Join(errs...)
}

func (k SharedKey) validate(name string) error {
	const digits = 64
	if len(k.Key) != digits {
		return fmt.Errorf("the %s key has %d characters, but must have %d hex digits", name, len(k.Key), digits)
	}
	if _, err := hex.DecodeString(k.Key); err != nil {
		return fmt.Errorf("the %s key has a character that is not a hex digit", name)
	}
	return nil
}

// TransportKeyInfo describes an identity's shared keys without giving them.
type TransportKeyInfo struct {
	URI         string  `json:"uri"`
	TransportID uint32  `json:"transport_id"`
	IntegrityID *uint32 `json:"integrity_id,omitempty"`
	Policy      string  `json:"policy"`
	Wrap        string  `json:"wrap,omitempty"`
	Derivation  string  `json:"derivation,omitempty"`
	// NextTransportID is set while a renewal waits for the client to take it up.
	NextTransportID *uint32 `json:"next_transport_id,omitempty"`
}

// A KeyChange says whether a request changed anything, or would have.
type KeyChange struct {
	Changed bool `json:"changed"`
}

func transportKeyPath(uri string) string { return "/transport-keys/" + url.PathEscape(uri) }

// PutTransportKeys sets the shared keys of a user or server. Putting what was
// last put changes nothing, and so does not undo a renewal.
func (c *Client) PutTransportKeys(ctx context.Context, uri string, k TransportKeys, dryRun bool) (changed bool, err error) {
	path := transportKeyPath(uri)
	if dryRun {
		path += "?dry_run=true"
	}
	change, err := call[KeyChange](ctx, c, KMS, http.MethodPut, path, k)
	return change.Changed, err
}

// DeleteTransportKeys removes an identity's shared keys, if it has any.
func (c *Client) DeleteTransportKeys(ctx context.Context, uri string) (changed bool, err error) {
	change, err := call[KeyChange](ctx, c, KMS, http.MethodDelete, transportKeyPath(uri), None{})
	return change.Changed, err
}

// RenewTransportKeys makes the next shared keys of an identity and returns
// them. The KMS sends them along under the current TrK until the client signs
// with them. While that has not happened, renewing again gives the same keys.
func (c *Client) RenewTransportKeys(ctx context.Context, uri string) (TransportKeys, error) {
	return call[TransportKeys](ctx, c, KMS, http.MethodPost, transportKeyPath(uri)+"/renew", None{})
}

// RevealTransportKeys returns the shared keys that an identity uses now. The
// KMS records that in its audit log.
func (c *Client) RevealTransportKeys(ctx context.Context, uri string) (TransportKeys, error) {
	return call[TransportKeys](ctx, c, KMS, http.MethodPost, transportKeyPath(uri)+"/reveal", None{})
}

// TransportKeys lists every identity that has shared keys, ordered by URI.
func (c *Client) TransportKeys(ctx context.Context) ([]TransportKeyInfo, error) {
	return get[[]TransportKeyInfo](ctx, c, KMS, "/transport-keys")
}
