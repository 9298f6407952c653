package service

import (
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/mcxcore/mcxcore/internal/config"
)

// A Vault seals secrets for the store under a key that is kept outside it, so
// that a copy of the database alone gives none away. A sealed value is a
// version octet, a random nonce and an XChaCha20-Poly1305 ciphertext.
type Vault struct {
	aead cipher.AEAD
	// fingerprint identifies the key, and reveals nothing of it.
	fingerprint []byte
	path        string // of the key
	store       string // names the store, in errors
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

func loadVault(cfg *config.Config, name string) (*Vault, error) {
	path := File(cfg, name, SealKeyFile)
	text, err := ReadSecret(path)
	if err != nil {
		return nil, err
	}
	key, err := hex.DecodeString(text)
	if err != nil || len(key) != chacha20poly1305.KeySize {
		return nil, &FileError{Path: path, Problem: "does not hold 64 hex digits"}
	}
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte("fingerprint of the sealing key"))
	v := &Vault{fingerprint: hex.AppendEncode(nil, mac.Sum(nil)[:16]), path: path, store: "the database"}
	if cfg.Store == "" {
		v.store = File(cfg, name, StoreFile)
	}
	v.aead, err = chacha20poly1305.NewX(key)
	return v, err
}

// mismatch is the error for when either the key or the store is the wrong one.
func (v *Vault) mismatch() error {
	return &FileError{v.path, "is not the key that " + v.store + " was written with",
		"put back a copy of the one that changed, or restore a backup into a new folder with mcx restore"}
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
		plain, err := v.aead.Open(nil, sealed[1:sealHeader], sealed[sealHeader:], []byte(label))
		if err == nil {
			return plain, nil
		}
	}
	return nil, fmt.Errorf("cannot unseal %s: %w", label, v.mismatch())
}
