// Package keyfile is the JSON form of key sets and of the domains they belong
// to. mcx keys writes it, mcx mikey reads it, and a keyring keeps it sealed.
package keyfile

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// A File holds private keys and the public keys of any number of domains.
type File struct {
	KeySets []*mikey.KeySet
	// Domains has one entry a KMS URI. After Parse it includes those of KeySets.
	Domains []*mikey.Domain
}

type fileJSON struct {
	Domains []domainJSON `json:"domains"`
	KeySets []keySetJSON `json:"key_sets"`
}

type domainJSON struct {
	KMSURI     string        `json:"kms_uri"`
	KeyPeriod  uint64        `json:"key_period"`
	KeyOffset  uint64        `json:"key_offset"`
	UIDForm    mikey.UIDForm `json:"uid_form,omitempty"`
	PubEncKey  octets        `json:"pub_enc_key"`
	PubAuthKey octets        `json:"pub_auth_key"`
}

type keySetJSON struct {
	URI    string `json:"uri,omitempty"`
	KMSURI string `json:"kms_uri"`
	Period uint64 `json:"period"`
	// These three follow from the rest, and are written for the reader's sake.
	// Where there is no URI, UID says whose the keys are.
	UID       string    `json:"uid"`
	ValidFrom time.Time `json:"valid_from,omitzero"`
	ValidTo   time.Time `json:"valid_to,omitzero"`

	RSK octets `json:"rsk"`
	SSK octets `json:"ssk"`
	PVT octets `json:"pvt"`
}

// octets are hex in JSON.
type octets []byte

func (o octets) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, o), nil }

func (o *octets) UnmarshalText(text []byte) (err error) {
	*o, err = hex.AppendDecode(nil, text)
	if err != nil {
		return errors.New("a key is not an even number of hex digits")
	}
	return nil
}

// Parse decodes a file. It does not validate the private keys.
func Parse(data []byte) (*File, error) {
	var in fileJSON
	if err := json.Unmarshal(data, &in); err != nil {
		return nil, fmt.Errorf("not a key file as mcx keys fetch writes it: %w", err)
	}
	if len(in.Domains) == 0 {
		return nil, errors.New(`not a key file as mcx keys fetch writes it: it has no "domains"`)
	}
	f := new(File)
	for _, d := range in.Domains {
		cert := kmsapi.Certificate{
			KMSURI: d.KMSURI, KeyPeriod: d.KeyPeriod, KeyOffset: d.KeyOffset, UIDForm: d.UIDForm,
			PubEncKey: d.PubEncKey, PubAuthKey: d.PubAuthKey,
		}
		domain, err := cert.Domain()
		if err != nil {
			return nil, err
		}
		f.Domains = append(f.Domains, domain)
	}
	for _, k := range in.KeySets {
		domain := f.Domain(k.KMSURI)
		if domain == nil {
			return nil, fmt.Errorf("the keys of %s are from KMS %q, which is not among the file's domains", k.URI, k.KMSURI)
		}
		keys, err := k.decode(domain)
		if err != nil {
			return nil, err
		}
		f.KeySets = append(f.KeySets, keys)
	}
	return f, nil
}

func (k keySetJSON) decode(d *mikey.Domain) (*mikey.KeySet, error) {
	if k.URI != "" {
		return mikey.NewKeySet(d, k.URI, k.Period, k.RSK, k.SSK, k.PVT)
	}
	uid, ok := ParseUID(k.UID)
	if !ok {
		return nil, errors.New(`a key set needs a "uri", or a "uid" of 32 octets in hex or base64`)
	}
	return NewBareKeySet(d, uid, k.RSK, k.SSK, k.PVT)
}

// Domain returns the entry of Domains with that KMS URI, or nil.
func (f *File) Domain(kmsURI string) *mikey.Domain {
	for _, d := range f.Domains {
		if d.KMSURI == kmsURI {
			return d
		}
	}
	return nil
}

// Marshal returns the file as indented JSON, private keys and all.
func (f *File) Marshal() []byte {
	out := fileJSON{KeySets: []keySetJSON{}}
	for _, k := range f.KeySets {
		out.addDomain(k.Domain)
		set := keySetJSON{KMSURI: k.Domain.KMSURI, UID: UID(k).String(), RSK: k.Receiver.Bytes(), SSK: k.Signer.SSK(), PVT: k.Signer.PVT()}
		if !IsBare(k) {
			set.URI, set.Period = k.URI, k.Period
			set.ValidFrom, set.ValidTo = printable(k.Domain.PeriodStart(k.Period)), printable(k.Domain.PeriodStart(k.Period+1))
		}
		out.KeySets = append(out.KeySets, set)
	}
	for _, d := range f.Domains {
		out.addDomain(d)
	}
	data, _ := json.MarshalIndent(out, "", "  ") // only an unprintable time could fail
	return append(data, '\n')
}

func (out *fileJSON) addDomain(d *mikey.Domain) {
	if !slices.ContainsFunc(out.Domains, func(have domainJSON) bool { return have.KMSURI == d.KMSURI }) {
		out.Domains = append(out.Domains, domainJSON{d.KMSURI, d.KeyPeriod, d.KeyOffset, d.UIDForm, d.PubEncKey.Bytes(), d.PubAuthKey.Bytes()})
	}
}

// printable drops a time beyond the years that JSON can hold.
func printable(t time.Time) time.Time {
	t = t.UTC()
	if t.Year() < 0 || t.Year() > 9999 {
		return time.Time{}
	}
	return t
}
