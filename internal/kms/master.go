package kms

import (
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

const masters store.Table[masterRecord] = "master/"

const (
	currentMaster = "current"

	sakkeLabel = "kms/master/sakke"
	eccsiLabel = "kms/master/eccsi"
)

// A masterRecord is the stored form of the master secrets, sealed.
type masterRecord struct {
	Generation int       `json:"generation"`
	Created    time.Time `json:"created"`
	SAKKE      []byte    `json:"sakke"`
	ECCSI      []byte    `json:"eccsi"`
}

type masterKeys struct {
	enc  *sakke.MasterKey
	auth *eccsi.MasterKey
}

// A master is an unsealed masterRecord with what follows from it.
type master struct {
	masterKeys
	record masterRecord
	stored []byte // record, encoded
	domain *mikey.Domain
	cert   kmsapi.Certificate
}

func generateMasterKeys() masterKeys {
	return masterKeys{sakke.GenerateMasterKey(), eccsi.GenerateMasterKey()}
}

func newMasterKeys(z, ksak []byte) (k masterKeys, err error) {
	k.enc, err = sakke.NewMasterKey(z)
	if err != nil {
		return k, err
	}
	k.auth, err = eccsi.NewMasterKey(ksak)
	return k, err
}

func (k masterKeys) equal(other masterKeys) bool {
	return subtle.ConstantTimeCompare(k.enc.Bytes(), other.enc.Bytes())&
		subtle.ConstantTimeCompare(k.auth.Bytes(), other.auth.Bytes()) == 1
}

// ensureMaster makes the first master keys inside a transaction, so that
// replicas that start together agree on them. It makes none in a store that has
// been in use, since they would silently void every key issued.
func (s *Service) ensureMaster(ctx context.Context) error {
	var m *master
	var isNew bool
	err := s.env.Store.Update(ctx, func(tx store.Tx) (err error) {
		isNew = service.IsUnused(tx)
		if isNew {
			if err := s.putMaster(tx, 1, generateMasterKeys()); err != nil {
				return err
			}
		}
		m, err = s.master(tx)
		return err
	})
	if err == nil && isNew {
		s.logMaster(ctx, "made the first master keys", m)
	}
	return err
}

// logMaster names the keys by the start of their public keys' hash.
func (s *Service) logMaster(ctx context.Context, message string, m *master) {
	sum := sha256.Sum256(slices.Concat(m.cert.PubEncKey, m.cert.PubAuthKey))
	s.env.LogAlways(ctx, message, slog.String("certificate", m.cert.CertURI), slog.String("fingerprint", hex.EncodeToString(sum[:8])))
}

func (s *Service) putMaster(tx store.Tx, generation int, k masterKeys) error {
	return masters.Put(tx, currentMaster, masterRecord{
		Generation: generation,
		Created:    s.env.Clock.Now().UTC(),
		SAKKE:      s.env.Vault.Seal(sakkeLabel, k.enc.Bytes()),
		ECCSI:      s.env.Vault.Seal(eccsiLabel, k.auth.Bytes()),
	})
}

// master returns the stored master keys, unsealing them only when another
// replica or a rotation has changed them.
func (s *Service) master(r store.Reader) (*master, error) {
	stored := r.Get(string(masters) + currentMaster)
	m := s.opened.Load()
	if m != nil && bytes.Equal(m.stored, stored) {
		return m, nil
	}
	record, found, err := masters.Get(r, currentMaster)
	if err != nil {
		return nil, err
	}
	if !found {
		return nil, fmt.Errorf("%s has lost the master keys, and new ones would void every key issued; restore a backup with mcx restore", s.env.StoreName())
	}
	m, err = s.unseal(record)
	if err != nil {
		return nil, err
	}
	m.stored = bytes.Clone(stored)
	s.opened.Store(m)
	return m, nil
}

func (s *Service) unseal(record masterRecord) (*master, error) {
	z, err := s.env.Vault.Open(sakkeLabel, record.SAKKE)
	if err != nil {
		return nil, err
	}
	ksak, err := s.env.Vault.Open(eccsiLabel, record.ECCSI)
	if err != nil {
		return nil, err
	}
	keys, err := newMasterKeys(z, ksak)
	if err != nil {
		return nil, err
	}
	m := &master{masterKeys: keys, record: record, domain: &mikey.Domain{
		KMSURI:     s.settings.URI,
		KeyPeriod:  uint64(s.settings.KeyPeriod / time.Second),
		KeyOffset:  uint64(s.settings.KeyOffset / time.Second),
		UIDForm:    mikey.UIDForm(s.settings.UIDForm),
		PubEncKey:  keys.enc.PublicKey(),
		PubAuthKey: keys.auth.PublicKey(),
	}}
	m.cert = *kmsapi.NewCertificate(m.domain)
	m.cert.CertURI = fmt.Sprintf("cert%d.%s", record.Generation, s.settings.URI)
	m.cert.Domains = []string{s.env.Config.Domain}
	return m, m.domain.Validate()
}

func (s *Service) describe(m *master) admin.KeyDomain {
	period := m.domain.PeriodAt(s.env.Clock.Now())
	return admin.KeyDomain{
		Certificate: summarize(&m.cert),
		Created:     m.record.Created,
		Period:      period,
		PeriodStart: m.domain.PeriodStart(period).UTC(),
		PeriodEnd:   m.domain.PeriodStart(period + 1).UTC(),
	}
}

func (s *Service) getDomain(r *http.Request, _ admin.None) (domain admin.KeyDomain, err error) {
	err = s.env.Store.View(r.Context(), func(r store.Reader) error {
		m, err := s.master(r)
		if err == nil {
			domain = s.describe(m)
		}
		return err
	})
	return domain, err
}

// rotate replaces the master keys. The old secrets are dropped; their
// certificate stays in the cache, revoked.
func (s *Service) rotate(r *http.Request, rotation admin.Rotation) (admin.KeyDomain, error) {
	keys, how, err := rotationKeys(rotation)
	if err != nil {
		return admin.KeyDomain{}, admin.Errorf(http.StatusBadRequest, "%v", err)
	}
	var fresh *master
	err = s.env.Store.Update(r.Context(), func(tx store.Tx) error {
		old, err := s.master(tx)
		if err != nil || old.equal(keys) {
			return err
		}
		if err := s.putMaster(tx, old.record.Generation+1, keys); err != nil {
			return err
		}
		fresh, err = s.master(tx)
		if err != nil {
			return err
		}
		if err := retire(tx, old, s.env.Clock.Now()); err != nil {
			return err
		}
		return s.auditChange(tx, r, admin.AuditMasterKey, s.settings.URI, how+"; "+old.cert.CertURI+" revoked")
	})
	if err != nil {
		return admin.KeyDomain{}, err
	}
	if fresh != nil {
		s.logMaster(r.Context(), how+" the master keys", fresh)
	}
	return s.getDomain(r, admin.None{})
}

func rotationKeys(r admin.Rotation) (keys masterKeys, how string, err error) {
	if r == (admin.Rotation{}) {
		return generateMasterKeys(), "rotated", nil
	}
	z, err := decodeSecret("SAKKE", r.SAKKESecret)
	if err != nil {
		return keys, "", err
	}
	ksak, err := decodeSecret("ECCSI", r.ECCSISecret)
	if err != nil {
		return keys, "", err
	}
	keys, err = newMasterKeys(z, ksak)
	return keys, "imported", err
}

// decodeSecret reads a number in hex as the RFCs print them: in groups, and
// without leading zeros.
func decodeSecret(name, text string) ([]byte, error) {
	digits := strings.TrimPrefix(strings.Join(strings.Fields(text), ""), "0x")
	if digits == "" {
		return nil, fmt.Errorf("the %s master secret is missing: give both secrets, or neither for random ones", name)
	}
	secret, err := hex.DecodeString(strings.Repeat("0", len(digits)%2) + digits)
	if err != nil {
		return nil, fmt.Errorf("the %s master secret has a character that is not a hex digit", name)
	}
	return secret, nil
}
