package oidc

import (
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"strings"

	"github.com/go-jose/go-jose/v4"
)

// A knownHeader is the encoded header of an RS256 token that go-jose has verified,
// with the key that signed. An issuer's tokens nearly all have the same header,
// and for them parsing it again would cost as much as the signature check.
type knownHeader struct {
	prefix string // the header and the dot after it
	key    *key
	public *rsa.PublicKey
}

func (v *Verifier) rememberHeader(token string, header jose.Header, k *key) {
	public, isRSA := k.public.(*rsa.PublicKey)
	_, unencoded := header.ExtraHeaders["b64"] // RFC 7797 changes what is signed
	if isRSA && header.Algorithm == string(jose.RS256) && !unencoded {
		encoded, _, _ := strings.Cut(token, ".")
		v.lastRS256.Store(&knownHeader{encoded + ".", k, public})
	}
}

// signer returns the key of h if token has that header and the key's signature
// (RFC 7515 5.2). Otherwise it returns nil, and go-jose decides. h may be nil.
func (h *knownHeader) signer(token string) *key {
	if h == nil || h.key.dropped.Load() || !strings.HasPrefix(token, h.prefix) {
		return nil
	}
	dot := strings.LastIndexByte(token, '.')
	signature, err := base64.RawURLEncoding.DecodeString(token[dot+1:])
	digest := sha256.Sum256([]byte(token[:dot]))
	if err != nil || rsa.VerifyPKCS1v15(h.public, crypto.SHA256, digest[:], signature) != nil {
		return nil
	}
	return h.key
}
