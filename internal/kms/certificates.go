package kms

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// Certificates are stored as KmsCertificate documents.
const (
	retiredPrefix  = "certificate/retired/"  // then the generation
	externalPrefix = "certificate/external/" // then the KMS URI
)

const counters store.Table[uint64] = "counter/"

// cacheChanges counts the changes to the stored certificates.
const cacheChanges = "certificates"

// cacheNumber is the CacheNum of TS 33.180 D.3.4.
func cacheNumber(r store.Reader) (uint64, error) {
	changes, _, err := counters.Get(r, cacheChanges)
	return changes + 1, err
}

func cacheChanged(tx store.Tx) error {
	number, err := cacheNumber(tx)
	if err != nil {
		return err
	}
	return counters.Put(tx, cacheChanges, number)
}

// retire keeps the certificate of master keys that have been replaced.
func retire(tx store.Tx, old *master, now time.Time) error {
	cert := old.cert
	cert.Revoked, cert.ValidTo = true, now
	tx.Put(fmt.Sprintf("%s%010d", retiredPrefix, old.record.Generation), cert.Marshal())
	return cacheChanged(tx)
}

// A certificateSet is the stored certificates at one CacheNum, parsed. It is
// shared between requests and must not be changed.
type certificateSet struct {
	number            uint64
	retired, external []kmsapi.Certificate
}

func (s *Service) certificates(ctx context.Context) (set *certificateSet, err error) {
	err = s.env.Store.View(ctx, func(r store.Reader) error {
		set, err = s.readCertificates(r)
		return err
	})
	if err == nil {
		s.parsed.Store(set)
	}
	return set, err
}

// readCertificates parses the certificates only when their CacheNum has changed.
func (s *Service) readCertificates(r store.Reader) (*certificateSet, error) {
	number, err := cacheNumber(r)
	last := s.parsed.Load()
	if err != nil || last != nil && last.number == number {
		return last, err
	}
	retired, err := parseStored(r, retiredPrefix)
	if err != nil {
		return nil, err
	}
	external, err := parseStored(r, externalPrefix)
	return &certificateSet{number, retired, external}, err
}

// parseStored returns the certificates under a prefix, in the order of their keys.
func parseStored(r store.Reader, prefix string) ([]kmsapi.Certificate, error) {
	var all []kmsapi.Certificate
	for key, data := range r.Scan(prefix, "") {
		certs, err := kmsapi.ParseCertificates(data)
		if err != nil {
			return nil, fmt.Errorf("stored record %q is damaged: %w", key, err)
		}
		all = append(all, certs...)
	}
	return all, nil
}

func summarize(c *kmsapi.Certificate) admin.Certificate {
	return admin.Certificate{
		KMSURI: c.KMSURI, CertURI: c.CertURI, External: c.External, Revoked: c.Revoked,
		KeyPeriod: c.KeyPeriod, KeyOffset: c.KeyOffset, UIDForm: string(cmp.Or(c.UIDForm, mikey.UIDRaw)),
		Domains: c.Domains, XML: string(c.Marshal()),
	}
}

func summarizeAll(certs []kmsapi.Certificate) []admin.Certificate {
	all := make([]admin.Certificate, len(certs))
	for i := range certs {
		all[i] = summarize(&certs[i])
	}
	return all
}

func (s *Service) listCertificates(r *http.Request, _ admin.None) (all []admin.Certificate, err error) {
	err = s.env.Store.View(r.Context(), func(r store.Reader) error {
		m, err := s.master(r)
		if err != nil {
			return err
		}
		stored, err := s.readCertificates(r)
		if err != nil {
			return err
		}
		all = summarizeAll(slices.Concat([]kmsapi.Certificate{m.cert}, stored.retired, stored.external))
		return nil
	})
	return all, err
}

func (s *Service) importCertificates(r *http.Request, in admin.CertificateImport) ([]admin.Certificate, error) {
	certs, err := s.readImport(in)
	if err != nil {
		return nil, admin.Errorf(http.StatusBadRequest, "%v", err)
	}
	return summarizeAll(certs), s.env.Store.Update(r.Context(), func(tx store.Tx) error {
		for _, cert := range certs {
			key, data := externalPrefix+cert.KMSURI, cert.Marshal()
			if bytes.Equal(tx.Get(key), data) {
				continue
			}
			tx.Put(key, data)
			if err := cacheChanged(tx); err != nil {
				return err
			}
			if err := s.auditChange(tx, r, admin.AuditCertificate, cert.KMSURI, "imported"); err != nil {
				return err
			}
		}
		return nil
	})
}

// readImport returns one checked certificate for each other KMS in the import.
// A partner's cache may also hold ours and its own revoked ones.
func (s *Service) readImport(in admin.CertificateImport) ([]kmsapi.Certificate, error) {
	found, err := kmsapi.ParseCertificates([]byte(in.XML))
	if err != nil {
		return nil, err
	}
	var certs []kmsapi.Certificate
	for _, cert := range found {
		if cert.KMSURI == s.settings.URI {
			continue
		}
		if err := adopt(&cert, in); err != nil {
			return nil, err
		}
		i := slices.IndexFunc(certs, func(c kmsapi.Certificate) bool { return c.KMSURI == cert.KMSURI })
		if i < 0 {
			certs = append(certs, cert)
		} else if !cert.Revoked {
			certs[i] = cert
		}
	}
	if len(certs) == 0 {
		return nil, fmt.Errorf("the certificate bears this KMS's own name, %s: each domain needs a KMS URI of its own", s.settings.URI)
	}
	return certs, nil
}

// adopt makes cert an external certificate as the import asks, and checks its keys.
func adopt(cert *kmsapi.Certificate, in admin.CertificateImport) error {
	cert.External = true
	if len(in.Domains) > 0 {
		cert.Domains = in.Domains
	}
	if slices.Contains(cert.Domains, "") {
		return fmt.Errorf("the certificate of %s would list an empty domain", cert.KMSURI)
	}
	if in.UIDForm != "" {
		if err := cert.UIDForm.UnmarshalText([]byte(in.UIDForm)); err != nil {
			return err
		}
	}
	live := *cert
	live.Revoked = false
	_, err := live.Domain()
	return err
}

func (s *Service) deleteCertificate(r *http.Request, _ admin.None) (admin.None, error) {
	uri := adminhttp.Param(r, "uri")
	return admin.None{}, s.env.Store.Update(r.Context(), func(tx store.Tx) error {
		if tx.Get(externalPrefix+uri) == nil {
			return admin.Errorf(http.StatusNotFound, "no certificate of a KMS named %q has been imported", uri)
		}
		tx.Delete(externalPrefix + uri)
		if err := cacheChanged(tx); err != nil {
			return err
		}
		return s.auditChange(tx, r, admin.AuditCertificate, uri, "removed")
	})
}
