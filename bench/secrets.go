package main

import (
	"crypto/rand"
	"encoding/hex"
	"math/big"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
)

// newSecret returns size random octets or, if fixed, the number 3: a value for
// which careless arithmetic is quickest.
func newSecret(size int, fixed bool) []byte {
	secret := make([]byte, size)
	rand.Read(secret)
	secret[0] >>= 4 // below the order of either group
	if fixed {
		clear(secret)
		secret[size-1] = 3
	}
	return secret
}

// minusTwo is the identifier q-2. With the fixed master secret it makes the
// number to invert 1, and so also the multiple of P to compute.
var minusTwo = must.Get(hex.DecodeString("" +
	"265eaec7c2958ff69971846636b4195e905b0338672d20986fa6b8d62cf8068b" +
	"bd02aac9f8bf03c6c8a1cc354c69672c39e46ce7fdf222864d5b49fd2999a9b4" +
	"389b1921cc9ad335144ab173595a07386dabfd2a0c614aa0a9f3cf14870f026a" +
	"a7e535abd5a5c7c7ff38fa08e2615f6c203177c42b1eb3a1d99b601ebfaa17f9"))

func newTrials(newTrial func() trial) []trial {
	trials := make([]trial, pairsPerBlock)
	for i := range trials {
		trials[i] = newTrial()
	}
	return trials
}

// subjects returns the operations of the timing test.
func subjects() []subject {
	id := []byte{1}
	master, auth := sakke.GenerateMasterKey(), eccsi.GenerateMasterKey()
	public, pvt := master.PublicKey(), auth.Issue(id).PVT()

	issue := func(fixed bool) []trial {
		return newTrials(func() trial {
			secret := newSecret(128, fixed)
			key := must.Get(sakke.NewMasterKey(secret))
			return trial{secret, func() { must.Get(key.Issue(minusTwo)) }}
		})
	}
	encapsulate := func(fixed bool) []trial {
		return newTrials(func() trial {
			secret := newSecret(sakke.SecretSize, fixed)
			return trial{secret, func() { must.Get(public.Encapsulate(id, secret)) }}
		})
	}
	// Both the RSK and what it opens are secret. An RSK takes long to prepare, so
	// each block has one of each kind.
	decapsulate := func(fixed bool) []trial {
		owner := newSecret(32, fixed)
		key := must.Get(master.Issue(owner))
		if err := key.Validate(); err != nil {
			panic(err)
		}
		return newTrials(func() trial {
			secret := newSecret(sakke.SecretSize, fixed)
			data := must.Get(public.Encapsulate(owner, secret))
			return trial{secret, func() { must.Get(key.Decapsulate(data)) }}
		})
	}
	sign := func(fixed bool) []trial {
		return newTrials(func() trial {
			secret := newSecret(32, fixed)
			key := must.Get(eccsi.NewSigningKey(auth.PublicKey(), id, secret, pvt))
			return trial{secret, func() { key.Sign(id) }}
		})
	}
	return []subject{{"Issue", 2, issue}, {"Encapsulate", 1, encapsulate}, {"Decapsulate", 3, decapsulate}, {"Sign", 1, sign}}
}

// leaky returns s with a mistake that is often made: for each of its
// inversions, it inverts a number made from the secret with math/big, whose time
// depends on the number.
func (s subject) leaky() subject {
	modulus := new(big.Int).Lsh(big.NewInt(1), 1024)
	modulus.Sub(modulus, big.NewInt(105))
	return subject{s.name + ", leaky variant", s.inversions, func(fixed bool) []trial {
		trials := s.prepare(fixed)
		for i, t := range trials {
			n := new(big.Int).SetBytes(t.secret)
			n.Exp(n, big.NewInt(8), modulus) // as long as the modulus, unless it is small
			trials[i].run = func() {
				t.run()
				for range s.inversions {
					new(big.Int).ModInverse(n, modulus)
				}
			}
		}
		return trials
	}}
}
