package kms

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"unicode"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

const transportKeys store.Table[transportRecord] = "transport/"

// A transportRecord is what one identity shares with the KMS.
type transportRecord struct {
	Policy     string      `json:"policy"`
	Wrap       string      `json:"wrap,omitempty"`
	Derivation string      `json:"derivation,omitempty"`
	Current    sealedKeys  `json:"current"`
	Next       *sealedKeys `json:"next,omitempty"` // offered, and not yet signed with
	// Provisioned is a digest of the keys last put, by which putting them again
	// is known to be no change even after they have been renewed.
	Provisioned []byte `json:"provisioned"`
}

// sealedKeys is a TrK and perhaps an InK.
type sealedKeys struct {
	TransportID uint32  `json:"transport_id"`
	IntegrityID *uint32 `json:"integrity_id,omitempty"`
	Secrets     []byte  `json:"secrets"` // the TrK, then the InK
}

func transportLabel(uri string) string { return "kms/transport/" + uri }

func (s *Service) sealKeys(uri string, transport admin.SharedKey, integrity *admin.SharedKey) (sealedKeys, error) {
	sealed, digits := sealedKeys{TransportID: transport.ID}, transport.Key
	if integrity != nil {
		sealed.IntegrityID, digits = &integrity.ID, digits+integrity.Key
	}
	secrets, err := hex.DecodeString(digits)
	sealed.Secrets = s.env.Vault.Seal(transportLabel(uri), secrets)
	return sealed, err
}

func (s *Service) openKeys(uri string, sealed *sealedKeys) (*kmsapi.Security, error) {
	secrets, err := s.env.Vault.Open(transportLabel(uri), sealed.Secrets)
	if err != nil {
		return nil, fmt.Errorf("opening the transport key of %s: %w", uri, err)
	}
	sec := &kmsapi.Security{Transport: kmsapi.SharedKey{ID: sealed.TransportID, Secret: secrets[:kmsapi.SharedKeySize]}}
	if sealed.IntegrityID != nil {
		sec.Integrity = &kmsapi.SharedKey{ID: *sealed.IntegrityID, Secret: secrets[kmsapi.SharedKeySize:]}
	}
	return sec, nil
}

func fingerprint(k admin.TransportKeys) []byte {
	text := fmt.Sprintf("%d %s", k.Transport.ID, k.Transport.Key)
	if k.Integrity != nil {
		text += fmt.Sprintf(" %d %s", k.Integrity.ID, k.Integrity.Key)
	}
	sum := sha256.Sum256([]byte(strings.ToLower(text)))
	return sum[:]
}

func (s *Service) listTransportKeys(r *http.Request, _ admin.None) ([]admin.TransportKeyInfo, error) {
	all := []admin.TransportKeyInfo{}
	err := s.env.Store.View(r.Context(), func(r store.Reader) error {
		return transportKeys.Each(r, "", func(uri string, t transportRecord) bool {
			info := admin.TransportKeyInfo{
				URI: uri, TransportID: t.Current.TransportID, IntegrityID: t.Current.IntegrityID,
				Policy: t.Policy, Wrap: t.Wrap, Derivation: t.Derivation,
			}
			if t.Next != nil {
				info.NextTransportID = &t.Next.TransportID
			}
			all = append(all, info)
			return true
		})
	})
	return all, err
}

func (s *Service) putTransportKeys(r *http.Request, k admin.TransportKeys) (change admin.KeyChange, err error) {
	uri := adminhttp.Param(r, "uri")
	if strings.ContainsFunc(uri, func(r rune) bool { return unicode.IsSpace(r) || !unicode.IsPrint(r) }) {
		return change, admin.Errorf(http.StatusBadRequest, "%q is not a URI", uri)
	}
	if err := k.Validate(); err != nil {
		return change, admin.Errorf(http.StatusBadRequest, "%v", err)
	}
	dryRun, err := strconv.ParseBool(cmp.Or(r.URL.Query().Get("dry_run"), "false"))
	if err != nil {
		return change, admin.Errorf(http.StatusBadRequest, "dry_run must be true or false")
	}
	record := transportRecord{Policy: cmp.Or(k.Policy, admin.PolicySigned), Wrap: k.Wrap, Derivation: k.Derivation, Provisioned: fingerprint(k)}
	record.Current, err = s.sealKeys(uri, k.Transport, k.Integrity)
	if err != nil {
		return change, err
	}
	err = s.env.Store.Update(r.Context(), func(tx store.Tx) error {
		old, _, err := transportKeys.Get(tx, uri)
		if err != nil {
			return err
		}
		sameKeys := bytes.Equal(old.Provisioned, record.Provisioned)
		if sameKeys {
			record.Current, record.Next = old.Current, old.Next
		}
		change.Changed = !sameKeys || old.Policy != record.Policy || old.Wrap != record.Wrap || old.Derivation != record.Derivation
		if dryRun || !change.Changed {
			return nil
		}
		if err := transportKeys.Put(tx, uri, record); err != nil {
			return err
		}
		return s.auditChange(tx, r, admin.AuditTransportKey, uri, fmt.Sprintf("key %d set, policy %s", record.Current.TransportID, record.Policy))
	})
	return change, err
}

