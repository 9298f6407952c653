package mikeytool

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// An Order says what message to make. What it leaves out is random, or the
// standard's default.
type Order struct {
	Kind     mikey.Purpose
	From, To string // URIs, or logins of a lab
	ToKMS    string // the recipient's KMS, if not the sender's

	Secret, Rand Hex
	KeyID        *mikey.KeyID
	Options      mikey.BuildOptions

	// These two address the key as a sender with other habits would.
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
		var err error
		if o.Options.Time, err = source.now(ctx); err != nil {
			return nil, err
		}
	}
	sender, err := source.resolve(ctx, o.From)
	if err != nil {
		return nil, err
	}
	from, err := source.keySet(ctx, sender, o.Options.Time)
	if err != nil {
		return nil, err
	}
	to, err := o.recipient(ctx, source, from.Domain)
	if err != nil {
		return nil, err
	}
	key := o.key()
	message, err := mikey.Build(key, from, to, o.Options)
	if err != nil {
		return nil, err
	}
	csbID := key.UserKeyID(to.URI)
	return &Made{
		Message: message, Hex: message, From: from.URI, To: to.URI, Time: o.Options.Time.UTC().Truncate(time.Second),
		CSBID: csbID, Key: describeKey(key, o.Options.Parameters, defaultSessions[o.Kind], csbID),
	}, nil
}

func (o Order) recipient(ctx context.Context, source Source, home *mikey.Domain) (mikey.Party, error) {
	uri, err := source.resolve(ctx, o.To)
	if err != nil {
		return mikey.Party{}, err
	}
	domain := home
	if o.ToKMS != "" {
		certificates, err := source.certificates(ctx)
		if err != nil {
			return mikey.Party{}, err
		}
		if domain, err = domainOf(certificates, o.ToKMS); err != nil {
			return mikey.Party{}, err
		}
	}
	return mikey.Party{URI: uri, Domain: withForm(domain, cmp.Or(o.UIDForm, domain.UIDForm)), Period: o.Period}, nil
}

func withForm(d *mikey.Domain, form mikey.UIDForm) *mikey.Domain {
	other := *d
	other.UIDForm = form
	return &other
}
