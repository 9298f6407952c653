package xmlsec

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// An attribute cannot hold an element, so an encrypted URI is itself a URI
// (TS 24.379 6.6).
const (
	uriAlgorithm = "128-aes-gcm"
	uriDomain    = "mc1-encryption.3gppnetwork.org"
	ivSize       = 12
)

// EncryptURI returns the SIP URI that stands in for uri.
func (c *Cipher) EncryptURI(uri string) string {
	sealed, encode := c.aead.Seal(nil, nil, []byte(uri), nil), base64.StdEncoding.EncodeToString
	return "sip:" + encode(sealed[ivSize:]) + ";iv=" + encode(sealed[:ivSize]) + ";key-id=" + KeyName(c.id) + ";alg=" + uriAlgorithm + "@" + uriDomain
}

// IsEncryptedURI reports whether uri has the form of an encrypted one.
func IsEncryptedURI(uri string) bool {
	return strings.HasPrefix(uri, "sip:") && strings.Contains(uri, ";iv=") && strings.Contains(uri, ";key-id=")
}

// DecryptURI undoes EncryptURI. It takes any domain, the parameters in any
// order, and base64 that is URL-safe, unpadded or percent-encoded.
func (c *Cipher) DecryptURI(uri string) (string, error) {
	user, _, _ := strings.Cut(strings.TrimPrefix(uri, "sip:"), "@")
	ciphertext, rest, _ := strings.Cut(user, ";")
	params := map[string]string{}
	for param := range strings.SplitSeq(rest, ";") {
		name, value, _ := strings.Cut(param, "=")
		params[name] = value
	}
	alg := params["alg"]
	if !strings.EqualFold(alg, uriAlgorithm) {
		return "", fmt.Errorf("its alg is %q, not %s", alg, uriAlgorithm)
	}
	iv, id := looseBase64(params["iv"]), looseBase64(params["key-id"])
	if len(iv) != ivSize {
		return "", errors.New("its iv is not 12 octets in base64")
	}
	plain, err := c.open(base64.StdEncoding.EncodeToString(id), append(iv, looseBase64(ciphertext)...))
	return string(plain), err
}

var standardAlphabet = strings.NewReplacer("-", "+", "_", "/", "=", "")

// looseBase64 returns nil for what is no base64 at all.
func looseBase64(s string) []byte {
	s, err := url.PathUnescape(s)
	if err != nil {
		return nil
	}
	b, err := base64.RawStdEncoding.DecodeString(standardAlphabet.Replace(s))
	if err != nil {
		return nil
	}
	return b
}