func (s *Service) deleteTransportKeys(r *http.Request, _ admin.None) (change admin.KeyChange, err error) {
	uri := adminhttp.Param(r, "uri")
	err = s.env.Store.Update(r.Context(), func(tx store.Tx) error {
		change.Changed = tx.Get(string(transportKeys)+uri) != nil
		if !change.Changed {
			return nil
		}
		transportKeys.Delete(tx, uri)
		return s.auditChange(tx, r, admin.AuditTransportKey, uri, "removed")
	})
	return change, err
}

func (s *Service) renewTransportKeys(r *http.Request, _ admin.None) (admin.TransportKeys, error) {
	uri := adminhttp.Param(r, "uri")
	var record transportRecord
	err := s.env.Store.Update(r.Context(), func(tx store.Tx) (err error) {
		var found bool
		record, found, err = transportKeys.Get(tx, uri)
		if err == nil && !found {
			return admin.Errorf(http.StatusNotFound, "%s has no transport key to renew", uri)
		}
		// The client may hold the next keys already, so they are not replaced.
		if err != nil || record.Next != nil {
			return err
		}
		record.Next, err = s.successor(uri, record.Current)
		if err != nil {
			return err
		}
		if err := transportKeys.Put(tx, uri, record); err != nil {
			return err
		}
		return s.auditChange(tx, r, admin.AuditTransportKey, uri, fmt.Sprintf("key %d offered", record.Next.TransportID))
	})
	if err != nil {
		return admin.TransportKeys{}, err
	}
	return s.reveal(uri, record, record.Next)
}

// successor renews an InK together with the TrK, because the signature is the
// only proof that the client has taken up the new keys.
func (s *Service) successor(uri string, current sealedKeys) (*sealedKeys, error) {
	random := func(id uint32) admin.SharedKey {
		secret := make([]byte, kmsapi.SharedKeySize)
		rand.Read(secret)
		return admin.SharedKey{ID: id, Key: hex.EncodeToString(secret)}
	}
	var integrity *admin.SharedKey
	last := current.TransportID
	if current.IntegrityID != nil {
		last = max(last, *current.IntegrityID)
		integrity = new(random(last + 2))
	}
	next, err := s.sealKeys(uri, random(last+1), integrity)
	return &next, err
}

// revealTransportKeys lets the lab's tools ask for keys as their owner would.
func (s *Service) revealTransportKeys(r *http.Request, _ admin.None) (keys admin.TransportKeys, err error) {
	uri := adminhttp.Param(r, "uri")
	err = s.env.Store.Update(r.Context(), func(tx store.Tx) error {
		record, found, err := transportKeys.Get(tx, uri)
		if !found {
			return cmp.Or(err, admin.Errorf(http.StatusNotFound, "%s has no transport key", uri))
		}
		keys, err = s.reveal(uri, record, &record.Current)
		if err != nil {
			return err
		}
		return s.auditChange(tx, r, admin.AuditTransportKey, uri, fmt.Sprintf("key %d revealed", record.Current.TransportID))
	})
	return keys, err
}

func (s *Service) reveal(uri string, record transportRecord, sealed *sealedKeys) (admin.TransportKeys, error) {
	keys := admin.TransportKeys{Policy: record.Policy, Wrap: record.Wrap, Derivation: record.Derivation}
	sec, err := s.openKeys(uri, sealed)
	if err != nil {
		return keys, err
	}
	keys.Transport = admin.SharedKey{ID: sec.Transport.ID, Key: hex.EncodeToString(sec.Transport.Secret)}
	k := sec.Integrity
	if k != nil {
		keys.Integrity = &admin.SharedKey{ID: k.ID, Key: hex.EncodeToString(k.Secret)}
	}
	return keys, nil
}
