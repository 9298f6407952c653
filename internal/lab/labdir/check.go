package labdir

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/archive"
	"github.com/mcxcore/mcxcore/internal/service/pki"
)

// CheckStart returns the first damage that keeps the lab in dir from starting,
// apart from damage inside a store, which its service finds. It changes nothing,
// and passes a folder that is yet to be made.
func CheckStart(dir string) error {
	cfg, err := loadWhole(dir)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	for _, err := range checkEssentials(cfg, service.CheckFiles) {
		if err != nil {
			return err
		}
	}
	return nil
}

// Check reads every file of the stopped lab in dir, and changes nothing. It
// returns the lab's settings and one error for each damaged file.
func Check(dir string) (cfg *config.Config, damage []error, err error) {
	cfg, err = loadWhole(dir)
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil, errNoLab(dir)
	}
	if err != nil {
		return nil, nil, err
	}
	lock, err := Lock(dir)
	if err != nil {
		return nil, nil, err
	}
	defer lock.Close()
	damage = append(checkEssentials(cfg, service.CheckStore), CheckRecoveryKey(cfg), checkEndpoints(cfg))
	if exists(cfg.Path(ClientKeyFile)) {
		damage = append(damage, checkIssuer(cfg, cfg.Path(ClientCertFile)))
	}
	return cfg, slices.DeleteFunc(damage, func(err error) bool { return err == nil }), nil
}

func errNoLab(dir string) error {
	return fmt.Errorf("%s is no lab folder; start one with mcx lab, or name yours with --dir", dir)
}

// StoreOwners returns the names of the parts of a lab that have a store.
func StoreOwners(cfg *config.Config) []string {
	return slices.DeleteFunc(config.ServerNames(), func(name string) bool {
		if name == string(admin.IMS) {
			return cfg.IMS.Off || !exists(service.File(cfg, name, service.StoreMarkFile))
		}
		return !slices.Contains(admin.Services(), admin.Service(name))
	})
}

// loadWhole loads mcx.yaml, and refuses one that has lost its content. Every
// setting has a default, so such a file would often load without an error.
func loadWhole(dir string) (*config.Config, error) {
	path := filepath.Join(dir, ConfigFile)
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, cmp.Or(checkNeverStarted(dir), err)
	}
	switch {
	case !utf8.Valid(data) && !isUTF16(data), bytes.Contains(data, []byte{0, 0, 0, 0}):
		return nil, &service.FileError{Path: path, Problem: "is damaged: part of it is not text"}
	case len(bytes.TrimSpace(data)) == 0:
		return nil, &service.FileError{Path: path, Problem: "is empty"}
	case isCutShort(string(data)):
		return nil, &service.FileError{Path: path, Problem: "is cut short: it ends within a line, and lacks the later sections"}
	}
	return config.Load(path)
}

func isUTF16(text []byte) bool {
	return bytes.HasPrefix(text, []byte{0xFF, 0xFE}) || bytes.HasPrefix(text, []byte{0xFE, 0xFF})
}

// isCutShort recognises a file that mcx wrote by its opening comment. Every
// release writes the section console after those of the services.
func isCutShort(settings string) bool {
	whole, err := config.Default(config.DefaultDomain, config.DefaultSite()).Marshal()
	const opening = 16
	if err != nil || strings.HasSuffix(settings, "\n") || !strings.HasPrefix(settings, string(whole[:min(opening, len(settings))])) {
		return false
	}
	_, last, found := strings.Cut(settings, "\nconsole:")
	return !found || !strings.Contains(last, "tls:")
}

// checkNeverStarted refuses a folder that has state and no settings. New
// settings would name the wrong domain, ports or database.
func checkNeverStarted(dir string) error {
	path := filepath.Join(dir, ConfigFile)
	for _, s := range admin.Services() {
		for _, name := range []string{service.StoreFile, service.StoreMarkFile} {
			if !exists(path) && exists(filepath.Join(dir, string(s), name)) {
				return &service.FileError{Path: path, Problem: "is missing, although the " + string(s) + " has run in this folder"}
			}
		}
	}
	return nil
}

// checkEssentials returns a result, which may be nil, for each thing that a lab
// cannot start without.
func checkEssentials(cfg *config.Config, checkService func(*config.Config, string) error) []error {
	if err := checkOwnSettings(cfg); err != nil {
		return []error{err}
	}
	_, err := service.ReadClientSecret(cfg, config.AdminClientID, cfg.Path(AdminSecretFile))
	authorityErr := checkAuthority(cfg)
	results := []error{err, authorityErr}
	for _, name := range StoreOwners(cfg) {
		results = append(results, checkService(cfg, name))
	}
	for _, name := range config.ServerNames() {
		settings := cfg.Server(name).TLS
		// A folder of an earlier release has nothing for the stand-ins yet.
		if settings.Off || name == string(admin.IMS) && !slices.Contains(StoreOwners(cfg), name) {
			continue
		}
		err := checkPair(cfg, cfg.Path(settings.Cert), cfg.Path(settings.Key))
		if err == nil && authorityErr == nil {
			err = checkIssuer(cfg, cfg.Path(settings.Cert))
		}
		results = append(results, err)
	}
	if exists(cfg.Path(ClientKeyFile)) || exists(cfg.Path(ClientCertFile)) {
		results = append(results, checkPair(cfg, cfg.Path(ClientCertFile), cfg.Path(ClientKeyFile)))
	}
	return results
}

