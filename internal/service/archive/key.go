package archive

import (
	"encoding/pem"
	"fmt"
	"os"

	"github.com/cloudflare/circl/hpke"
	"github.com/cloudflare/circl/kem"
)

// The hybrid KEM X-Wing keeps a stored backup safe from a later quantum computer.
var (
	suite  = hpke.NewSuite(hpke.KEM_XWING, hpke.KDF_HKDF_SHA256, hpke.AEAD_AES256GCM)
	scheme = hpke.KEM_XWING.Scheme()
)

const (
	publicLabel  = "MCXCORE RECOVERY PUBLIC KEY"
	privateLabel = "MCXCORE RECOVERY PRIVATE KEY"
)

// GenerateKey returns the two files of a new recovery key.
func GenerateKey() (public, private []byte, err error) {
	publicKey, privateKey, err := scheme.GenerateKeyPair()
	if err != nil {
		return nil, nil, err
	}
	public, err = publicKey.MarshalBinary()
	if err != nil {
		return nil, nil, err
	}
	private, err = privateKey.MarshalBinary()
	return pem.EncodeToMemory(&pem.Block{Type: publicLabel, Bytes: public}),
		pem.EncodeToMemory(&pem.Block{Type: privateLabel, Bytes: private}), err
}

// ReadPublicKey reads the half that backups are encrypted to.
func ReadPublicKey(path string) (kem.PublicKey, error) {
	return readKey(path, publicLabel, scheme.PublicKeySize(), scheme.UnmarshalBinaryPublicKey)
}

// ReadPrivateKey reads the half that opens them.
func ReadPrivateKey(path string) (kem.PrivateKey, error) {
	return readKey(path, privateLabel, scheme.PrivateKeySize(), scheme.UnmarshalBinaryPrivateKey)
}

func readKey[K any](path, label string, size int, unmarshal func([]byte) (K, error)) (key K, err error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return key, err
	}
	block, _ := pem.Decode(data)
	if block == nil || block.Type != label || len(block.Bytes) != size {
		return key, fmt.Errorf("%s holds no %s", path, label)
	}
	return unmarshal(block.Bytes)
}
