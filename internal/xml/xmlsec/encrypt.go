package xmlsec

import (
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

const (
	aes128GCM   = "http://www.w3.org/2009/xmlenc11#aes128-gcm"
	contentType = EncryptionNS + "Content"
)

// A Cipher encrypts parts of XML documents under one AES-128-GCM key
// (TS 33.180 9.3). It is safe for concurrent use.
type Cipher struct {
	aead cipher.AEAD // puts the IV ahead of ciphertext and tag, as XML Encryption does
	id   uint32
}

// NewCipher returns the cipher of a 16-octet key that travels under id.
func NewCipher(key []byte, id uint32) (*Cipher, error) {
	if len(key) != 16 {
		return nil, fmt.Errorf("a key of %d octets is not one for AES-128", len(key))
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	return &Cipher{aead, id}, err
}

// EncryptContent returns the EncryptedData element that stands in for the
// content of an element.
func (c *Cipher) EncryptContent(content []byte) string {
	e := encrypted("EncryptedData", aes128GCM, KeyName(c.id), c.aead.Seal(nil, nil, content, nil))
	e.CreateAttr("Type", contentType)
	var out strings.Builder
	e.WriteTo(&out, &etree.WriteSettings{})
	return out.String()
}

// Decrypt returns the XML that the EncryptedData element e stands in for.
func (c *Cipher) Decrypt(e xmldoc.Element) ([]byte, error) {
	uri := e.Child(EncryptionNS, "EncryptionMethod").Attr("Algorithm")
	if uri != "" && uri != aes128GCM {
		return nil, fmt.Errorf("encryption method %q is not supported: use %s", uri, aes128GCM)
	}
	data, err := only(e, EncryptionNS, "CipherData")
	if err != nil {
		return nil, err
	}
	sealed, err := base64Child(data, EncryptionNS, "CipherValue")
	if err != nil {
		return nil, err
	}
	return c.open(keyNameOf(e), sealed)
}

func (c *Cipher) open(keyName string, sealed []byte) ([]byte, error) {
	if id, ok := KeyID(keyName); ok && id != c.id {
		return nil, fmt.Errorf("it is encrypted under key %08x, not %08x", id, c.id)
	}
	plain, err := c.aead.Open(nil, nil, sealed, nil)
	if err != nil {
		return nil, errors.New("it does not decrypt: the key differs, or the ciphertext was altered")
	}
	return plain, nil
}
