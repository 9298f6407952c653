package roster

import "github.com/mcxcore/mcxcore/sakke/kmsapi"

// Security returns the keys of a parsed roster as a KMS client takes them. It
// is nil if k is nil or none.
func (k *TransportKey) Security() *kmsapi.Security {
	if k == nil || k.None {
		return nil
	}
	return k.shared().Security()
}
