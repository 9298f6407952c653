package sakke

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"slices"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/mcxcore/mcxcore/sakke/internal/curve"
)

// A PublicKey is the KMS public key Z, the PubEncKey of a KMS certificate.
type PublicKey struct{ point curve.Affine }

// NewPublicKey decodes the 257 octets 04‖x‖y and checks that they are a point
// of order q.
func NewPublicKey(point []byte) (*PublicKey, error) {
	z, err := curve.Decode(point)
	if err == nil && !tables.Contains(*z) && !z.HasOrderQ() {
		err = curve.ErrOrder
	}
	if err != nil {
		return nil, fmt.Errorf("sakke: public key: %w", err)
	}
	return &PublicKey{*z}, nil
}

// Bytes returns the 257 octets 04‖x‖y.
func (k *PublicKey) Bytes() []byte { return k.point.Bytes() }

// Equal reports whether k and other are the same key.
func (k *PublicKey) Equal(other *PublicKey) bool { return k.point.Equal(&other.point) }

// Encapsulate encrypts a secret of SecretSize octets to id (RFC 6508 section
// 6.2.1). The result depends only on its inputs, so anyone can test a guess at
// the secret: it must be uniformly random.
func (k *PublicKey) Encapsulate(id, secret []byte) ([]byte, error) {
	all, err := k.EncapsulateAll([][]byte{id}, secret)
	if err != nil {
		return nil, err
	}
	return all[0], nil
}

// EncapsulateAll returns what [PublicKey.Encapsulate] does for each of ids. They
// share one inversion, so each costs a little less.
func (k *PublicKey) EncapsulateAll(ids [][]byte, secret []byte) ([][]byte, error) {
	if len(secret) != SecretSize {
		return nil, fmt.Errorf("sakke: secret has %d octets, want %d", len(secret), SecretSize)
	}
	points, powers := make([]*curve.Point, len(ids)), make([]*curve.Target, len(ids))
	for i, id := range ids {
		b, err := identifier(id)
		if err != nil {
			return nil, err
		}
		var r *curve.Digits
		points[i], r = k.commit(b, hashToScalar(secret, id))
		powers[i] = curve.PowG(r)
	}
	all, masks, ok := curve.EncodeAll(points, powers)
	if !ok {
		return nil, errUnusableID
	}
	for i := range all {
		all[i] = append(all[i], mask(secret, masks[i])...)
	}
	return all, nil
}

// commit returns R = [r]([b]P + Z), and the digits of r. Taken as [rb]P + [r]Z,
// R has only fixed bases, so that no recipient needs a table of their own.
func (k *PublicKey) commit(b, r curve.Scalar) (*curve.Point, *curve.Digits) {
	digits := r.Recode()
	return curve.MulGeneratorAnd(r.Mul(b).Recode(), k.table(), digits), digits
}

// maxTables bounds the memory that a process spends on other domains' keys.
const maxTables = 32

// tables holds the tables of the public keys used last. Keying it by value
// lets equal keys share one. Only points of order q enter it.
var tables, _ = lru.New[curve.Affine, func() *curve.Table](maxTables)

func (k *PublicKey) table() *curve.Table {
	build, ok := tables.Get(k.point)
	if !ok {
		build = sync.OnceValue(func() *curve.Table { return curve.NewTable(&k.point) })
		earlier, raced, _ := tables.PeekOrAdd(k.point, build)
		if raced {
			build = earlier
		}
	}
	return build()
}

// hashToScalar returns r = HashToIntegerRange(secret‖id, q).
func hashToScalar(secret, id []byte) curve.Scalar {
	var v [curve.ScalarSize]byte
	expand(v[:], slices.Concat(secret, id))
	return curve.ReduceScalar(&v)
}

// mask returns value xor HashToIntegerRange(w, 2¹²⁸).
func mask(value, w []byte) []byte {
	var v [sha256.Size]byte
	expand(v[:], w)
	masked := make([]byte, SecretSize)
	subtle.XORBytes(masked, value, v[len(v)-SecretSize:])
	return masked
}

// expand fills v with the blocks v₁‖v₂‖… of RFC 6508 section 5.1.
func expand(v, s []byte) {
	a := sha256.Sum256(s)
	var h [sha256.Size]byte
	for block := range slices.Chunk(v, sha256.Size) {
		h = sha256.Sum256(h[:])
		sum := sha256.Sum256(append(h[:], a[:]...))
		copy(block, sum[:])
	}
}
