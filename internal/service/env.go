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

	mark *storeMark
}

// SIPListeners are the sockets of a notifier. TLS is nil unless configured,
// and then yields connections that are already wrapped.
type SIPListeners struct {
	UDP       net.PacketConn
	TCP, TLS  net.Listener
	ClientTLS *tls.Config
}

// openEnv opens the store. The caller closes it.
func (p *Process) openEnv(ctx context.Context, front *Frontend, listeners *Listeners, metrics prometheus.Registerer) (*Env, error) {
	name := front.name
	env := &Env{
		Name: name, Config: p.Config, Clock: p.Clock, Log: front.Log,
		Metrics: metrics, Journal: front.Journal, Trace: front.trace,
		HTTP: &http.Client{Transport: front.Transport, Timeout: 30 * time.Second},
		SIP:  SIPListeners{UDP: listeners.sipUDP, TCP: listeners.sipTCP, ClientTLS: front.sipClientTLS.Clone()},
	}
	if listeners.sipTLS != nil {
		if front.tls == nil {
			return nil, errors.New("sip.tls_listen needs a certificate, but tls.disabled is set")
		}
		env.SIP.TLS = front.listenTLS(listeners.sipTLS, nil)
	}
	files, err := readFiles(p.Config, name)
	if err != nil {
		return nil, err
	}
	env.Vault, env.mark = files.vault, files.mark
	env.ClientID, env.ClientSecret = files.clientID, files.clientSecret
	env.Store, err = files.openStore(ctx)
	if err != nil {
		return nil, err
	}
	return env, nil
}

// File returns the path of a file in a service's own subfolder.
func File(cfg *config.Config, service, name string) string {
	return cfg.Path(filepath.Join(service, name))
}

// OpenStore opens the store of the service of that name.
func OpenStore(ctx context.Context, cfg *config.Config, name string) (store.Store, error) {
	if cfg.Store != "" {
		return postgres.Open(ctx, cfg.Store, name)
	}
	// Without a mark, a store that a restore creates would pass for the first release's.
	mark := storeMark{config: cfg, service: name, present: exists(File(cfg, name, StoreMarkFile))}
	if err := mark.begin(); err != nil && !errors.Is(err, os.ErrNotExist) { // a missing folder is left to bolt.Open
		return nil, err
	}
	path := File(cfg, name, StoreFile)
	s, err := bolt.Open(ctx, path)
	return s, explainStoreError(name, path, err)
}

// CompactStore gives the free space in a stopped service's store file back to
// the file system.
func CompactStore(cfg *config.Config, name string) error {
	path := File(cfg, name, StoreFile)
	return explainStoreError(name, path, bolt.Compact(path))
}

func explainStoreError(name, path string, err error) error {
	if damage, ok := errors.AsType[*bolt.DamageError](err); ok {
		return &FileError{Path: path, Problem: damage.Problem}
	}
	if errors.Is(err, bolt.ErrLocked) {
		return fmt.Errorf("store %s: %w; stop the lab or %s that runs on this folder", path, bolt.ErrLocked, name)
	}
	return err
}
