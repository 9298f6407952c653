package service

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service/clock"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/service/recorder"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/store/bolt"
	"github.com/mcxcore/mcxcore/internal/store/postgres"
)

// The files in a service's own subfolder.
const (
	StoreFile        = "store.db"
	SealKeyFile      = "seal.key"
	ClientSecretFile = "client.secret"
)

// An Env is everything that a service is given.
type Env struct {
	Name   string
	Config *config.Config
	Clock  *clock.Clock
	Log    *slog.Logger
	Store  store.Store
	Vault  *Vault
	// HTTP reaches the other services and partners. It trusts the configured
	// authorities and offers this service's certificate when asked for one.
	HTTP *http.Client
	// ClientID and ClientSecret are this service's credentials at the IdMS,
	// which itself has none.
	ClientID, ClientSecret string
	SIP                    SIPListeners
	Metrics                prometheus.Registerer
	// Journal records exchanges. HTTP ones are recorded for the service.
	Journal *exchange.Journal
	// Trace is nil while the trace is off.
	Trace *recorder.Recorder
}

// SIPListeners are the sockets of a notifier. TLS is nil unless configured,
// and then yields connections that are already wrapped.
type SIPListeners struct {
	UDP       net.PacketConn
	TCP, TLS  net.Listener
	ClientTLS *tls.Config
}

func (p *Process) openEnv(ctx context.Context, front *Frontend, listeners *Listeners) (*Env, error) {
	name := front.name
	env := &Env{
		Name: name, Config: p.Config, Clock: p.Clock, Log: front.Log,
		Metrics: front.Metrics, Journal: front.Journal, Trace: front.trace,
		HTTP: &http.Client{Transport: front.Transport, Timeout: 30 * time.Second},
		SIP:  SIPListeners{UDP: listeners.sipUDP, TCP: listeners.sipTCP, ClientTLS: front.Transport.TLSClientConfig.Clone()},
	}
	if listeners.sipTLS != nil {
		if front.tls == nil {
			return nil, errors.New("sip.tls_listen needs a certificate, but tls.disabled is set")
		}
		env.SIP.TLS = tls.NewListener(listeners.sipTLS, front.tls.Clone())
	}
	var err error
	if name != "idms" {
		env.ClientID = name
		if name == "ims" {
			env.ClientID = config.IMSClientID
		}
		if env.ClientSecret, err = ReadSecret(File(p.Config, name, ClientSecretFile)); err != nil {
			return nil, err
		}
	}
	if env.Vault, err = loadVault(File(p.Config, name, SealKeyFile)); err != nil {
		return nil, err
	}
	if env.Store, err = OpenStore(ctx, p.Config, name); err != nil {
		return nil, err
	}
	if err := store.CheckWhole(ctx, env.Store); err != nil {
		return nil, errors.Join(err, env.Store.Close())
	}
	return env, nil
}

// File returns the path of a file in a service's own subfolder.
func File(cfg *config.Config, service, name string) string {
	return cfg.Path(filepath.Join(service, name))
}

// ReadSecret returns the one line of a secret file.
func ReadSecret(path string) (string, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		return "", fmt.Errorf("the secret %s is missing; copy it from the folder that mcx init made", path)
	}
	return strings.TrimSpace(string(data)), err
}

// OpenStore opens the store of the service of that name.
func OpenStore(ctx context.Context, cfg *config.Config, name string) (store.Store, error) {
	if cfg.Store != "" {
		return postgres.Open(ctx, cfg.Store, name)
	}
	s, err := bolt.Open(ctx, File(cfg, name, StoreFile))
	if errors.Is(err, bolt.ErrLocked) {
		err = fmt.Errorf("%w; stop the lab or %s that runs on this folder", err, name)
	}
	return s, err
}
