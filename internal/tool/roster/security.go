package roster

import (
	"encoding/hex"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

// Security returns the keys of a parsed roster as a KMS client takes them. It
// is nil if k is nil or none.
func (k *TransportKey) Security() *kmsapi.Security {
	if k == nil || k.None {
		return nil
	}
	return Security(k.shared())
}

// Security returns valid keys as a KMS client takes them.
func Security(t admin.TransportKeys) *kmsapi.Security {
	decode := func(k admin.SharedKey) kmsapi.SharedKey {
		secret, _ := hex.DecodeString(k.Key) // the client refuses one that is cut short
		return kmsapi.SharedKey{ID: k.ID, Secret: secret}
	}
	sec := &kmsapi.Security{Transport: decode(t.Transport), Direct: t.Derivation == admin.DerivationNone}
	if t.Integrity != nil {
		sec.Integrity = new(decode(*t.Integrity))
	}
	return sec
}
