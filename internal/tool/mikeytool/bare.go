package mikeytool

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/mc/keyfile"
	"github.com/mcxcore/mcxcore/internal/tool/keytool"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// encapsulatedSize is that of SAKKE data: the point R and the masked secret
// (RFC 6508 section 4).
const encapsulatedSize = 257 + sakke.SecretSize

var uidForms = []mikey.UIDForm{mikey.UIDRaw, mikey.UIDHex, mikey.UIDBase64}

// A BareQuery says whose SAKKE data or ECCSI signature it is, where no message
// says so. Who and ID exclude each other.
type BareQuery struct {
	Who string       // a URI, a login of a lab, or a UID; default anyone in the key files
	At  keytool.Time // a time in or near the key period; default now
	ID  Hex          // the identifier itself, as the RFCs' examples give it

	PublicKey Hex // Z or KPAK, in place of the source's certificates
	RSK       Hex // in place of the source's private keys
}

// A BareResult says which identifier fitted. It has only ID if that was given.
type BareResult struct {
	Secret  Hex           `json:"secret,omitempty"`
	ID      Hex           `json:"id"`
	URI     string        `json:"uri,omitempty"`
	KMSURI  string        `json:"kms_uri,omitempty"`
	Period  *uint64       `json:"period,omitempty"`
	UID     string        `json:"uid,omitempty"`
	UIDForm mikey.UIDForm `json:"uid_form,omitempty"`
	Revoked bool          `json:"certificate_revoked,omitempty"`
}

// A candidate is an identifier to try, and the public keys to try it with.
type candidate struct {
	BareResult
	domain *mikey.Domain
}

func newCandidate(d *mikey.Domain, uid mikey.UID, form mikey.UIDForm) candidate {
	return candidate{BareResult{ID: uid.Identifier(form), KMSURI: d.KMSURI, UID: uid.String(), UIDForm: cmp.Or(form, mikey.UIDRaw)}, d}
}

func candidateOf(k *mikey.KeySet) candidate {
	c := newCandidate(k.Domain, keyfile.UID(k), k.Domain.UIDForm)
	if !keyfile.IsBare(k) {
		c.URI, c.Period = k.URI, &k.Period
	}
	return c
}

func (q BareQuery) time(ctx context.Context, source Source) (time.Time, error) {
	now, err := source.now(ctx)
	return cmp.Or(q.At.Resolve(now), now), err
}

// candidates lists the identifiers that q may mean, the likeliest first.
func (q BareQuery) candidates(ctx context.Context, source Source, span uint64) (all []candidate, err error) {
	if q.Who == "" && q.ID == nil {
		for _, k := range source.held() {
			all = append(all, candidateOf(k))
		}
		if all == nil {
			return nil, errors.New("nothing says whose it is: name a URI, login or UID, or give --id")
		}
		return all, nil
	}
	certificates, err := source.certificates(ctx)
	if err != nil {
		return nil, err
	}
	if len(certificates) == 0 { // the public key is given, but not what a UID is made of
		certificates = []certificate{{Domain: new(mikey.Domain)}}
	}
	for _, c := range certificates {
		some, err := q.candidatesIn(ctx, source, c.Domain, span)
		if err != nil {
			return nil, err
		}
		for _, one := range some {
			one.Revoked = c.revoked
			all = append(all, one)
		}
	}
	return all, nil
}

func (q BareQuery) candidatesIn(ctx context.Context, source Source, d *mikey.Domain, span uint64) (all []candidate, err error) {
	if q.ID != nil {
		return []candidate{{BareResult{ID: q.ID, KMSURI: d.KMSURI}, d}}, nil
	}
	if uid, ok := keyfile.ParseUID(q.Who); ok {
		for _, form := range uidForms {
			all = append(all, newCandidate(d, uid, form))
		}
		return all, nil
	}
	if d.KeyPeriod == 0 {
		return nil, fmt.Errorf("the UID of %q depends on its KMS's certificate: give --keys, or name the UID that mcx keys uid prints", q.Who)
	}
	uri, err := source.resolve(ctx, q.Who)
	if err != nil {
		return nil, err
	}
	at, err := q.time(ctx, source)
	for _, period := range periodsToTry(source, d, at, span) {
		for _, form := range uidForms {
			c := newCandidate(d, d.UID(uri, period), form)
			c.URI, c.Period = uri, &period
			all = append(all, c)
		}
	}
	return all, err
}

// Verify checks an ECCSI signature over message (RFC 6507 5.2.2).
func Verify(ctx context.Context, source Source, signature, message []byte, q BareQuery) (*BareResult, error) {
	if len(signature) != eccsi.SignatureSize {
		return nil, fmt.Errorf("an ECCSI signature has %d octets (r, s and the PVT), not %d", eccsi.SignatureSize, len(signature))
	}
	var given *eccsi.PublicKey
	var err error
	if q.PublicKey != nil {
		given, err = eccsi.NewPublicKey(q.PublicKey)
		if err != nil {
			return nil, fmt.Errorf("--public-key is not a KPAK (PubAuthKey): %s", cause(err))
		}
	}
	candidates, err := q.candidates(ctx, source, searchSpan)
	if err != nil {
		return nil, err
	}
	for _, c := range candidates {
		key := cmp.Or(given, c.domain.PubAuthKey)
		if key == nil {
			return nil, errors.New("there is no certificate: give --keys or --public-key")
		}
		if key.Verify(c.ID, message, signature) == nil {
			return &c.BareResult, nil
		}
	}
	return nil, fmt.Errorf("the signature is not valid over these %d octets%s", len(message), tried(len(candidates)))
}

