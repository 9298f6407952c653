package service

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"os"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/store/bolt"
)

// ReadSecret returns the one line of a secret file.
func ReadSecret(path string) (string, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		return "", &FileError{Path: path, Problem: "is missing"}
	}
	secret := strings.TrimSpace(string(data))
	if err == nil && secret == "" {
		return "", &FileError{Path: path, Problem: "is empty"}
	}
	return secret, err
}

// ReadClientSecret returns the secret at path, and refuses one that this core's
// IdMS would refuse from the client with that ID.
func ReadClientSecret(cfg *config.Config, id, path string) (string, error) {
	secret, err := ReadSecret(path)
	if err != nil || !cfg.Trust.OwnIdMS {
		return secret, err
	}
	hash := sha256.Sum256([]byte(secret))
	for _, client := range cfg.IdMS.ServiceClients {
		if client.ClientID == id && !strings.EqualFold(client.SecretSHA256, hex.EncodeToString(hash[:])) {
			return "", &FileError{path, "does not match its hash under idms.service_clients in mcx.yaml",
				"put back a copy of the one that changed, or write a new secret into it and its SHA-256 into mcx.yaml"}
		}
	}
	return secret, nil
}

// CheckFiles makes the checks of a service's start on its secrets, and on
// whether its store file is there. It changes nothing.
func CheckFiles(cfg *config.Config, name string) error {
	_, err := readFiles(cfg, name)
	return err
}

// files are what a service reads from its subfolder before it opens its store.
type files struct {
	clientID, clientSecret string
	vault                  *Vault
	mark                   *storeMark
}

func readFiles(cfg *config.Config, name string) (f files, err error) {
	if name != string(admin.IdMS) {
		f.clientID = name
		if name == string(admin.IMS) {
			f.clientID = config.IMSClientID
		}
		f.clientSecret, err = ReadClientSecret(cfg, f.clientID, File(cfg, name, ClientSecretFile))
		if err != nil {
			return f, err
		}
	}
	f.vault, err = loadVault(cfg, name)
	if err != nil {
		return f, err
	}
	f.mark, err = readStoreMark(cfg, name)
	return f, err
}

// CheckStore makes the checks of a service's start on its store file, and
// changes nothing. It passes a store that is yet to be created, and does not
// look into PostgreSQL.
func CheckStore(cfg *config.Config, name string) error {
	f, err := readFiles(cfg, name)
	path := File(cfg, name, StoreFile)
	if err != nil || cfg.Store != "" || !exists(path) {
		return err
	}
	return explainStoreError(name, path, bolt.Inspect(path, func(r store.Reader) error {
		if err := f.mark.verify(r, f.vault); err != nil {
			return err
		}
		marked := len(f.mark.content) > 0 && r.Get(fingerprintKey) != nil
		if marked && !bytes.Equal(f.mark.content, f.vault.fingerprint) {
			return &FileError{f.mark.path(), "is damaged or another lab's", "delete it, and the next start writes it again"}
		}
		return nil
	}))
}

// openStore opens the service's store, unless it is not the one that the service
// last ran on.
func (f files) openStore(ctx context.Context) (store.Store, error) {
	if err := f.mark.begin(); err != nil {
		return nil, err
	}
	s, err := OpenStore(ctx, f.mark.config, f.mark.service)
	if err != nil {
		return nil, err
	}
	err = store.CheckWhole(ctx, s)
	if err == nil {
		err = s.View(ctx, func(r store.Reader) error { return f.mark.verify(r, f.vault) })
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}
