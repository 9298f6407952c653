// Package eccsi implements Elliptic Curve-Based Certificateless Signatures for
// Identity-Based Encryption (RFC 6507) on P-256 with SHA-256, as RFC 6509 and
// 3GPP mission critical services use them.
//
// The key management server holds the [MasterKey], publishes its [PublicKey]
// and issues each user a [SigningKey]. A verifier needs no certificate, only
// the signer's identifier and the domain's public key.
//
// All keys are safe for concurrent use. Arithmetic on secrets is constant-time,
// and randomness comes from crypto/rand. The code has had no outside audit.
package eccsi

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"filippo.io/bigmod"
	"filippo.io/nistec"
)

// SignatureSize is the length of a signature, r‖s‖PVT.
const SignatureSize = 129

// A MasterKey is the KMS secret authentication key (KSAK). Its holder can sign
// as anyone in its domain.
type MasterKey struct {
	ksak   *bigmod.Nat
	public *PublicKey
}

// GenerateMasterKey returns a new master key.
func GenerateMasterKey() *MasterKey { return newMasterKey(randomScalar()) }

// NewMasterKey returns the master key with the given secret, a big-endian
// integer from 1 to n-1 in at most 32 octets.
func NewMasterKey(ksak []byte) (*MasterKey, error) {
	k, err := decodeScalar(ksak)
	if err != nil {
		return nil, fmt.Errorf("eccsi: master secret: %w", err)
	}
	return newMasterKey(k), nil
}

func newMasterKey(ksak *bigmod.Nat) *MasterKey {
	kpak := mulGenerator(ksak)
	return &MasterKey{ksak, &PublicKey{kpak, kpak.Bytes()}}
}

// Bytes returns the master secret in 32 octets.
func (k *MasterKey) Bytes() []byte { return k.ksak.Bytes(order) }

// PublicKey returns the domain's public key.
func (k *MasterKey) PublicKey() *PublicKey { return k.public }

// Issue returns a signing key for id (RFC 6507 section 5.1.1). Each call gives
// a different one, and all of them are valid.
func (k *MasterKey) Issue(id []byte) *SigningKey {
	for {
		if key, ok := k.issue(id, randomScalar()); ok {
			return key
		}
	}
}

func (k *MasterKey) issue(id []byte, v *bigmod.Nat) (*SigningKey, bool) {
	pvt := mulGenerator(v).Bytes()
	hs := k.public.hashIdentity(id, pvt)
	ssk := reduce(hs).Mul(v, order).Add(k.ksak, order)
	return &SigningKey{k.public, ssk, pvt, hs}, ssk.IsZero()|reduce(hs).IsZero() == 0
}

// A PublicKey is the KMS public authentication key (KPAK), the PubAuthKey of a
// KMS certificate.
type PublicKey struct {
	point   *nistec.P256Point
	encoded []byte
}

// NewPublicKey decodes the 65 octets 04‖x‖y.
func NewPublicKey(kpak []byte) (*PublicKey, error) {
	point, err := decodePoint(kpak)
	if err != nil {
		return nil, fmt.Errorf("eccsi: public key: %w", err)
	}
	return &PublicKey{point, bytes.Clone(kpak)}, nil
}

// Bytes returns the 65 octets 04‖x‖y.
func (k *PublicKey) Bytes() []byte { return bytes.Clone(k.encoded) }

// Equal reports whether k and other are the same key.
func (k *PublicKey) Equal(other *PublicKey) bool { return bytes.Equal(k.encoded, other.encoded) }

// Verify checks that id signed message (RFC 6507 section 5.2.2). As with ECDSA,
// anyone can turn a signature into a second one of the same message.
func (k *PublicKey) Verify(id, message, signature []byte) error {
	if len(signature) != SignatureSize {
		return fmt.Errorf("eccsi: signature has %d octets, want %d", len(signature), SignatureSize)
	}
	r, token := signature[:scalarSize], signature[2*scalarSize:]
	s, err := decodeScalar(signature[scalarSize : 2*scalarSize])
	if err != nil {
		return fmt.Errorf("eccsi: signature's s: %w", err)
	}
	pvt, err := decodePoint(token)
	if err != nil {
		return fmt.Errorf("eccsi: signature's PVT: %w", err)
	}
	hs := k.hashIdentity(id, token)
	// J = [s]([HE]G + [r]Y), with s multiplied into the two scalars.
	j := mulGenerator(reduce(hash(hs, r, message)).Mul(s, order))
	j.Add(j, mul(k.signerPoint(hs, pvt), reduce(r).Mul(s, order)))
	x, err := j.BytesX()
	if err != nil || !bytes.Equal(x, r) || reduce(r).IsZero() == 1 {
		return errors.New("eccsi: signature does not match this message, identifier and public key")
	}
	return nil
}

// hashIdentity returns HS.
func (k *PublicKey) hashIdentity(id, pvt []byte) []byte { return hash(generator, k.encoded, id, pvt) }

// signerPoint returns Y = [HS]PVT + KPAK, which is [SSK]G.
func (k *PublicKey) signerPoint(hs []byte, pvt *nistec.P256Point) *nistec.P256Point {
	y := mul(pvt, reduce(hs))
	return y.Add(y, k.point)
}

// A SigningKey is a secret signing key (SSK) with its public validation token
// (PVT), bound to one identifier.
type SigningKey struct {
	public  *PublicKey
	ssk     *bigmod.Nat
	pvt, hs []byte
}

// NewSigningKey decodes the pair issued to id under public: an SSK of at most
// 32 octets and a PVT of 65. Call [SigningKey.Validate] to learn whether it
// really is such a pair.
func NewSigningKey(public *PublicKey, id, ssk, pvt []byte) (*SigningKey, error) {
	secret, err := decodeScalar(ssk)
	if err != nil {
		return nil, fmt.Errorf("eccsi: SSK: %w", err)
	}
	if _, err := decodePoint(pvt); err != nil {
		return nil, fmt.Errorf("eccsi: PVT: %w", err)
	}
	return &SigningKey{public, secret, bytes.Clone(pvt), public.hashIdentity(id, pvt)}, nil
}

// SSK returns the secret signing key in 32 octets.
func (k *SigningKey) SSK() []byte { return k.ssk.Bytes(order) }

// PVT returns the 65 octets 04‖x‖y of the public validation token.
func (k *SigningKey) PVT() []byte { return bytes.Clone(k.pvt) }

// Validate checks that k belongs to its identifier and public key (RFC 6507
// section 5.1.2).
func (k *SigningKey) Validate() error {
	pvt, err := decodePoint(k.pvt)
	if err != nil || mulGenerator(k.ssk).Equal(k.public.signerPoint(k.hs, pvt)) != 1 {
		return errors.New("eccsi: SSK and PVT were not issued to this identifier under this public key")
	}
	return nil
}

// Sign returns a signature of message (RFC 6507 section 5.2.1).
func (k *SigningKey) Sign(message []byte) []byte {
	for {
		if signature, ok := k.sign(message, randomScalar()); ok {
			return signature
		}
	}
}

func (k *SigningKey) sign(message []byte, j *bigmod.Nat) ([]byte, bool) {
	r, err := mulGenerator(j).BytesX()
	if err != nil {
		return nil, false
	}
	divisor := reduce(r).Mul(k.ssk, order).Add(reduce(hash(k.hs, r, message)), order)
	s := invert(divisor).Mul(j, order)
	return slices.Concat(r, s.Bytes(order), k.pvt), s.IsZero() == 0
}

func hash(parts ...[]byte) []byte {
	h := sha256.New()
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}
