package service

import (
	"crypto/cipher"
	"crypto/rand"
	"encoding/hex"
	"fmt"

	"golang.org/x/crypto/chacha20poly1305"
)

// A Vault seals secrets for the store under a key that is kept outside it, so
// that a copy of the database alone gives none away. A sealed value is a
// version octet, a random nonce and an XChaCha20-Poly1305 ciphertext.
type Vault struct {
	aead cipher.AEAD
}

const (
	sealVersion = 1
	sealHeader  = 1 + chacha20poly1305.NonceSizeX
)

// NewSealKey returns the content of a new key file.
func NewSealKey() string {
	key := make([]byte, chacha20poly1305.KeySize)
	rand.Read(key)
	return hex.EncodeToString(key)
}

func loadVault(path string) (*Vault, error) {
	text, err := ReadSecret(path)
	if err != nil {
		return nil, err
	}
	key, err := hex.DecodeString(text)
	if err != nil || len(key) != chacha20poly1305.KeySize {
		return nil, fmt.Errorf("%s does not hold 64 hex digits", path)
	}
	aead, err := chacha20poly1305.NewX(key)
	return &Vault{aead}, err
}

// Seal encrypts plain. The label says what it is and must be repeated to Open,
// which keeps one record's secret from being passed off as another's.
func (v *Vault) Seal(label string, plain []byte) []byte {
	header := make([]byte, sealHeader, sealHeader+len(plain)+v.aead.Overhead())
	header[0] = sealVersion
	rand.Read(header[1:])
	return v.aead.Seal(header, header[1:], plain, []byte(label))
}

// Open reverses Seal.
func (v *Vault) Open(label string, sealed []byte) ([]byte, error) {
	if len(sealed) >= sealHeader && sealed[0] == sealVersion {
		if plain, err := v.aead.Open(nil, sealed[1:sealHeader], sealed[sealHeader:], []byte(label)); err == nil {
			return plain, nil
		}
	}
	return nil, fmt.Errorf("cannot unseal %s: %s is not the key that this store was written with", label, SealKeyFile)
}
