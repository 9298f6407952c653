package keyfile

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

const uidScheme = "uid:"

// UIDName returns what stands in the place of a URI for someone who is known
// only by a UID. ParseUID reads it.
func UIDName(uid mikey.UID) string { return uidScheme + uid.String() }

// ParseUID reads a UID in hex or base64, the two forms that a UserID takes.
func ParseUID(text string) (mikey.UID, bool) {
	var uid mikey.UID
	text = strings.TrimPrefix(strings.TrimSpace(text), uidScheme)
	octets, err := hex.DecodeString(strings.TrimPrefix(text, "0x"))
	if err != nil {
		octets, err = base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(text, "=")))
	}
	if err != nil || len(octets) != len(uid) {
		return uid, false
	}
	return mikey.UID(octets), true
}

// NewBareKeySet decodes keys whose owner is known only by a UID. The result has
// the UIDName as its URI, and no period.
func NewBareKeySet(d *mikey.Domain, uid mikey.UID, rsk, ssk, pvt []byte) (*mikey.KeySet, error) {
	id := uid.Identifier(d.UIDForm)
	receiver, err := sakke.NewReceiverKey(d.PubEncKey, id, rsk)
	if err != nil {
		return nil, fmt.Errorf("the RSK of UID %s does not decode: %w", uid, err)
	}
	signer, err := eccsi.NewSigningKey(d.PubAuthKey, id, ssk, pvt)
	if err != nil {
		return nil, fmt.Errorf("the SSK and PVT of UID %s do not decode: %w", uid, err)
	}
	return &mikey.KeySet{Domain: d, URI: UIDName(uid), Receiver: receiver, Signer: signer}, nil
}

// IsBare reports whether k came from NewBareKeySet.
func IsBare(k *mikey.KeySet) bool {
	_, ok := ParseUID(k.URI)
	return ok && strings.HasPrefix(k.URI, uidScheme)
}

// UID returns the UID of any key set, a bare one included.
func UID(k *mikey.KeySet) mikey.UID {
	if !IsBare(k) {
		return k.UID()
	}
	uid, _ := ParseUID(k.URI)
	return uid
}
