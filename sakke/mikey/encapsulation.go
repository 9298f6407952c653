package mikey

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"slices"
)

// An Encapsulation is a key encrypted to one recipient for one key period. It is
// the costly part of a message and does not depend on the timestamp or the
// sender, so [Build] can use it for any number of messages. It holds no secret.
type Encapsulation struct {
	data   []byte
	inputs [sha256.Size]byte // the hash of what data was made from
}

// Encapsulate encrypts key to each of uris, who are users of d in one key
// period. Several recipients in one call cost less than a call for each.
func Encapsulate(key Key, d *Domain, period uint64, uris ...string) ([]*Encapsulation, error) {
	if err := d.Validate(); err != nil {
		return nil, err
	}
	ids := make([][]byte, len(uris))
	for i, uri := range uris {
		if err := validateURI("recipient", uri); err != nil {
			return nil, err
		}
		ids[i] = d.identifier(uri, period)
	}
	data, err := d.PubEncKey.EncapsulateAll(ids, key.Secret[:])
	if err != nil {
		return nil, err
	}
	all := make([]*Encapsulation, len(ids))
	for i, id := range ids {
		all[i] = &Encapsulation{data[i], hashInputs(key, d, id)}
	}
	return all, nil
}

func hashInputs(key Key, d *Domain, id []byte) [sha256.Size]byte {
	return sha256.Sum256(slices.Concat(key.Secret[:], d.PubEncKey.Bytes(), id))
}

// encapsulate returns the body of a SAKKE payload, from made unless that is nil.
func encapsulate(key Key, d *Domain, to UID, made *Encapsulation) ([]byte, error) {
	header, id := []byte{parameterSet, schemeUID}, to.Identifier(d.UIDForm)
	if made == nil {
		data, err := d.PubEncKey.Encapsulate(id, key.Secret[:])
		return appendVector(header, data), err
	}
	inputs := hashInputs(key, d, id)
	if subtle.ConstantTimeCompare(inputs[:], made.inputs[:]) != 1 {
		return nil, errors.New("mikey: the encapsulation was made for another key, recipient, domain or key period")
	}
	return appendVector(header, made.data), nil
}
