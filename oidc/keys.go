package oidc

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
)

const (
	minRSABits = 2048
	// keysMaxAge is how long a key that the issuer dropped may stay in use.
	keysMaxAge   = 5 * time.Minute
	fetchTimeout = 5 * time.Second
	// Tokens with made-up key IDs cause no more fetches than these pauses allow.
	pauseAfterSuccess = time.Second
	pauseAfterFailure = 100 * time.Millisecond
)

type publicKey interface{ Equal(crypto.PublicKey) bool }

type key struct {
	id     string
	public publicKey
	// dropped invalidates the cached tokens that this key verified.
	dropped atomic.Bool
}

// keyRing holds an issuer's keys and fetches them, one fetch at a time.
type keyRing struct {
	source func(context.Context) ([]byte, error)

	staleAt atomic.Pointer[time.Time] // when to fetch again in the background

	mu        sync.Mutex
	keys      []*key
	next      *fetch // not yet begun, so it will see any key that exists now
	running   *fetch
	notBefore time.Time
}

type fetch struct {
	done chan struct{}
	err  error
}

// matching returns the keys that may have made a signature with this key ID.
func (r *keyRing) matching(id string) []*key {
	r.mu.Lock()
	defer r.mu.Unlock()
	var keys []*key
	for _, k := range r.keys {
		if k.id == id || k.id == "" || id == "" {
			keys = append(keys, k)
		}
	}
	return keys
}

func (r *keyRing) set(data []byte) error {
	keys, err := parseKeys(data)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, old := range r.keys {
		i := slices.IndexFunc(keys, func(k *key) bool { return k.id == old.id && k.public.Equal(old.public) })
		if i < 0 {
			old.dropped.Store(true)
		} else {
			keys[i] = old
		}
	}
	r.keys = keys
	r.staleAt.Store(new(time.Now().Add(keysMaxAge)))
	return nil
}

// refreshIfStale starts a fetch that nobody waits for. If it fails, the keys
// at hand stay in use.
func (r *keyRing) refreshIfStale() {
	at := r.staleAt.Load()
	if at != nil && time.Until(*at) < 0 && r.staleAt.CompareAndSwap(at, new(time.Now().Add(keysMaxAge/10))) {
		r.schedule()
	}
}

// refresh waits for a fetch that begins after the call.
func (r *keyRing) refresh(ctx context.Context) error {
	f := r.schedule()
	select {
	case <-f.done:
		return f.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (r *keyRing) schedule() *fetch {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.next == nil {
		r.next = &fetch{done: make(chan struct{})}
		go r.run(r.next, r.running)
	}
	return r.next
}

func (r *keyRing) run(f, previous *fetch) {
	defer close(f.done)
	if previous != nil {
		<-previous.done
	}
	time.Sleep(time.Until(r.notBefore)) // only the previous fetch writes it
	r.mu.Lock()
	r.next, r.running = nil, f
	r.mu.Unlock()

	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	data, err := r.source(ctx)
	if err == nil {
		err = r.set(data)
	}
	pause := pauseAfterSuccess
	f.err = err
	if err != nil {
		pause = pauseAfterFailure
	}
	r.notBefore = time.Now().Add(pause)
}

// parseKeys reads a JWK set, or PEM public keys and certificates. It skips
// keys that cannot verify a token.
func parseKeys(data []byte) ([]*key, error) {
	parse := parsePEM
	if bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) {
		parse = parseJWKS
	}
	found, err := parse(data)
	if err != nil {
		return nil, fmt.Errorf("reading the keys: %w", err)
	}
	var keys []*key
	for _, jwk := range found {
		switch public := jwk.Key.(type) {
		case *rsa.PublicKey:
			if public.N.BitLen() >= minRSABits {
				keys = append(keys, &key{id: jwk.KeyID, public: public})
			}
		case *ecdsa.PublicKey:
			keys = append(keys, &key{id: jwk.KeyID, public: public})
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("no public signing key found: want ECDSA, or RSA of 2048 bits or more, as a JWK set or PEM")
	}
	return keys, nil
}

func parseJWKS(data []byte) ([]jose.JSONWebKey, error) {
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := json.Unmarshal(data, &set); err != nil {
		return nil, err
	}
	var keys []jose.JSONWebKey
	for _, raw := range set.Keys {
		var k jose.JSONWebKey
		// RFC 7517 5: keys that are not understood are ignored.
		if k.UnmarshalJSON(raw) == nil && k.Use != "enc" {
			keys = append(keys, k)
		}
	}
	return keys, nil
}

func parsePEM(data []byte) ([]jose.JSONWebKey, error) {
	var keys []jose.JSONWebKey
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		switch block.Type {
		case "PUBLIC KEY":
			public, err := x509.ParsePKIXPublicKey(block.Bytes)
			if err != nil {
				return nil, err
			}
			keys = append(keys, jose.JSONWebKey{Key: public})
		case "CERTIFICATE":
			cert, err := x509.ParseCertificate(block.Bytes)
			if err != nil {
				return nil, err
			}
			keys = append(keys, jose.JSONWebKey{Key: cert.PublicKey})
		}
	}
	return keys, nil
}