// checkOwnSettings blames mcx.yaml if it knows none of the folder's client secrets.
func checkOwnSettings(cfg *config.Config) error {
	if !cfg.Trust.OwnIdMS {
		return nil
	}
	secrets := 0
	for _, id := range []string{config.AdminClientID, string(admin.KMS), string(admin.CMS), string(admin.GMS)} {
		path := service.File(cfg, id, service.ClientSecretFile)
		if id == config.AdminClientID {
			path = cfg.Path(AdminSecretFile)
		}
		listed := slices.ContainsFunc(cfg.IdMS.ServiceClients, func(c config.ServiceClient) bool { return c.ClientID == id })
		_, err := service.ReadClientSecret(cfg, id, path)
		switch {
		case !listed:
			return &service.FileError{Path: cfg.Path(ConfigFile), Problem: "lacks the client " + id + " under idms.service_clients, so it may be cut short"}
		case err == nil:
			return nil
		case exists(path):
			secrets++
		}
	}
	if secrets < 2 {
		return nil
	}
	return &service.FileError{Path: cfg.Path(ConfigFile), Problem: "knows none of this folder's client secrets, so it is another lab's"}
}

func checkAuthority(cfg *config.Config) error {
	const remedy = "%w; put back a copy, or restore a backup into a new folder with mcx restore"
	for _, name := range cfg.CA {
		certs, err := pki.ReadCertificates(cfg.Path(name))
		if err != nil {
			return fmt.Errorf(remedy, err)
		}
		if certs[0].IsCA && pki.IsFromLab(certs[0]) && certs[0].CheckSignatureFrom(certs[0]) != nil {
			return &service.FileError{Path: cfg.Path(name), Problem: "is damaged: its signature is wrong"}
		}
	}
	if !exists(cfg.Path(CAKeyFile)) {
		return nil // it may be kept elsewhere
	}
	if _, err := pki.LoadAuthority(cfg.Path(CAFile), cfg.Path(CAKeyFile)); err != nil {
		return fmt.Errorf(remedy, err)
	}
	return nil
}

// checkPair passes a missing certificate if the next start will issue one.
func checkPair(cfg *config.Config, certFile, keyFile string) error {
	if !exists(certFile) && exists(cfg.Path(CAKeyFile)) {
		return nil
	}
	_, err := service.LoadKeyPair(certFile, keyFile, slog.Default())
	return err
}

// checkIssuer refuses a lab's certificate that no authority in the settings signed.
func checkIssuer(cfg *config.Config, certFile string) error {
	chain, _ := pki.ReadCertificates(certFile) // checkPair reports it
	if chain == nil || !pki.IsFromLab(chain[0]) {
		return nil
	}
	signed := func(authority *x509.Certificate) bool { return chain[0].CheckSignatureFrom(authority) == nil }
	for _, name := range append([]string{CAFile}, cfg.CA...) {
		authorities, _ := pki.ReadCertificates(cfg.Path(name)) // checkAuthority reports it
		if slices.ContainsFunc(authorities, signed) {
			return nil
		}
	}
	return &service.FileError{
		Path: certFile, Problem: "is not signed by " + cfg.Path(CAFile) + ", so one of them is damaged or another lab's", Remedy: service.RemedyReissue,
	}
}

// CheckRecoveryKey says why backups cannot be taken, or why the recovery key in
// the folder would not open them.
func CheckRecoveryKey(cfg *config.Config) error {
	publicFile, privateFile := cfg.Path(cfg.RecoveryKey), cfg.Path(RecoveryKeyFile)
	const remedy = "%w; no backup can be taken until a copy of it is put back"
	public, err := archive.ReadPublicKey(publicFile)
	if err != nil {
		return fmt.Errorf(remedy, err)
	}
	if publicFile != cfg.Path(RecoveryPublicFile) || !exists(privateFile) {
		return nil
	}
	private, err := archive.ReadPrivateKey(privateFile)
	if err != nil || !private.Public().Equal(public) {
		return &service.FileError{
			Path: privateFile, Problem: "would not open a backup that is encrypted to " + publicFile,
			Remedy: "put back a copy of the one that changed, or remove " + RecoveryKeyFile + " from the folder if the right one is kept elsewhere",
		}
	}
	return nil
}

func checkEndpoints(cfg *config.Config) error {
	path := cfg.Path(EndpointsFile)
	if _, err := endpoints.Load(path); err != nil && exists(path) {
		return &service.FileError{Path: path, Problem: "is damaged", Remedy: "mcx lab or mcx init writes it again"}
	}
	return nil
}
