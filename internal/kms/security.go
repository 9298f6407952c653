package kms

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

const (
	securityRule = "TS 33.180 D.1"
	replayPrefix = "replay/" // then the request's Time and its MAC

	clearKeysHint = "a client that cannot sign or unwrap, such as Streamwide's, needs the transport key set with --policy optional"
)

// protection is a call's state in the security extension (TS 33.180 5.3.2).
type protection struct {
	holder   string           // the identity that shared belongs to
	shared   *transportRecord // nil if the caller has no TrK
	security *kmsapi.Security // wraps and signs the response; nil: neither
	mac      []byte           // of the request, once it is verified
	tookUp   bool             // the request was signed with shared.Next
}

// findSharedKeys prefers the TrK of the identity concerned. One of the caller's
// other identities serves too, so that a TrK protects all of a user's keys.
func (c *call) findSharedKeys(r store.Reader) error {
	for _, id := range slices.Compact(append([]string{c.identity}, c.identities()...)) {
		record, found, err := transportKeys.Get(r, id)
		if found {
			c.holder, c.shared = id, &record
		}
		if found || err != nil {
			return err
		}
	}
	return nil
}

// secure checks the request's body and decides how the response is protected.
func (c *call) secure() error {
	if c.request != nil {
		c.noteBody()
	}
	signed := c.request != nil && c.request.Signed()
	switch {
	case signed && c.shared != nil:
		return c.secureSigned()
	case signed && !c.dialect.UncheckedSignatures:
		return refuse(http.StatusForbidden, securityRule,
			"the request is signed, but the KMS has no transport key for %s to check it with: provision one, send the request unsigned, "+
				"or use a dialect with unchecked_signatures", c.identity)
	case signed:
		c.finding(securityRule, "the signature is not checked, as the KMS has no transport key for %s", c.identity)
	}
	if c.request != nil {
		for _, mismatch := range c.mismatches() {
			c.finding(requestRule, "%s", mismatch)
		}
	}
	return c.secureUnsigned()
}

func (c *call) noteBody() {
	for _, d := range c.request.Deviations {
		c.finding(d.Rule, "%s", d.Text)
	}
	e := c.request.ClientError
	if e != nil {
		exchange.Finding(c.http.Context(), requestRule, fmt.Sprintf("the client reports its error %d: %.200q", e.Code, e.Message))
	}
}

// mismatches lists where the body disagrees with the token, this KMS, the URL
// or the clock. Each is fatal in a signed request only.
func (c *call) mismatches() (all []string) {
	r := c.request
	if !slices.Contains(c.identities(), r.UserURI) {
		all = append(all, fmt.Sprintf("UserUri is %q, which is not an identity in the token", r.UserURI))
	}
	if r.KMSURI != c.settings.URI {
		all = append(all, fmt.Sprintf("KmsUri is %q, but this KMS is named %s", r.KMSURI, c.settings.URI))
	}
	if !c.target.sameAs(r.URL) {
		all = append(all, fmt.Sprintf("ClientReqUrl is %q, but the request went to %s", r.URL, requestURL(c.http)))
	}
	if r.Time.IsZero() {
		all = append(all, "the request has no Time")
	} else if c.now.Sub(r.Time).Abs() > c.settings.Freshness {
		all = append(all, fmt.Sprintf("Time is %s, more than %s (kms.freshness) from the KMS's %s",
			r.Time.Format(time.RFC3339), c.settings.Freshness, c.now.UTC().Format(time.RFC3339)))
	}
	return all
}

func (c *call) secureUnsigned() (err error) {
	if c.shared == nil || c.shared.Policy == admin.PolicyOptional {
		return nil
	}
	isKeyProv := c.target.operation == "keyprov"
	if c.shared.Policy == admin.PolicyWrapped {
		if isKeyProv { // the operator's choice, so not even the strict dialect refuses it
			exchange.Finding(c.http.Context(), securityRule, "the request is unsigned, and its keys are wrapped by the policy of "+c.holder+"; "+clearKeysHint)
		}
		c.security, err = c.sharedSecurity(&c.shared.Current, c.shared.Derivation == admin.DerivationNone)
		return err
	}
	if isKeyProv {
		return refuse(http.StatusForbidden, securityRule, "%s has transport key %d, so a request for keys must be a SignedKmsRequest; %s",
			c.holder, c.shared.Current.TransportID, clearKeysHint)
	}
	return nil
}