func tried(count int) string {
	if count == 1 {
		return ""
	}
	return fmt.Sprintf(", in any of the %d combinations of identity, period, UID form and certificate", count)
}

// Open recovers the secret from SAKKE encapsulated data (RFC 6508 6.2.2).
func Open(ctx context.Context, source Source, data []byte, q BareQuery) (*BareResult, error) {
	if len(data) != encapsulatedSize {
		return nil, fmt.Errorf("SAKKE data has %d octets (R and H), not %d; mcx mikey show takes a whole message", encapsulatedSize, len(data))
	}
	receivers, err := q.receivers(ctx, source)
	if err != nil {
		return nil, err
	}
	for _, r := range receivers {
		r.Secret, err = r.key.Decapsulate(data)
		if err == nil {
			return &r.BareResult, nil
		}
	}
	return nil, fmt.Errorf("the data does not open%s: %s", tried(len(receivers)), cause(err))
}

type receiver struct {
	BareResult
	key *sakke.ReceiverKey
}

// receivers returns at least one key to try.
func (q BareQuery) receivers(ctx context.Context, source Source) (all []receiver, err error) {
	if q.RSK != nil {
		return q.givenReceivers(ctx, source)
	}
	sets, err := q.keySets(ctx, source)
	for _, k := range sets {
		c := candidateOf(k)
		if q.ID == nil || slices.Equal(q.ID, c.ID) {
			all = append(all, receiver{c.BareResult, k.Receiver})
		}
	}
	if all == nil && err == nil {
		err = errors.New("there is no private key to try: give --keys or --rsk, or name a user of the lab with --as")
	}
	return all, err
}

// keySets returns the keys of q.Who for the likely periods, or all in the key files.
func (q BareQuery) keySets(ctx context.Context, source Source) (sets []*mikey.KeySet, err error) {
	if q.Who == "" {
		return source.held(), nil
	}
	at, err := q.time(ctx, source)
	if err != nil {
		return nil, err
	}
	p, err := resolveParty(ctx, source, q.Who, at)
	if err != nil {
		return nil, err
	}
	times := []time.Time{at}
	if p.Domain != nil {
		times[0] = p.Domain.PeriodStart(p.Period)
	} else {
		certificates, _ := source.certificates(ctx) // keySet reports a source that fails
		for _, c := range certificates[:min(1, len(certificates))] {
			for _, period := range periodsToTry(source, c.Domain, at, keySpan)[1:] {
				times = append(times, c.PeriodStart(period))
			}
		}
	}
	var failure error
	for _, t := range times {
		keys, err := source.keySet(ctx, p.URI, t)
		if err == nil {
			sets = append(sets, keys)
		}
		failure = cmp.Or(failure, err)
	}
	if sets == nil {
		return nil, failure
	}
	return sets, nil
}

func (q BareQuery) givenReceivers(ctx context.Context, source Source) (all []receiver, err error) {
	var given *sakke.PublicKey
	if q.PublicKey != nil {
		given, err = sakke.NewPublicKey(q.PublicKey)
		if err != nil {
			return nil, fmt.Errorf("--public-key is not a SAKKE key Z (PubEncKey): %s", cause(err))
		}
	}
	candidates, err := q.candidates(ctx, source, keySpan)
	if err != nil {
		return nil, err
	}
	for _, c := range candidates {
		public := cmp.Or(given, c.domain.PubEncKey)
		if public == nil {
			return nil, errors.New("there is no certificate: give --keys or --public-key")
		}
		key, err := sakke.NewReceiverKey(public, c.ID, q.RSK)
		if err != nil {
			return nil, fmt.Errorf("--rsk is not an RSK (UserDecryptKey): %s", cause(err))
		}
		all = append(all, receiver{c.BareResult, key})
	}
	return all, nil
}

// String describes the result for a person.
func (r *BareResult) String() string {
	var b strings.Builder
	if r.Secret != nil {
		line(&b, "secret", "%x", r.Secret)
	} else {
		line(&b, "signature", "valid")
	}
	if r.URI != "" {
		line(&b, "identity", "%q, period %d", r.URI, *r.Period)
	}
	if r.UID != "" {
		line(&b, "UID", "%s (form %s)", r.UID, r.UIDForm)
	} else {
		line(&b, "identifier", "%x", r.ID)
	}
	if r.KMSURI != "" {
		line(&b, "KMS", "%q", r.KMSURI)
	}
	if r.Revoked {
		line(&b, "note", "that certificate is revoked")
	}
	return b.String()
}
