package labdir

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"encoding/json"
	"net"
	"os"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/archive"
	"github.com/mcxcore/mcxcore/internal/service/pki"
)

// CreateSecrets makes the certificate authority, the recovery key, the sealing
// keys and the client secrets of a new core in cfg.Dir, and lists the clients
// in cfg. It keeps those that an interrupted attempt left.
func CreateSecrets(cfg *config.Config) error {
	if err := checkNeverStarted(cfg.Dir); err != nil {
		return err
	}
	if !exists(cfg.Path(CAFile)) {
		authority, err := pki.NewAuthority(cfg.Domain)
		if err != nil {
			return err
		}
		if err := writePair(authority, cfg.Path(CAFile), cfg.Path(CAKeyFile)); err != nil {
			return err
		}
	}
	if err := createRecoveryKey(cfg); err != nil {
		return err
	}
	cfg.IdMS.ServiceClients = nil
	if err := createClient(cfg, config.AdminClientID, cfg.Path(AdminSecretFile)); err != nil {
		return err
	}
	for _, s := range admin.Services() {
		name := string(s)
		if _, err := keepSecret(service.File(cfg, name, service.SealKeyFile), service.NewSealKey()); err != nil {
			return err
		}
		if s == admin.IdMS {
			continue
		}
		if err := createClient(cfg, name, service.File(cfg, name, service.ClientSecretFile)); err != nil {
			return err
		}
	}
	return AddIMS(cfg)
}

func createRecoveryKey(cfg *config.Config) error {
	if exists(cfg.Path(RecoveryPublicFile)) {
		return nil
	}
	public, private, err := archive.GenerateKey()
	if err != nil {
		return err
	}
	return writePair(pki.PEM{Cert: public, Key: private}, cfg.Path(RecoveryPublicFile), cfg.Path(RecoveryKeyFile))
}

func createClient(cfg *config.Config, id, path string) error {
	secret, err := keepSecret(path, rand.Text()+rand.Text())
	hash := sha256.Sum256([]byte(secret))
	cfg.IdMS.ServiceClients = append(cfg.IdMS.ServiceClients,
		config.ServiceClient{ClientID: id, SecretSHA256: hex.EncodeToString(hash[:])})
	return err
}

// keepSecret returns the secret at path, which is fresh if there was none.
func keepSecret(path, fresh string) (string, error) {
	if exists(path) {
		return service.ReadSecret(path)
	}
	return fresh, WriteFile(path, []byte(fresh+"\n"), Private)
}

// IssueCertificates gives each listener, and the tools, a certificate from the
// lab's authority where they have none or an outdated one. It leaves an
// operator's own certificates alone, and does nothing without the authority's key.
func IssueCertificates(cfg *config.Config) error {
	if !exists(cfg.Path(CAKeyFile)) {
		return nil
	}
	authority, err := pki.LoadAuthority(cfg.Path(CAFile), cfg.Path(CAKeyFile))
	if err != nil {
		return err
	}
	for _, name := range config.ServerNames() {
		settings := cfg.Server(name).TLS
		subject := pki.Subject{Name: name + "." + cfg.Domain, Hosts: hostsOf(cfg, name), RSA: settings.LegacySuites}
		if err := issue(authority, subject, cfg.Path(settings.Cert), cfg.Path(settings.Key)); err != nil {
			return err
		}
	}
	return issue(authority, pki.Subject{Name: "client." + cfg.Domain}, cfg.Path(ClientCertFile), cfg.Path(ClientKeyFile))
}

func hostsOf(cfg *config.Config, name string) []string {
	hosts := []string{"localhost", "127.0.0.1", "::1", name + "." + cfg.Domain}
	addresses := []string{cfg.Server(name).Address()}
	sip := cfg.SIP(name)
	if sip != nil {
		addresses = append(addresses, sip.Address)
	}
	for _, address := range addresses {
		host, _, err := net.SplitHostPort(address)
		if err == nil && !slices.Contains(hosts, host) {
			hosts = append(hosts, host)
		}
	}
	return hosts
}

func issue(authority *pki.Authority, subject pki.Subject, certFile, keyFile string) error {
	if exists(certFile) {
		// A pair that does not load is reported by whoever needs it.
		pair, _ := tls.LoadX509KeyPair(certFile, keyFile)
		if pair.Leaf == nil || !authority.Outdated(pair.Leaf, subject) {
			return nil
		}
	}
	subject.Key, _ = os.ReadFile(keyFile) // without one, Issue makes a key
	pair, err := authority.Issue(subject)
	if err != nil {
		return err
	}
	if bytes.Equal(pair.Key, subject.Key) {
		return WriteFile(certFile, pair.Cert, Public)
	}
	return writePair(pair, certFile, keyFile)
}

// writePair writes the key first, so that a certificate never lacks one.
func writePair(pair pki.PEM, certFile, keyFile string) error {
	if err := WriteFile(keyFile, pair.Key, Private); err != nil {
		return err
	}
	return WriteFile(certFile, pair.Cert, Public)
}

// WriteConfig writes mcx.yaml. It is private because a store's URL may hold a
// password.
func WriteConfig(cfg *config.Config) error {
	data, err := cfg.Marshal()
	if err != nil {
		return err
	}
	return WriteFile(cfg.Path(ConfigFile), data, Private)
}

// WriteEndpoints writes endpoints.json.
func WriteEndpoints(cfg *config.Config) error {
	data, err := json.MarshalIndent(cfg.Endpoints(), "", "  ")
	if err != nil {
		return err
	}
	return WriteFile(cfg.Path(EndpointsFile), append(data, '\n'), Public)
}
