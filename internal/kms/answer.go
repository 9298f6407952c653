package kms

import (
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// An Answer is a response that is about to be wrapped, signed and sent.
type Answer struct {
	*kmsapi.Response
	// KeySet issues the caller's keys for any period. It may be called only if
	// the response has KeySets.
	KeySet func(period uint64) (kmsapi.KeySet, error)
}

func (c *call) keySet(period uint64) (kmsapi.KeySet, error) {
	keys, err := mikey.IssueKeySet(c.root.domain, c.root.enc, c.root.auth, c.identity, period)
	if err != nil {
		return kmsapi.KeySet{}, err
	}
	set := kmsapi.NewKeySet(keys)
	set.CertURI = c.root.cert.CertURI
	if c.switches.HexUserID {
		set.UserID = keys.UID().String()
	}
	return *set, nil
}
