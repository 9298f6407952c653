package mikeytool

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcxcore/mcxcore/internal/mc/keyfile"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// An Order says what message to make. What it leaves out is random, or the
// standard's default.
type Order struct {
	Kind     mikey.Purpose
	From, To string // URIs, logins of a lab, or UIDs
	ToKMS    string // the recipient's KMS, if not the sender's

	Secret, Rand Hex
	KeyID        *mikey.KeyID
	Options      mikey.BuildOptions

	// These two address the key as other vendors' senders do. Period is also the
	// sender's, if they have no keys for the time of the message.
	UIDForm mikey.UIDForm
	Period  uint64
}

// Validate finds the mistakes that need no keys to see.
func (o Order) Validate() error {
	switch {
	case o.Secret != nil && len(o.Secret) != sakke.SecretSize:
		return fmt.Errorf("a key has %d octets, not %d", sakke.SecretSize, len(o.Secret))
	case o.KeyID != nil && o.KeyID.Purpose() != o.Kind:
		return fmt.Errorf("the ID of a %s starts with the digit %x, and %s does not", o.Kind, uint8(o.Kind), o.KeyID)
	}
	return nil
}

func (o Order) key() mikey.Key {
	key := mikey.GenerateKey(o.Kind)
	copy(key.Secret[:], o.Secret)
	key.ID = *cmp.Or(o.KeyID, &key.ID)
	if o.Rand != nil {
		key.Rand = o.Rand
	}
	return key
}

// Made is a new message and what went into it.
type Made struct {
	Message []byte      `json:"message"` // base64 in JSON
	Hex     Hex         `json:"hex"`
	From    string      `json:"from"`
	To      string      `json:"to"`
	Time    time.Time   `json:"time"`
	CSBID   mikey.KeyID `json:"csb_id"`
	Key     Key         `json:"key"`
}

// Make builds a message with the sender's keys from source.
func Make(ctx context.Context, source Source, o Order) (*Made, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	if o.Options.Time.IsZero() {
		now, err := source.now(ctx)
		if err != nil {
			return nil, err
		}
		o.Options.Time = now
	}
	from, err := o.sender(ctx, source)
	if err != nil {
		return nil, err
	}
	to, err := o.recipient(ctx, source, from.Domain)
	if err != nil {
		return nil, err
	}
	key := o.key()
	message, csbID, err := o.build(key, from, to)
	if err != nil {
		return nil, err
	}
	return &Made{
		Message: message, Hex: message, From: from.URI, To: to.URI, Time: o.Options.Time.UTC().Truncate(time.Second),
		CSBID: csbID, Key: describeKey(key, o.Options.Parameters, defaultSessions[o.Kind], csbID),
	}, nil
}

func (o Order) sender(ctx context.Context, source Source) (*mikey.KeySet, error) {
	p, err := resolveParty(ctx, source, o.From, o.Options.Time)
	if err != nil {
		return nil, err
	}
	if p.Domain != nil {
		return source.keySet(ctx, p.URI, p.Domain.PeriodStart(p.Period))
	}
	keys, err := source.keySet(ctx, p.URI, o.Options.Time)
	for _, k := range source.held() {
		if err != nil && k.URI == p.URI && k.Period == o.Period {
			return k, nil
		}
	}
	return keys, err
}

func (o Order) recipient(ctx context.Context, source Source, home *mikey.Domain) (mikey.Party, error) {
	to, err := resolveParty(ctx, source, o.To, o.Options.Time)
	if err != nil {
		return mikey.Party{}, err
	}
	domain := cmp.Or(to.Domain, home)
	if o.ToKMS != "" {
		certificates, err := source.certificates(ctx)
		if err != nil {
			return mikey.Party{}, err
		}
		domain, err = domainOf(certificates, o.ToKMS)
		if err != nil {
			return mikey.Party{}, err
		}
	}
	return mikey.Party{URI: to.URI, Domain: withForm(domain, cmp.Or(o.UIDForm, domain.UIDForm)), Period: cmp.Or(o.Period, to.Period)}, nil
}

// build returns the message and its CSB-ID. mikey.Build takes only URIs, and a
// sender's keys of the right period. For any other, it builds a message with
// stand-ins, and what they determine is then replaced.
func (o Order) build(key mikey.Key, from *mikey.KeySet, to mikey.Party) ([]byte, mikey.KeyID, error) {
	recipient, bareRecipient := keyfile.ParseUID(to.URI)
	standIn := *from
	standIn.Period = from.Domain.PeriodAt(o.Options.Time)
	otherSender := standIn.UID() != keyfile.UID(from)
	if otherSender && o.Options.ToSelf {
		return nil, 0, errors.New("a copy to self needs the sender's URI, and their keys for the time of the message")
	}
	if bareRecipient || keyfile.IsBare(from) {
		o.Options.HideIdentities = true
	}
	if bareRecipient {
		key.ID = key.UserKeyID(to.URI) // Build removes this salt again, so the key's ID is sent as the GUK-ID
	}
	message, err := mikey.Build(key, &standIn, to, o.Options)
	if err != nil || !otherSender && !bareRecipient {
		return message, key.UserKeyID(to.URI), err
	}
	replace := func(old, actual mikey.UID) { message = bytes.Replace(message, old[:], actual[:], 1) }
	replace(standIn.UID(), keyfile.UID(from))
	if bareRecipient {
		addressed := to.Domain.UID(to.URI, cmp.Or(to.Period, to.Domain.PeriodAt(o.Options.Time)))
		replace(addressed, recipient)
		// SAKKE is deterministic, so the stand-in's data can be found by making it again.
		data, err := to.Domain.PubEncKey.EncapsulateAll(
			[][]byte{addressed.Identifier(to.Domain.UIDForm), recipient.Identifier(to.Domain.UIDForm)}, key.Secret[:])
		if err != nil {
			return nil, 0, err
		}
		message = bytes.Replace(message, data[0], data[1], 1)
	}
	signed := message[:len(message)-eccsi.SignatureSize]
	return append(signed, from.Signer.Sign(signed)...), key.UserKeyID(to.URI), nil
}

func withForm(d *mikey.Domain, form mikey.UIDForm) *mikey.Domain {
	other := *d
	other.UIDForm = form
	return &other
}
