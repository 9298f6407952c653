package kmsapi

import (
	"encoding/base64"
	"fmt"
	"time"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// The sizes of the three keys, in octets.
const (
	rskSize = 257
	sskSize = 32
	pvtSize = 65
)

// A KeySet is a KmsKeySet (TS 33.180 D.3.3): the private keys of one identity
// for one key period, as they travel. Open makes them usable.
type KeySet struct {
	KMSURI    string
	CertURI   string // optional: the certificate that the keys belong to
	Issuer    string // optional
	UserURI   string
	UserID    string    // the UID, in base64 or in hex
	ValidFrom time.Time // optional
	ValidTo   time.Time // optional
	Period    uint64
	Revoked   bool
	RSK       []byte // UserDecryptKey
	SSK       []byte // UserSigningKeySSK
	PVT       []byte // UserPubTokenPVT
}

// NewKeySet returns keys in the form in which a KMS sends them.
func NewKeySet(keys *mikey.KeySet) *KeySet {
	uid := keys.UID()
	return &KeySet{
		KMSURI:    keys.Domain.KMSURI,
		UserURI:   keys.URI,
		UserID:    base64.StdEncoding.EncodeToString(uid[:]),
		ValidFrom: keys.Domain.PeriodStart(keys.Period),
		ValidTo:   keys.Domain.PeriodStart(keys.Period + 1),
		Period:    keys.Period,
		RSK:       keys.Receiver.Bytes(),
		SSK:       keys.Signer.SSK(),
		PVT:       keys.Signer.PVT(),
	}
}

// Open validates the keys against d, their KMS's domain. If d states no UID
// form, each is tried, and the result's Domain has the one that fits.
func (k *KeySet) Open(d *mikey.Domain) (*mikey.KeySet, error) {
	name := fmt.Sprintf("the key set of %s for period %d", k.UserURI, k.Period)
	if k.Revoked {
		return nil, fmt.Errorf("%s is %w", name, ErrRevoked)
	}
	if k.KMSURI != d.KMSURI {
		return nil, fmt.Errorf("%w: %s is from KMS %q, but the certificate from %q", ErrInvalidKey, name, k.KMSURI, d.KMSURI)
	}
	keys, err := mikey.NewKeySet(k.fittingDomain(d), k.UserURI, k.Period, k.RSK, k.SSK, k.PVT)
	if err == nil {
		err = keys.Validate()
	}
	if err == nil {
		return keys, nil
	}
	mismatch := k.checkUserID(d)
	if mismatch != nil {
		err = fmt.Errorf("%w; %w", err, mismatch)
	}
	return nil, fmt.Errorf("%w: %w", ErrInvalidKey, err)
}

// fittingDomain finds the UID form by the signing key, which is far cheaper to
// validate than the RSK.
func (k *KeySet) fittingDomain(d *mikey.Domain) *mikey.Domain {
	fits := func(d *mikey.Domain) bool {
		keys, err := mikey.NewKeySet(d, k.UserURI, k.Period, k.RSK, k.SSK, k.PVT)
		return err == nil && keys.Signer.Validate() == nil
	}
	if d.UIDForm != "" || fits(d) {
		return d
	}
	for _, form := range []mikey.UIDForm{mikey.UIDHex, mikey.UIDBase64} {
		other := *d
		other.UIDForm = form
		if fits(&other) {
			return &other
		}
	}
	return d
}

// checkUserID compares UserID with the UID of TS 33.180 F.2.1.
func (k *KeySet) checkUserID(d *mikey.Domain) error {
	uid := d.UID(k.UserURI, k.Period)
	want := base64.StdEncoding.EncodeToString(uid[:])
	asHex, err := decodeHex(k.UserID)
	if k.UserID == want || err == nil && string(asHex) == string(uid[:]) {
		return nil
	}
	return fmt.Errorf("its UserID is %q, but the UID for that URI and period is %s", k.UserID, want)
}

type keyField struct {
	name  string
	size  int
	value *[]byte
}

func (k *KeySet) keyFields() []keyField {
	return []keyField{
		{"UserDecryptKey", rskSize, &k.RSK},
		{"UserSigningKeySSK", sskSize, &k.SSK},
		{"UserPubTokenPVT", pvtSize, &k.PVT},
	}
}

// keySet reads e, unwrapping its keys with w where they are wrapped.
func (r *reader) keySet(e xmldoc.Element, w *wrapper) KeySet {
	r.require(e, "KmsUri", "UserUri", "KeyPeriodNo")
	k := KeySet{
		KMSURI:    r.text(e, "KmsUri"),
		CertURI:   r.text(e, "CertUri"),
		Issuer:    r.text(e, "Issuer"),
		UserURI:   r.text(e, "UserUri"),
		UserID:    r.text(e, "UserID"),
		ValidFrom: r.time(e, "ValidFrom"),
		ValidTo:   r.time(e, "ValidTo"),
		Period:    r.number(e, "KeyPeriodNo"),
		Revoked:   r.flag(e, "Revoked"),
	}
	for _, f := range k.keyFields() {
		r.require(e, f.name)
		key := r.child(e, f.name)
		if _, typed := key.LookupAttr(instanceNS, "type"); !typed {
			r.note(schemaRule, "the keys have no xsi:type")
		}
		if key.FirstChild().Exists() {
			*f.value = r.unwrap(w, key, f.size)
			continue
		}
		if w != nil {
			r.note("TS 33.180 D.1", "the keys came in clear, not wrapped under the transport key")
		}
		*f.value = r.hex(e, f.name)
	}
	return k
}

func (r *reader) unwrap(w *wrapper, e xmldoc.Element, size int) []byte {
	key, err := w.unwrap(e, size)
	if r.err == nil {
		r.err = err
	}
	return key
}

func (k *KeySet) element(w *wrapper) (*etree.Element, error) {
	e := newElement("KmsKeySet", "1.1.0")
	addText(e, "KmsUri", k.KMSURI)
	addOptional(e, "CertUri", k.CertURI)
	addOptional(e, "Issuer", k.Issuer)
	addText(e, "UserUri", k.UserURI)
	addText(e, "UserID", k.UserID)
	addValidity(e, k.ValidFrom, k.ValidTo)
	addNumber(e, "KeyPeriodNo", k.Period)
	addRevoked(e, k.Revoked)
	for _, f := range k.keyFields() {
		if w == nil {
			addHex(e, f.name, *f.value).CreateAttr("xsi:type", "KeyContentType")
		} else if err := w.addWrapped(e, f.name, *f.value, ""); err != nil {
			return nil, err
		}
	}
	return e, nil
}