func (c *call) secureSigned() error {
	err := c.verify(&c.shared.Current)
	if err != nil && c.shared.Next != nil && c.verify(c.shared.Next) == nil {
		c.tookUp, err = true, nil
	}
	if err != nil {
		return err
	}
	all := c.mismatches()
	if len(all) > 0 {
		return refuse(http.StatusForbidden, requestRule, "in the signed request, %s", all[0])
	}
	return nil
}

// verify checks the signature under keys, which then protect the response.
func (c *call) verify(keys *sealedKeys) error {
	direct := c.shared.Derivation == admin.DerivationNone
	sec, err := c.sharedSecurity(keys, direct)
	if err != nil {
		return err
	}
	mac, failure := c.request.Verify(sec)
	if failure == nil {
		c.security, c.mac = sec, mac
		return nil
	}

	sec, err = c.sharedSecurity(keys, !direct)
	if err != nil {
		return err
	}
	mac, err = c.request.Verify(sec)
	if err != nil {
		return refuse(http.StatusForbidden, securityRule, "%v", failure)
	}
	if direct {
		return refuse(http.StatusForbidden, securityRule, "the request is signed with a derived key, but the derivation of %s is set to none", c.holder)
	}
	const text = "the request is signed with the shared key itself, not with the key derived from it"
	if c.shared.Derivation != "" {
		return refuse(http.StatusForbidden, "TS 33.180 F.1.4", "%s; to allow that, set the key's derivation to none", text)
	}
	if !c.dialect.DirectKeys {
		return refuse(http.StatusForbidden, "TS 33.180 F.1.4", "%s; to allow that, use a dialect with direct_keys, such as plugtests, or set the key's derivation to none", text)
	}
	c.finding("TS 33.180 F.1.4", text)
	c.security, c.mac = sec, mac
	return nil
}

// sharedSecurity opens keys. Clients that do not derive keys wrap as RFC 5649
// does, so that is the default for them.
func (c *call) sharedSecurity(keys *sealedKeys, direct bool) (*kmsapi.Security, error) {
	sec, err := c.openKeys(c.holder, keys)
	if err != nil {
		return nil, err
	}
	sec.Direct = direct
	sec.RFC5649 = c.shared.Wrap == admin.WrapRFC5649 || c.shared.Wrap == "" && direct
	return sec, nil
}

// offerRenewal adds the next shared keys to a KmsInit or KmsKeyProv, for a
// client that has shown that it holds the current ones.
func (c *call) offerRenewal() error {
	if c.mac == nil || c.tookUp || c.shared.Next == nil {
		return nil
	}
	next, err := c.openKeys(c.holder, c.shared.Next)
	if err != nil {
		return err
	}
	c.response.NewTransportKey, c.response.NewIntegrityKey = &next.Transport, next.Integrity
	return nil
}

// useSignature lets a signed request count once, at whichever replica, and
// completes the renewal that it may prove.
func (c *call) useSignature(tx store.Tx) error {
	if c.mac == nil {
		return nil
	}
	key := replayPrefix + newestFirst(c.request.Time) + hex.EncodeToString(c.mac)
	if tx.Get(key) != nil {
		return refuse(http.StatusForbidden, requestRule, "this signed request has been answered before: a retry needs a new Time or Id")
	}
	tx.Put(key, []byte{1})
	if !c.tookUp {
		return nil
	}
	record, _, err := transportKeys.Get(tx, c.holder)
	if err != nil || !bytes.Equal(cmp.Or(record.Next, &sealedKeys{}).Secrets, c.shared.Next.Secrets) {
		return err
	}
	record.Current, record.Next = *record.Next, nil
	if err := transportKeys.Put(tx, c.holder, record); err != nil {
		return err
	}
	return c.audit(tx, c.http, c.caller, admin.AuditRecord{
		Event: admin.AuditTransportKey, URI: c.holder, Detail: fmt.Sprintf("key %d taken up", record.Current.TransportID),
	})
}
