package idms

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/oidc/provider"
)

// signingKeys is one record: all keys, of which the first signs.
const signingKeys store.Table[[]signingKey] = "signing-keys"

// keyOverlap is how long past its last token a replaced key is published. It
// covers clock skew and security tokens.
const keyOverlap = 15 * time.Minute

type signingKey struct {
	admin.SigningKey
	Sealed []byte `json:"sealed"` // PKCS #8
}

func (k signingKey) label() string { return "signing key " + k.ID }

func (k signingKey) attrs() []slog.Attr {
	return []slog.Attr{slog.String("key", k.ID), slog.String("algorithm", k.Algorithm)}
}

// A keyring keeps the token keys sealed in the store.
type keyring struct {
	env    *service.Env
	opened atomic.Pointer[openedKeys]
}

// openedKeys is what one stored record unseals to.
type openedKeys struct {
	record []byte
	keys   []provider.Key
}

// published reads the record each time, so all replicas sign with the same key.
func (k *keyring) published(ctx context.Context) ([]provider.Key, error) {
	record, err := k.env.Store.Get(ctx, string(signingKeys))
	if err != nil {
		return nil, err
	}
	current := k.opened.Load()
	if current == nil || !bytes.Equal(record, current.record) {
		current, err = k.open(record)
		if err != nil {
			return nil, err
		}
		k.opened.Store(current)
	}
	return current.keys, nil
}

func (k *keyring) open(record []byte) (*openedKeys, error) {
	var stored []signingKey
	if json.Unmarshal(record, &stored) != nil || len(stored) == 0 {
		return nil, fmt.Errorf("the signing keys in %s are lost or damaged; restore a backup with mcx restore", k.env.StoreName())
	}
	opened := &openedKeys{record: record}
	for _, key := range stored {
		der, err := k.env.Vault.Open(key.label(), key.Sealed)
		if err != nil {
			return nil, err
		}
		private, err := x509.ParsePKCS8PrivateKey(der)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", key.label(), err)
		}
		opened.keys = append(opened.keys, provider.Key{ID: key.ID, Signer: private.(crypto.Signer)})
	}
	return opened, nil
}

func (k *keyring) generate(algorithm string) (key signingKey, err error) {
	var private crypto.Signer
	switch algorithm {
	case "RS256":
		private, err = rsa.GenerateKey(rand.Reader, 2048)
	case "ES256":
		private, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	default:
		err = admin.Errorf(http.StatusBadRequest, "the algorithm %q is not RS256 or ES256", algorithm)
	}
	if err != nil {
		return key, err
	}
	thumbprint, err := (&jose.JSONWebKey{Key: private.Public()}).Thumbprint(crypto.SHA256)
	if err != nil {
		return key, err
	}
	key.ID, key.Algorithm = base64.RawURLEncoding.EncodeToString(thumbprint[:12]), algorithm
	key.Created = k.env.Clock.Now().UTC().Truncate(time.Second)
	der, err := x509.MarshalPKCS8PrivateKey(private)
	key.Sealed = k.env.Vault.Seal(key.label(), der)
	return key, err
}

func (k *keyring) list(ctx context.Context) (keys []signingKey, err error) {
	err = k.env.Store.View(ctx, func(r store.Reader) error {
		keys, _, err = signingKeys.Get(r, "")
		return err
	})
	return keys, err
}

// change rewrites the keys, without those that have expired, and tells the feed.
func (k *keyring) change(ctx context.Context, fn func([]signingKey) []signingKey) error {
	return k.env.Store.Update(ctx, func(tx store.Tx) error {
		keys, _, err := signingKeys.Get(tx, "")
		if err != nil {
			return err
		}
		nextSerial(tx)
		return signingKeys.Put(tx, "", slices.DeleteFunc(fn(keys), k.expired))
	})
}

func (k *keyring) expired(key signingKey) bool {
	return !key.Expires.IsZero() && k.env.Clock.Now().After(key.Expires)
}

// replace puts fresh in front, and keeps the old key while its tokens last.
func (k *keyring) replace(keys []signingKey, fresh signingKey) []signingKey {
	if len(keys) > 0 {
		keys[0].Expires = fresh.Created.Add(k.env.Config.IdMS.AccessLifetime + keyOverlap)
	}
	return append([]signingKey{fresh}, keys...)
}

func (k *keyring) due(keys []signingKey) bool {
	every := k.env.Config.IdMS.KeyRotation
	return len(keys) > 0 && every > 0 && k.env.Clock.Now().Sub(keys[0].Created) >= every
}

// start makes the first key in a store that has never been used, and otherwise
// checks that the stored keys open.
func (k *keyring) start(ctx context.Context) error {
	var used bool
	err := k.env.Store.View(ctx, func(r store.Reader) error {
		used = !service.IsUnused(r)
		return nil
	})
	if err != nil {
		return err
	}
	if used {
		return k.upkeep(ctx)
	}
	return k.addKey(ctx, "made the first signing key", func(keys []signingKey) bool { return len(keys) == 0 })
}

// upkeep replaces a key that is due and drops expired ones. It changes nothing
// unless the present keys open.
func (k *keyring) upkeep(ctx context.Context) error {
	if _, err := k.published(ctx); err != nil {
		return err
	}
	keys, err := k.list(ctx)
	switch {
	case err != nil:
		return err
	case k.due(keys):
		return k.addKey(ctx, "replaced the signing key on schedule", k.due)
	case slices.ContainsFunc(keys, k.expired):
		return k.change(ctx, slices.Clip)
	default:
		return nil
	}
}

// addKey makes a key that signs from now on, if it is still needed when its turn
// to be stored comes. Another replica may have been quicker.
func (k *keyring) addKey(ctx context.Context, message string, needed func([]signingKey) bool) error {
	fresh, err := k.generate(k.env.Config.IdMS.Algorithm)
	if err != nil {
		return err
	}
	var added bool
	err = k.change(ctx, func(keys []signingKey) []signingKey {
		added = needed(keys)
		if !added {
			return keys
		}
		return k.replace(keys, fresh)
	})
	if err == nil && added {
		k.env.LogAlways(ctx, message, fresh.attrs()...)
	}
	return err
}

func (s *Service) listKeys(r *http.Request, _ admin.None) ([]admin.SigningKey, error) {
	keys, err := s.keys.list(r.Context())
	described := make([]admin.SigningKey, len(keys))
	for i, key := range keys {
		described[i] = key.SigningKey
	}
	return described, err
}

func (s *Service) rotateKey(r *http.Request, in admin.KeyRotation) ([]admin.SigningKey, error) {
	fresh, err := s.keys.generate(cmp.Or(in.Algorithm, s.config.Algorithm))
	if err != nil {
		return nil, err
	}
	err = s.keys.change(r.Context(), func(keys []signingKey) []signingKey {
		if in.DropOld {
			keys = nil
		}
		return s.keys.replace(keys, fresh)
	})
	if err != nil {
		return nil, err
	}
	s.env.LogAlways(r.Context(), "the signing key was replaced", append(fresh.attrs(), slog.Bool("old_keys_dropped", in.DropOld))...)
	return s.listKeys(r, admin.None{})
}
