// Package pki issues a lab's certificates, and loads those that a process
// presents and trusts.
package pki

import (
	"crypto/tls"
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
		if err := k.load(versions); err != nil {
			k.log.Warn("keeping the previous certificate", "error", err)
		} else {
			k.log.Info("loaded a new certificate", "file", k.certFile, "expires", k.current.Leaf.NotAfter)
		}
	}
	return k.current
}

func (k *KeyPair) load(versions [2]fileVersion) error {
	k.seen = versions
	pair, err := tls.LoadX509KeyPair(k.certFile, k.keyFile)
	if err != nil {
		return fmt.Errorf("certificate %s: %w", k.certFile, err)
	}
	k.current = &pair
	return nil
}

func (k *KeyPair) versions() (v [2]fileVersion) {
	for i, name := range []string{k.certFile, k.keyFile} {
		if info, err := os.Stat(name); err == nil {
			v[i] = fileVersion{info.ModTime(), info.Size()}
		}
	}
	return v
}
