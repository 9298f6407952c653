// Package password makes and checks the stored forms of users' passwords
// (Argon2id) and of clients' long random secrets (SHA-256).
package password

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"
)

// cost is the Argon2id work factor; memory is in KiB.
type cost struct {
	memory, passes uint32
	lanes          uint8
}

const costFormat = "m=%d,t=%d,p=%d"

var (
	// defaultCost takes some 25 ms.
	defaultCost = cost{memory: 19 << 10, passes: 2, lanes: 1}
	// maxCost keeps an imported hash from making one login exhaust the server.
	maxCost = cost{memory: 256 << 10, passes: 16, lanes: 16}
)

const (
	saltSize     = 16
	keySize      = 32
	secretPrefix = "sha256:"
)

// digest is a parsed PHC string.
type digest struct {
	cost
	salt, key []byte
}

func (c cost) String() string { return fmt.Sprintf(costFormat, c.memory, c.passes, c.lanes) }

func (c cost) derive(password string, salt []byte, size int) []byte {
	return argon2.IDKey([]byte(password), salt, c.passes, c.memory, c.lanes, uint32(size))
}

// Hash returns the Argon2id hash of password, in Unicode form NFC, as a PHC string.
func Hash(password string) string {
	salt := make([]byte, saltSize)
	rand.Read(salt)
	b64 := base64.RawStdEncoding.EncodeToString
	return fmt.Sprintf("$argon2id$v=19$%s$%s$%s", defaultCost, b64(salt), b64(defaultCost.derive(norm.NFC.String(password), salt, keySize)))
}

// Verify reports whether hash was made from password. An empty or broken hash
// matches nothing and takes as long as a good one, so that an unknown user
// cannot be told from a wrong password.
//
// Keyboards differ in whether they send a letter and its accent as one
// character. An imported or older hash may be of either form, so each is tried.
func Verify(hash, password string) bool {
	d, err := parse(hash)
	if err != nil {
		d = digest{cost: defaultCost, salt: make([]byte, saltSize), key: make([]byte, keySize)}
	}
	for _, form := range slices.Compact([]string{norm.NFC.String(password), password, norm.NFD.String(password)}) {
		if subtle.ConstantTimeCompare(d.key, d.derive(form, d.salt, len(d.key))) == 1 {
			return err == nil
		}
	}
	return false
}

// CheckHash says why Verify could never accept hash.
func CheckHash(hash string) error {
	_, err := parse(hash)
	return err
}

var errForm = errors.New("not an Argon2id hash of the form $argon2id$v=19$m=…,t=…,p=…$salt$hash")

func parse(hash string) (digest, error) {
	var d digest
	rest, ok := strings.CutPrefix(hash, "$argon2id$v=19$")
	parts := strings.Split(rest, "$")
	if !ok || len(parts) != 3 {
		return d, errForm
	}
	_, err := fmt.Sscanf(parts[0], costFormat, &d.memory, &d.passes, &d.lanes)
	if err != nil || d.String() != parts[0] || d.passes == 0 || d.lanes == 0 {
		return d, errForm
	}
	if d.memory > maxCost.memory || d.passes > maxCost.passes || d.lanes > maxCost.lanes {
		return d, fmt.Errorf("the Argon2id cost %s is over the limit of %s", d.cost, maxCost)
	}
	var saltErr, keyErr error
	d.salt, saltErr = base64.RawStdEncoding.DecodeString(parts[1])
	d.key, keyErr = base64.RawStdEncoding.DecodeString(parts[2])
	if saltErr != nil || keyErr != nil || len(d.salt) < 8 || len(d.key) < 16 || len(d.key) > 128 {
		return d, errForm
	}
	return d, nil
}

// HashSecret returns the stored form of a client secret. It is quick, so it
// protects only a secret too long to guess.
func HashSecret(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return secretPrefix + hex.EncodeToString(sum[:])
}

// VerifySecret reports, in constant time, whether hash was made from secret.
func VerifySecret(hash, secret string) bool {
	return subtle.ConstantTimeCompare([]byte(hash), []byte(HashSecret(secret))) == 1
}

// CheckSecretHash says why VerifySecret could never accept hash.
func CheckSecretHash(hash string) error {
	digits, ok := strings.CutPrefix(hash, secretPrefix)
	if !ok || len(digits) != 2*sha256.Size || strings.Trim(digits, "0123456789abcdef") != "" {
		return errors.New("not of the form sha256: and 64 lower-case hex digits")
	}
	return nil
}

// NewSecret returns a random client secret of 130 bits.
func NewSecret() string { return rand.Text() }

// Generate returns a random password of 60 bits that is easy to type on a
// handset, such as "k7mq-x2fd-9wph".
func Generate() string {
	const alphabet = "abcdefghijkmnpqrstuvwxyz23456789" // 32 signs, none like another
	p := make([]byte, 14)
	rand.Read(p)
	for i, b := range p {
		p[i] = alphabet[b%32]
	}
	p[4], p[9] = '-', '-'
	return string(p)
}
