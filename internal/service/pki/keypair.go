// Package pki issues a lab's certificates, and loads those that a process
// presents and trusts.
package pki

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"
)

// A KeyPair is a certificate chain and key that follow their files, so that a
// renewal needs no restart.
type KeyPair struct {
	certFile, keyFile string
	log               *slog.Logger

	mu      sync.Mutex
	current *tls.Certificate
	seen    [2]fileVersion
}

type fileVersion struct {
	modified time.Time
	size     int64
}

// LoadKeyPair reads a pair of PEM files.
func LoadKeyPair(certFile, keyFile string, log *slog.Logger) (*KeyPair, error) {
	k := &KeyPair{certFile: certFile, keyFile: keyFile, log: log}
	return k, k.load(k.versions())
}

// Certificate returns the newest pair that could be read. While a renewal has
// written one file and not yet the other, that is the old pair.
func (k *KeyPair) Certificate() *tls.Certificate {
	versions := k.versions()
	k.mu.Lock()
	defer k.mu.Unlock()
	if versions != k.seen {
		k.reload(versions)
	}
	return k.current
}

// Reload reads the files again, even if they look unchanged.
func (k *KeyPair) Reload() {
	versions := k.versions()
	k.mu.Lock()
	defer k.mu.Unlock()
	k.reload(versions)
}

// File returns the path of the certificate.
func (k *KeyPair) File() string { return k.certFile }

func (k *KeyPair) reload(versions [2]fileVersion) {
	if err := k.load(versions); err != nil {
		k.log.Warn("keeping the previous certificate", "error", err)
		return
	}
	k.log.Info("loaded the certificate", "file", k.certFile, "expires", k.current.Leaf.NotAfter)
}

func (k *KeyPair) load(versions [2]fileVersion) error {
	k.seen = versions
	pair, err := loadPair(k.certFile, k.keyFile)
	if err != nil {
		return err
	}
	k.current = &pair
	return nil
}

// loadPair is [tls.LoadX509KeyPair] with errors that name the file at fault.
func loadPair(certFile, keyFile string) (tls.Certificate, error) {
	if _, err := ReadCertificates(certFile); err != nil {
		return tls.Certificate{}, err
	}
	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
	if errors.Is(err, os.ErrNotExist) {
		return pair, fmt.Errorf("%s is missing", keyFile)
	}
	if err != nil {
		return pair, fmt.Errorf("%s does not hold the key of the certificate %s (%w)", keyFile, certFile, err)
	}
	return pair, nil
}

func (k *KeyPair) versions() (v [2]fileVersion) {
	for i, name := range []string{k.certFile, k.keyFile} {
		info, err := os.Stat(name)
		if err == nil {
			v[i] = fileVersion{info.ModTime(), info.Size()}
		}
	}
	return v
}
